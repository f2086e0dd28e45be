"""Defines `streamrisk backtest`."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamrisk.cli.options import (
    DaskScheduler,
    Dividends,
    InstrumentTerms,
    Models,
    OptionalConfig,
    Pnl,
    Positions,
    Prices,
    Splits,
    Workers,
    reads_files,
)

if TYPE_CHECKING:
    from streamrisk.cli.file_flags import FileFlags


@reads_files(prices=True)
def backtest(
    prices: Prices,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")],
    model: Models = None,
    config: OptionalConfig = None,
    positions: Positions = None,
    pnl: Pnl = None,
    splits: Splits = None,
    dividends: Dividends = None,
    instruments: InstrumentTerms = None,
    workers: Workers = None,
    dask_scheduler: DaskScheduler = None,
    *,
    flags: "FileFlags",
) -> None:
    """Forecast and score every day of price files, offline.

    Writes forecasts.csv, summary.json and report.html, with the other exports as CSV too.
    """
    from streamrisk.analysis.backtest import backtest as run_backtest
    from streamrisk.cli import inputs, offline
    from streamrisk.cli.executors import chosen_executor
    from streamrisk.cli.progress import progress_bar
    from streamrisk.cli.reading import InputPaths
    from streamrisk.reporting import doubts, terminal
    from streamrisk.reporting.files import write_backtest
    from streamrisk.reporting.overview import Overview
    from streamrisk.store.current import Entry

    executor = chosen_executor(workers, dask_scheduler)
    paths = InputPaths.of(
        prices,
        positions=positions,
        pnl=pnl,
        splits=splits,
        dividends=dividends,
        instruments=instruments,
    )
    found, settings = offline.read(paths, config, model, flags)

    def overview_of(entries: list[Entry]) -> Overview:
        priced = found.prices.symbols
        in_doubt = doubts.of_backtest(settings, entries, priced, found.events, found.currencies)
        in_doubt = in_doubt.with_warnings(found.warnings + doubts.of_passed_over(settings, entries))
        return Overview.of_backtest(entries, settings, in_doubt)

    with executor or nullcontext(), progress_bar() as progress:
        outcomes = run_backtest(settings, found.prices, progress, found.events, executor)
        inputs.make_folder(out)
        overview = write_backtest(outcomes, overview_of, out, progress)
    terminal.show_outcome(overview)
    print(f"Wrote {out / 'report.html'}, with the figures beside it.", file=sys.stderr)
