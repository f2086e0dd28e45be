import json
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Annotated

import typer

from streamrisk.cli.options import SETTINGS_FILE, Config, reads_files
from streamrisk.errors import InputError

if TYPE_CHECKING:
    from streamrisk.feeds.files import Hints

_EXAMPLE_SYMBOLS = ("SPX", "NASDAQ", "WTI")


@reads_files(prices=True)
def init(
    prices: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[PRICES]...", help="Price files whose symbols make the portfolio."),
    ] = None,
    config: Config = SETTINGS_FILE,
    *,
    hints: "Hints",
) -> None:
    """Write a commented settings file."""
    from streamrisk.cli import inputs
    from streamrisk.config import defaults

    symbols = inputs.prices(prices, hints).symbols if prices else _EXAMPLE_SYMBOLS
    portfolio = defaults.equal_weights(symbols)
    weights = "\n".join(
        f"{json.dumps(symbol, ensure_ascii=False)} = {weight!r}"
        for symbol, weight in portfolio["weights"].items()
    )
    template = Template(Path(__file__).with_name("settings.toml.in").read_text("utf-8"))
    text = template.substitute(
        name=defaults.NAME,
        value=f"{portfolio['value']:_}",
        weights=weights,
        store=json.dumps(f"sqlite:///{config.stem}.db", ensure_ascii=False),
    )
    try:
        with config.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{config}: already exists; name another file with --config") from None
    except OSError as error:
        raise InputError(f"{config}: {error.strerror}") from None
    print(f"Wrote {config}. Set its value and weights, then `streamrisk load` and `run`.")
