import sys
from pathlib import Path
from typing import Annotated

import typer

from streamrisk.cli.options import SETTINGS_FILE, Prices
from streamrisk.errors import InputError


def backtest(
    prices: Prices,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")],
    model: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Use this model, not the settings'. May be repeated."),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            envvar="STREAMRISK_CONFIG",
            help=f"The settings. Without it or {SETTINGS_FILE}: one equally weighted portfolio.",
        ),
    ] = None,
) -> None:
    """Forecast and score every day of price files, offline.

    Writes forecasts.csv, summary.json and report.html.
    """
    from streamrisk.cli import inputs
    from streamrisk.cli.progress import progress_bar
    from streamrisk.engine import backtest as offline
    from streamrisk.reporting import exports, page, terminal
    from streamrisk.reporting.overview import Overview

    table = inputs.prices(prices)
    settings = inputs.offline_settings(config, table, model)
    with progress_bar() as progress:
        running = offline.backtest(settings, table, progress)
        try:
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--out {out}: cannot be made a folder: {error.strerror}") from None
        outcomes = list(running)

    overview = Overview.of_backtest(outcomes)
    with (out / "forecasts.csv").open("w", encoding="utf-8", newline="") as file:
        rows = (row for outcome in outcomes for row in exports.forecast_rows(outcome))
        exports.write_csv(file, exports.FORECAST_COLUMNS, rows)
    (out / "summary.json").write_text(overview.as_json() + "\n", "utf-8")
    (out / "report.html").write_text(page.render(overview), "utf-8")
    terminal.show(overview)
    print(f"Wrote forecasts.csv, summary.json and report.html to {out}.", file=sys.stderr)
