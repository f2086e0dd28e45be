"""Reads what `run --once` and `rebuild` print when they have finished."""

from dataclasses import replace

from streamrisk.reporting import terminal
from streamrisk.reporting.overview import Overview
from streamrisk.service.monitor import Monitor
from streamrisk.store.breakdown import read_latest_breakdowns


def read_outcome(monitor: Monitor) -> Overview:
    """Give the overview of all portfolios, with their breakdowns if those will be printed."""
    overview = monitor.overview()
    if not terminal.outcome_has_tables(overview):
        return overview
    with monitor.database.read() as connection:
        return replace(overview, breakdowns=read_latest_breakdowns(connection))
