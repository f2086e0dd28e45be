"""Defines the arguments that several commands take."""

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
    list[Path] | None,
    typer.Option(metavar="FILE", help="Holdings: a symbol, and a quantity, an amount or a weight."),
]
Pnl = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="date,[portfolio,] and actual or hypothetical."),
]
Splits = Annotated[list[Path] | None, typer.Option(metavar="FILE", help="date,symbol,ratio.")]
Dividends = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="Ex-date, symbol and the cash for one share."),
]
InstrumentTerms = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE", help="Terms: a row for each symbol, or [instruments] and [curves] in TOML."
    ),
]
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
        help=f"The settings. Without it or {SETTINGS_FILE}: the --positions, or equal weights.",
    ),
]
Models = Annotated[
    list[str] | None,
    typer.Option("--model", metavar="NAME", help="Use this model instead. May be repeated."),
]
Workers = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, help="Share the portfolios among this many processes."),
]
DaskScheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Share them among the workers of a Dask cluster instead."),
]

_FILE_FLAGS = {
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
        list[str] | None, typer.Option(metavar="NAME", help="In a workbook with several tables.")
    ],
    "symbol": Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Whose figures a file of one symbol holds."),
    ],
    "column": Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=HEADER",
            help="Say what a column is, by its header or its number from 1. May be repeated.",
        ),
    ],
    "where": Annotated[
        list[str] | None,
        typer.Option(
            metavar="HEADER=VALUE",
            help="Keep only such rows, or with != drop them. May be repeated.",
        ),
    ],
    "returns": Annotated[
        Literal["simple", "percent", "log", "gross"] | None,
        typer.Option(help="The cells are returns of this kind."),
    ],
    "negative_var": Annotated[
        bool | None, typer.Option("--negative-var", help="VaR is written as a negative P&L.")
    ],
}


def reads_files(*, prices: bool) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the reader's flags, which reach it together as its argument `flags`.

    A command that reads `prices` has no --negative-var, and any other has no --symbol.
    """
    left_out = "negative_var" if prices else "symbol"
    options = {name: option for name, option in _FILE_FLAGS.items() if name != left_out}

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_flags(**given: Any) -> None:
            from streamrisk.cli.file_flags import FileFlags

            values = {name: given.pop(name) for name in options}
            typed = {name: value for name, value in values.items() if value is not None}
            command(**given, flags=FileFlags(**typed))

        # Typer reads the signature, so there each flag takes the place of `flags`.
        parameters = dict(inspect.signature(command).parameters)
        flags = parameters.pop("flags")
        for name, option in options.items():
            parameters[name] = flags.replace(name=name, annotation=option, default=None)
        vars(with_flags)["__signature__"] = inspect.Signature(list(parameters.values()))
        with_flags.__annotations__ = {name: each.annotation for name, each in parameters.items()}
        return with_flags

    return decorate
