"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

SETTINGS_FILE = Path("streamrisk.toml")

Config = Annotated[
    Path, typer.Option("--config", metavar="FILE", envvar="STREAMRISK_CONFIG", help="The settings.")
]
Prices = Annotated[list[Path], typer.Argument(metavar="PRICES...", help="Price files.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Portfolios = Annotated[
    list[str] | None,
    typer.Option("--portfolio", metavar="NAME", help="Only this portfolio. May be repeated."),
]
