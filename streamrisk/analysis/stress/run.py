"""Runs the stress tests of one book at its latest close."""

from collections.abc import Mapping

from streamrisk.analysis.stress.records import StressResults
from streamrisk.analysis.stress.scenario import NoFigureError, Scenario, StressedBook
from streamrisk.analysis.stress.shocks import apply_shocks
from streamrisk.config.stress import StressSettings
from streamrisk.engine.engine import Engine
from streamrisk.market.prices import PriceSource
from streamrisk.pricing.kinds import Instruments


def stress_test(
    engine: Engine,
    source: PriceSource,
    scenarios: Mapping[str, StressSettings],
    instruments: Instruments,
) -> StressResults:
    """Value the latest close's book in some named scenarios."""
    results = StressResults([], [], [])
    if engine.as_of is None:
        return results
    stressed = StressedBook(engine, source, instruments)
    for name, settings in sorted(scenarios.items()):
        scenario = Scenario(name, "shocks")
        try:
            if settings.propagate or not settings.shocks:
                raise NoFigureError("only plain shocks can be valued")
            apply_shocks(scenario, settings.shocks, stressed)
            scenario.value(stressed)
        except NoFigureError as error:
            scenario.notes.append(str(error))
        results.stress.append(scenario.record(stressed))
        results.moves.extend(scenario.move_records(stressed))
    return results
