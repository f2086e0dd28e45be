import logging
from enum import StrEnum
from typing import Annotated

import typer

from streamrisk.cli.options import SETTINGS_FILE, Config
from streamrisk.errors import InputError, some_of
from streamrisk.service.signals import reload_on_hangup, stop_on_signals

log = logging.getLogger(__name__)


class Condition(StrEnum):
    """The choices of `--fail-on`."""

    EXCEPTION = "exception"
    PROVISIONAL = "provisional"
    YELLOW = "yellow"
    RED = "red"
    STALE = "stale"
    LIMIT = "limit"


class LogFormat(StrEnum):
    """The choices of `--log-format`."""

    TEXT = "text"
    JSON = "json"


def run(
    config: Config = SETTINGS_FILE,
    once: Annotated[
        bool, typer.Option("--once", help="Catch up, close what is due, print and exit.")
    ] = False,
    fail_on: Annotated[
        list[Condition] | None,
        typer.Option(help="With --once, exit 3 on this condition. May be repeated."),
    ] = None,
    log_format: Annotated[
        LogFormat, typer.Option(envvar="STREAMRISK_LOG_FORMAT", help="Of the log on stderr.")
    ] = LogFormat.TEXT,
) -> None:
    """Run the monitor, as a daemon or as an end-of-day job."""
    if fail_on and not once:
        raise InputError("--fail-on needs --once")
    reload = None if once else reload_on_hangup()  # before the slow imports, or it would be fatal

    from streamrisk.cli import inputs
    from streamrisk.cli.outcome import read_outcome
    from streamrisk.cli.progress import progress_bar
    from streamrisk.reporting import conditions, terminal
    from streamrisk.service import logs
    from streamrisk.service.daemon import Daemon
    from streamrisk.service.monitor import Monitor
    from streamrisk.store.database import Database
    from streamrisk.store.lock import sole_use

    logs.configure(as_json=log_format == LogFormat.JSON)
    settings = inputs.settings(config)
    with Database(settings.store.url) as database, sole_use(database):
        if not once:
            monitor = Monitor(settings, database)
            stop_on_signals(monitor.stop)
            Daemon(monitor, lambda: inputs.settings(config), reload).run()
            return
        with progress_bar() as progress:
            monitor = Monitor(settings, database, progress=progress)
            stop_on_signals(monitor.stop)
            monitor.prepare()
            before = monitor.overview()
            monitor.catch_up()
        after = read_outcome(monitor)

    terminal.show_outcome(after)
    conditions.fail_if_stopped(after.entries, "could not close the days of")
    met = {
        each: conditions.meeting(each, before, after, settings.alerts.recent_days)
        for each in fail_on or ()
    }
    for condition, portfolios in met.items():
        if portfolios:
            log.error("--fail-on %s: %s", condition, some_of(portfolios))
    if any(met.values()):
        raise typer.Exit(3)
