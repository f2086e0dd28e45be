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
