"""Defines `streamrisk export`."""

import sys
from enum import StrEnum
from typing import Annotated

import typer

from streamrisk.cli.options import SETTINGS_FILE, Config


class ExportName(StrEnum):
    """The tables that can be exported, by the names that are typed for them."""

    FORECASTS = "forecasts"
    EXCEPTIONS = "exceptions"
    EXCEPTION_REVIEWS = "exception-reviews"
    CONTRIBUTIONS = "contributions"
    BREAKDOWN = "breakdown"
    HOLDINGS = "holdings"
    DESK_PNL = "desk-pnl"
    FLAGS = "flags"
    PRICES = "prices"


def export(
    what: Annotated[ExportName, typer.Argument(metavar="|".join(ExportName))],
    config: Config = SETTINGS_FILE,
    revisions: Annotated[bool, typer.Option("--revisions", help="Add superseded rows.")] = False,
) -> None:
    """Print the store's current view as CSV."""
    from streamrisk.cli import inputs
    from streamrisk.reporting import exports

    settings = inputs.settings(config)
    with inputs.store(settings) as database:
        exports.export(database, what, settings.portfolios, revisions, sys.stdout)
