"""What a backtest leaves in its folder."""

import json
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from streamrisk.analysis.backtest import BacktestResult
from streamrisk.progress import Progress
from streamrisk.reporting import exports, page
from streamrisk.reporting.history import History
from streamrisk.reporting.overview import Overview
from streamrisk.store.current import Entry


def write_backtest(
    outcomes: Iterable[BacktestResult],
    overview_of: Callable[[list[Entry]], Overview],
    folder: Path,
    progress: Progress,
) -> Overview:
    """Files replace those of an earlier run only once all of them are complete."""
    entries: list[Entry] = []
    histories = {}
    with TemporaryDirectory(dir=folder, prefix=".partial-") as name:
        partial = Path(name)
        with ExitStack() as stack:
            files = {
                what: stack.enter_context(
                    (partial / f"{what}.csv").open("w", encoding="utf-8", newline="")
                )
                for what in exports.EXPORTS
            }
            for outcome in outcomes:
                for what, kind in exports.EXPORTS.items():
                    header = None if entries else kind.header
                    exports.write_csv(files[what], header, kind.of_backtest(outcome))
                entries.append(Entry(outcome.portfolio.name, outcome.status))
                histories[outcome.portfolio.name] = History.of_backtest(outcome)
        with (partial / f"{exports.REVIEWS}.csv").open("w", encoding="utf-8", newline="") as file:
            exports.write_csv(file, exports.REVIEWS_HEADER, ())  # nobody has reviewed a backtest
        overview = overview_of(entries)
        html = page.report(overview, histories.__getitem__, progress=progress)
        (partial / "report.html").write_text(html, "utf-8")
        with (partial / "summary.json").open("w", encoding="utf-8") as file:
            print(json.dumps(summary(overview, histories), indent=2), file=file)
        for path in partial.iterdir():
            path.replace(folder / path.name)
    return overview


def summary(overview: Overview, histories: dict[str, History]) -> dict[str, Any]:
    """The overview, with each portfolio's league tables."""
    described = overview.as_dict()
    for entry in overview.entries:
        described["portfolios"][entry.portfolio]["league"] = {
            str(level): asdict(histories[entry.portfolio].league(level))
            for level in page.league_levels(entry, len(histories))
        }
    return described
