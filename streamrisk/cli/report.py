"""Defines `streamrisk report`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from streamrisk.cli.options import SETTINGS_FILE, Config, Portfolios
from streamrisk.errors import InputError

_OTHER_FORMATS = (
    *(".pdf", ".doc", ".docx", ".odt", ".rtf", ".ppt", ".pptx", ".md", ".png", ".jpg", ".jpeg"),
    *(".svg", ".csv", ".tsv", ".xls", ".xlsx", ".ods", ".json", ".parquet", ".zip", ".gz"),
)


def report(
    config: Config = SETTINGS_FILE,
    out: Annotated[
        Path, typer.Option(metavar="PATH", help="A file, a folder, or - for standard output.")
    ] = Path("report.html"),
    portfolio: Portfolios = None,
) -> None:
    """Write the store's figures as one self-contained HTML file."""
    from streamrisk.cli import inputs
    from streamrisk.cli.progress import progress_bar
    from streamrisk.market.cutoff import utc_now
    from streamrisk.reporting import page
    from streamrisk.reporting.history import History
    from streamrisk.reporting.overview import Overview

    if out.suffix.lower() in _OTHER_FORMATS and not out.is_dir():
        raise InputError(
            f"--out {out}: the report is HTML, so name it {out.with_suffix('.html')}; for a PDF, "
            "open that in a browser and print it, and for the figures, use `streamrisk export`"
        )
    settings = inputs.settings(config)
    now = utc_now()
    names = inputs.portfolios(settings, portfolio)
    with inputs.store(settings) as database, database.read() as connection, progress_bar() as bar:
        overview = Overview.of_store(connection, settings, now, names)
        html = page.report(overview, lambda name: History.of_store(connection, name), now, bar)
    if str(out) == "-":
        sys.stdout.write(html)
        return
    if out.is_dir() or not out.suffix:
        out /= "report.html"
    inputs.make_folder(out.parent)
    out.write_text(html, "utf-8")
    print(f"Wrote {out}.", file=sys.stderr)
