import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamrisk.cli.options import Json, reads_files
from streamrisk.errors import InputError

if TYPE_CHECKING:
    from streamrisk.feeds.files import Hints


@reads_files(prices=False)
def evaluate(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Columns date,pnl,var[,es][,pit].")],
    level: Annotated[float, typer.Option(help="The VaR's confidence level.")] = 0.99,
    as_json: Json = False,
    *,
    hints: "Hints",
) -> None:
    """Backtest anyone's series of VaR forecasts, over the whole file."""
    from streamrisk.backtesting.score import score
    from streamrisk.backtesting.tally import Tally
    from streamrisk.config.settings import check_level
    from streamrisk.feeds.files import read_table
    from streamrisk.feeds.outcomes import read_outcomes
    from streamrisk.reporting import terminal, words
    from streamrisk.store.forms.status import score_as_json_values

    try:
        check_level(level)
    except ValueError as error:
        raise InputError(f"--level: {error}") from None
    table = read_table(file, hints)
    outcomes = read_outcomes(table, level)
    print(table.understood(words.count(len(table), "row")), file=sys.stderr)
    found = score(
        Tally.of(outcomes.series, level), outcomes.days_without_var + outcomes.days_without_pnl
    )
    recent = score(Tally.of(outcomes.recent, level), outcomes.recent_untested)
    if not as_json:
        terminal.show_evaluation(outcomes, level, found, recent)
        return
    about = {
        "level": level,
        "first_date": str(outcomes.dates[0]),
        "last_date": str(outcomes.dates[-1]),
        "days_without_var": outcomes.days_without_var,
        "days_without_pnl": outcomes.days_without_pnl,
        "skipped_rows": outcomes.skipped,
    }
    scores = score_as_json_values(found) | {"last_250": score_as_json_values(recent)}
    print(json.dumps(about | scores, indent=2, allow_nan=False))
