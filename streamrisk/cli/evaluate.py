import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from streamrisk.cli.options import Json
from streamrisk.errors import InputError


def evaluate(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Columns date,pnl,var[,es][,pit].")],
    level: Annotated[float, typer.Option(help="The VaR's confidence level.")] = 0.99,
    as_json: Json = False,
) -> None:
    """Backtest anyone's series of VaR forecasts, over the whole file."""
    from streamrisk.backtesting.score import score
    from streamrisk.backtesting.tally import Tally
    from streamrisk.config.settings import check_level
    from streamrisk.feeds.outcomes import read_outcomes
    from streamrisk.reporting import terminal

    try:
        check_level(level)
    except ValueError as error:
        raise InputError(f"--level: {error}") from None
    outcomes = read_outcomes(file, level)
    found = score(Tally.of(outcomes.series, level), outcomes.days_without_var)
    recent = score(Tally.of(outcomes.recent, level), outcomes.recent_without_var)
    if not as_json:
        terminal.show_evaluation(outcomes, level, found, recent)
        return
    about = {
        "level": level,
        "first_date": str(outcomes.dates[0]),
        "last_date": str(outcomes.dates[-1]),
        "days_without_var": outcomes.days_without_var,
        "skipped_rows": outcomes.skipped,
    }
    print(
        json.dumps(about | asdict(found) | {"last_250": asdict(recent)}, indent=2, allow_nan=False)
    )
