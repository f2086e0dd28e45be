import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamrisk.cli.options import (
    Models,
    OptionalConfig,
    Pnl,
    Positions,
    Prices,
    Splits,
    reads_files,
)

if TYPE_CHECKING:
    from streamrisk.feeds.files import Hints


@reads_files(prices=True)
def backtest(
    prices: Prices,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")],
    model: Models = None,
    config: OptionalConfig = None,
    positions: Positions = None,
    pnl: Pnl = None,
    splits: Splits = None,
    *,
    hints: "Hints",
) -> None:
    """Forecast and score every day of price files, offline.

    Writes forecasts.csv, summary.json and report.html, with the other exports as CSV too.
    """
    from streamrisk.cli import inputs
    from streamrisk.cli.progress import progress_bar
    from streamrisk.engine import backtest as offline
    from streamrisk.reporting import terminal
    from streamrisk.reporting.files import write_backtest

    table, settings = inputs.offline(prices, config, model, hints)
    events = inputs.EventFiles(positions, pnl, splits).read(settings, hints)
    inputs.warn_of_unpriced({s for event in events for s in event.symbols} - {*table.symbols})
    with progress_bar() as progress:
        outcomes = offline.backtest(settings, table, progress, events)
        inputs.make_folder(out)
        overview = write_backtest(outcomes, settings.var_limits(), out, progress)
    terminal.show(overview)
    print(f"Wrote {out / 'report.html'}, with the figures beside it.", file=sys.stderr)
