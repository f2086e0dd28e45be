"""Defines `streamrisk export`."""

import sys
from enum import StrEnum
from typing import Annotated

import typer

from streamrisk.cli.options import SETTINGS_FILE, Config, Portfolios
from streamrisk.errors import InputError, StreamriskError


class ExportName(StrEnum):
    """The tables that can be exported, by the names that are typed for them."""

    FORECASTS = "forecasts"
    EXCEPTIONS = "exceptions"
    EXCEPTION_REVIEWS = "exception-reviews"
    CONTRIBUTIONS = "contributions"
    BREAKDOWN = "breakdown"
    STRESS = "stress"
    STRESS_MOVES = "stress-moves"
    STRESSED_VAR = "stressed-var"
    VAR_CHANGES = "var-changes"
    HOLDINGS = "holdings"
    DESK_PNL = "desk-pnl"
    FLAGS = "flags"
    PRICES = "prices"


def export(
    what: Annotated[ExportName, typer.Argument(metavar="|".join(ExportName))],
    config: Config = SETTINGS_FILE,
    revisions: Annotated[bool, typer.Option("--revisions", help="Add superseded rows.")] = False,
    portfolio: Portfolios = None,
) -> None:
    """Print the store's current view as CSV.

    For var-changes, it first works out whatever the latest closes lack.
    """
    from streamrisk.cli import inputs
    from streamrisk.reporting import exports

    settings = inputs.settings(config)
    if portfolio and what == ExportName.PRICES:
        raise InputError("--portfolio: prices belong to no portfolio")
    names = inputs.portfolios(settings, portfolio)
    with inputs.store(settings) as database:
        if what != ExportName.VAR_CHANGES:
            exports.export(database, what, names, revisions, sys.stdout)
            return
        from streamrisk.rules.catalogue import Sections
        from streamrisk.service.var_changes import explain_latest_closes

        unstored = explain_latest_closes(database, names, Sections.of(settings))
        exports.export_var_changes(database, names, unstored, revisions, sys.stdout)
    if problems := [f"{name}: {each.problem}" for name, each in unstored.items() if each.problem]:
        raise StreamriskError("\n".join(["the latest change in VaR is missing:", *problems]))
