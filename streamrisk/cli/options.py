"""Arguments that several commands take."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

SETTINGS_FILE = Path("streamrisk.toml")

Config = Annotated[
    Path, typer.Option("--config", metavar="FILE", envvar="STREAMRISK_CONFIG", help="The settings.")
]
Prices = Annotated[
    list[Path], typer.Argument(metavar="PRICES...", help="Price files; - is standard input.")
]
OptionalPrices = Annotated[
    list[Path] | None,
    typer.Argument(metavar="[PRICES]...", help="Price files; - is standard input."),
]
Positions = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="date,[portfolio,]symbol, and quantity or weight."),
]
Pnl = Annotated[
    Path | None, typer.Option(metavar="FILE", help="date,[portfolio,] and actual or hypothetical.")
]
Splits = Annotated[Path | None, typer.Option(metavar="FILE", help="date,symbol,ratio.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Portfolios = Annotated[
    list[str] | None,
    typer.Option("--portfolio", metavar="NAME", help="Only this portfolio. May be repeated."),
]
OptionalConfig = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="FILE",
        envvar="STREAMRISK_CONFIG",
        help=f"The settings. Without it or {SETTINGS_FILE}: one equally weighted portfolio.",
    ),
]
Models = Annotated[
    list[str] | None,
    typer.Option("--model", metavar="NAME", help="Use this model instead. May be repeated."),
]

_HINTS = {
    "date_order": Annotated[
        Literal["dmy", "mdy", "ymd"] | None,
        typer.Option(help="How to read 03/04/20, where the file does not settle it."),
    ],
    "decimal": Annotated[
        Literal["point", "comma"] | None,
        typer.Option(help="The decimal mark, where the file does not settle it."),
    ],
    "encoding": Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Of text that is not Unicode, such as cp1250."),
    ],
    "sheet": Annotated[
        str | None, typer.Option(metavar="NAME", help="In a workbook with several tables.")
    ],
    "symbol": Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose prices a file of one symbol holds.")
    ],
}


def reads_files(*, prices: bool) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Gives a command the reader's flags, which reach it together as its argument `hints`."""
    flags = {name: option for name, option in _HINTS.items() if prices or name != "symbol"}

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_hints(**given: Any) -> None:
            from streamrisk.feeds.files import Hints

            hints = Hints(**{name: given.pop(name) for name in flags})
            command(**given, hints=hints)

        parameters = dict(inspect.signature(command).parameters)
        hints = parameters.pop("hints")
        for name, option in flags.items():
            parameters[name] = hints.replace(name=name, annotation=option, default=None)
        vars(with_hints)["__signature__"] = inspect.Signature(list(parameters.values()))
        with_hints.__annotations__ = {name: each.annotation for name, each in parameters.items()}
        return with_hints

    return decorate
