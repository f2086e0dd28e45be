"""Defines `streamrisk evaluate`."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamrisk.cli.options import Json, reads_files
from streamrisk.errors import InputError

if TYPE_CHECKING:
    from streamrisk.cli.file_flags import FileFlags


@reads_files(prices=False)
def evaluate(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Columns date,pnl,var[,es][,pit].")],
    level: Annotated[
        float | None,
        typer.Option(help="The VaR's confidence level: 0.99, or the only one that a header names."),
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which model, if the file has several.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option("--config", metavar="FILE", help="Settings with a [files.evaluate] section."),
    ] = None,
    as_json: Json = False,
    *,
    flags: "FileFlags",
) -> None:
    """Backtest anyone's series of VaR forecasts, over the whole file."""
    from streamrisk.backtesting.score import score
    from streamrisk.backtesting.tally import Tally
    from streamrisk.cli import inputs
    from streamrisk.config.sections import check_level
    from streamrisk.feeds.files import read_table
    from streamrisk.feeds.outcomes import read_outcomes
    from streamrisk.reporting import terminal, words
    from streamrisk.store.forms.status import score_as_json_values

    try:
        level = None if level is None else check_level(level)
    except ValueError as error:
        raise InputError(f"--level: {error}") from None
    hints = flags.for_files({"evaluate": 1}, inputs.kept_flags(config))
    table = read_table(file, hints["evaluate"])
    outcomes = read_outcomes(table, level, model)
    print(table.understood(words.count(len(table), "row")), file=sys.stderr)
    untested = outcomes.days_without_var + outcomes.days_without_pnl
    overall = score(Tally.of(outcomes.series, outcomes.level), untested)
    recent = score(Tally.of(outcomes.recent, outcomes.level), outcomes.recent_untested)
    if not as_json:
        terminal.show_evaluation(outcomes, overall, recent)
        return
    about = {
        "level": outcomes.level,
        "first_date": str(outcomes.dates[0]),
        "last_date": str(outcomes.dates[-1]),
        "days_without_var": outcomes.days_without_var,
        "days_without_pnl": outcomes.days_without_pnl,
        "skipped_rows": outcomes.skipped,
        "model": outcomes.model,
        "other_models": outcomes.other_models,
        "warnings": outcomes.warnings,
    }
    scores = score_as_json_values(overall) | {"last_250": score_as_json_values(recent)}
    print(json.dumps(about | scores, indent=2, allow_nan=False))
