"""Writes the files that a backtest leaves in its folder."""

import json
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TextIO

from streamrisk.analysis.backtest import BacktestResult
from streamrisk.progress import Progress
from streamrisk.reporting import exports, page, summary
from streamrisk.reporting.history import History
from streamrisk.reporting.overview import Overview
from streamrisk.store.current import Entry


def write_backtest(
    outcomes: Iterable[BacktestResult],
    overview_of: Callable[[list[Entry]], Overview],
    folder: Path,
    progress: Progress,
) -> Overview:
    """Write the CSV files, report.html and summary.json, and give the overview that they show.

    The files replace those of an earlier run only once all of them are complete.
    """
    with TemporaryDirectory(dir=folder, prefix=".partial-") as name:
        partial = Path(name)
        entries, histories = _write_exports(outcomes, partial)
        overview = overview_of(entries)
        html = page.report(overview, histories.__getitem__, progress=progress)
        (partial / "report.html").write_text(html, "utf-8")
        document = json.dumps(summary.with_leagues(overview, histories), indent=2)
        (partial / "summary.json").write_text(f"{document}\n", "utf-8")
        for path in partial.iterdir():
            path.replace(folder / path.name)
    return overview


def _write_exports(
    outcomes: Iterable[BacktestResult], folder: Path
) -> tuple[list[Entry], dict[str, History]]:
    """Write each portfolio's rows as its result comes, and keep only what the report needs."""
    entries: list[Entry] = []
    histories = {}
    with ExitStack() as stack:
        files = {what: stack.enter_context(_create_csv(folder, what)) for what in exports.EXPORTS}
        for outcome in outcomes:
            is_first = not entries
            for what, export in exports.EXPORTS.items():
                header = export.header if is_first else None
                exports.write_csv(files[what], header, export.of_backtest(outcome))
            entries.append(Entry(outcome.portfolio.name, outcome.status))
            histories[outcome.portfolio.name] = History.of_backtest(outcome)
    with _create_csv(folder, exports.REVIEWS) as file:
        exports.write_csv(file, exports.REVIEWS_HEADER, ())  # nobody has reviewed a backtest
    return entries, histories


def _create_csv(folder: Path, what: str) -> TextIO:
    return (folder / f"{what}.csv").open("w", encoding="utf-8", newline="")
