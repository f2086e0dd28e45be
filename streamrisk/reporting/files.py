"""Writes the files that a backtest leaves in its folder."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TextIO

import numpy as np

from streamrisk.analysis.backtest import BacktestResult
from streamrisk.engine.records import BreakdownRecord
from streamrisk.engine.status import PortfolioStatus
from streamrisk.pricing.instrument import CHILD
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
        breakdowns = _with_own_figures(entries, histories)
        histories |= {
            name: replace(histories[name], breakdown=each) for name, each in breakdowns.items()
        }
        with _create_csv(partial, exports.BREAKDOWN) as file:
            rows = (
                exports.breakdown_row(name, part)
                for name in breakdowns
                for part in breakdowns[name]
            )
            exports.write_csv(file, exports.BREAKDOWN_HEADER, rows)
        overview = replace(overview_of(entries), breakdowns=breakdowns)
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
            entries.append(
                Entry(
                    outcome.portfolio.name,
                    outcome.status,
                    stress=outcome.stress._replace(moves=[]),
                    var_changes=outcome.var_changes,
                )
            )
            histories[outcome.portfolio.name] = History.of_backtest(outcome)
    with _create_csv(folder, exports.REVIEWS) as file:
        exports.write_csv(file, exports.REVIEWS_HEADER, ())  # nobody has reviewed a backtest
    return entries, histories


def _with_own_figures(
    entries: Sequence[Entry], histories: Mapping[str, History]
) -> dict[str, list[BreakdownRecord]]:
    """Give each breakdown, with the figures that the children published as their own."""
    statuses = {entry.portfolio: entry.status for entry in entries}

    def completed(part: BreakdownRecord) -> BreakdownRecord:
        status = statuses.get(part.member)
        if part.dimension != CHILD or part.standalone_var is not None or status is None:
            return part
        var, es = _published(part, status, histories[part.member])
        return part._replace(standalone_var=var, standalone_es=es)

    return {
        name: [completed(part) for part in history.breakdown]
        for name, history in histories.items()
        if history.breakdown
    }


def _published(
    part: BreakdownRecord, status: PortfolioStatus, history: History
) -> tuple[float | None, float | None]:
    """Find the VaR and ES of a child from its parent's last close, if it closed then too."""
    if not any(day.date == part.as_of for day in reversed(history.days)):
        return None, None
    if status.as_of == part.as_of:
        levels = (at for each in status.models if each.model == part.model for at in each.levels)
        return next(((at.var, at.es) for at in levels if at.level == part.level), (None, None))
    # The child has later days, from what another child offsets. The first of them scored it.
    scored = history.scored.get((part.model, part.level))
    if scored and scored.series.es is not None:
        for row in np.flatnonzero(scored.dates > np.datetime64(part.as_of))[:1]:
            return float(scored.series.var[row]), float(scored.series.es[row])
    return None, None


def _create_csv(folder: Path, what: str) -> TextIO:
    return (folder / f"{what}.csv").open("w", encoding="utf-8", newline="")
