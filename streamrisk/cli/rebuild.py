from contextlib import nullcontext
from typing import Annotated

import typer

from streamrisk.cli.options import SETTINGS_FILE, Config, DaskScheduler, Portfolios, Workers


def rebuild(
    config: Config = SETTINGS_FILE,
    portfolio: Portfolios = None,
    reset_positions: Annotated[
        bool,
        typer.Option("--reset-positions", help="Apply today's weights to all of history."),
    ] = False,
    workers: Workers = None,
    dask_scheduler: DaskScheduler = None,
) -> None:
    """Compute history again from the stored prices.

    It uses the models in the settings, and the positions held at the time. Figures that change
    are kept as revisions.
    """
    from streamrisk.cli import inputs
    from streamrisk.cli.executors import chosen_executor
    from streamrisk.cli.outcome import read_outcome
    from streamrisk.cli.progress import progress_bar
    from streamrisk.reporting import conditions, terminal
    from streamrisk.service.monitor import Monitor
    from streamrisk.service.rebuilding import check_store_is_shared
    from streamrisk.service.workers import worker_count
    from streamrisk.store.lock import sole_use

    settings = inputs.settings(config)
    names = inputs.portfolios(settings, portfolio)
    with inputs.store(settings) as database, sole_use(database):
        if workers is None and dask_scheduler is None:
            workers = min(worker_count(settings, database), len(names))
        if executor := chosen_executor(workers, dask_scheduler):
            check_store_is_shared(database, executor)
        with executor or nullcontext(), progress_bar() as progress:
            monitor = Monitor(settings, database, progress=progress)
            monitor.rebuild(names, reset_positions, executor)
        overview = read_outcome(monitor)
    terminal.show_outcome(overview)
    named = set(names)
    asked_for = [e for e in overview.entries if e.portfolio in named or not e.is_refused]
    conditions.fail_if_stopped(asked_for, "could not rebuild")
