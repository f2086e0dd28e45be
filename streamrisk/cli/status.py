"""Defines `streamrisk status`."""

import json
from dataclasses import replace

from streamrisk.cli.options import SETTINGS_FILE, Config, Json


def status(config: Config = SETTINGS_FILE, as_json: Json = False) -> None:
    """Show the latest VaR and ES, zones, tests and data problems."""
    from streamrisk.cli import inputs
    from streamrisk.market.cutoff import utc_now
    from streamrisk.reporting import summary, terminal
    from streamrisk.reporting.overview import Overview
    from streamrisk.store.breakdown import read_latest_breakdowns

    settings = inputs.settings(config)
    with inputs.store(settings) as database, database.read() as connection:
        overview = Overview.of_store(connection, settings, utc_now())
        if not as_json:
            overview = replace(overview, breakdowns=read_latest_breakdowns(connection))
    if as_json:
        print(json.dumps(summary.of_overview(overview), indent=2))
    else:
        terminal.show(overview)
