"""Runs the stress tests of one book at its latest close."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from streamrisk.analysis.stress.beyond_var import apply_typical_move
from streamrisk.analysis.stress.past_days import PastDays
from streamrisk.analysis.stress.period import apply_period
from streamrisk.analysis.stress.propagation import propagate
from streamrisk.analysis.stress.records import Kind, StressedVarRecord, StressRecord, StressResults
from streamrisk.analysis.stress.scenario import NoFigureError, Scenario
from streamrisk.analysis.stress.shocks import apply_shocks
from streamrisk.analysis.stress.stressed_book import StressedBook
from streamrisk.analysis.stress.stressed_var import stressed_var
from streamrisk.config.stress import BEYOND_VAR, WORST_DAYS, StressSettings
from streamrisk.engine.engine import Engine
from streamrisk.engine.threads import one_thread
from streamrisk.market.prices import PriceSource
from streamrisk.pricing.kinds import Instruments


def stress_test(
    engine: Engine,
    source: PriceSource,
    scenarios: Mapping[str, StressSettings],
    instruments: Instruments,
) -> StressResults:
    """Value the latest close's book in some named scenarios, and in those that are found for it.

    `instruments` describes the shocked series that the portfolio has never needed. Like the
    breakdown, this costs too much to do at every past close.
    """
    results = StressResults([], [], [])
    if engine.as_of is None:
        return results
    stressed = StressedBook(engine, source, instruments)
    with one_thread():
        valued = [_named(name, scenarios[name], stressed) for name in sorted(scenarios)]
        if not stressed.book.is_flat:
            valued.append(_beyond_var(stressed))
        for scenario in valued:
            results.stress.append(scenario.record(stressed))
            results.moves.extend(scenario.move_records(stressed))
        if not stressed.book.is_flat:
            _search_history(stressed, results)
    return results


def one_scenario(name: str, settings: StressSettings | None, stressed: StressedBook) -> Scenario:
    """Value a book in one scenario, with every move and line. A found one has no `settings`."""
    with one_thread():
        if settings:
            return _named(name, settings, stressed)
        if stressed.book.is_flat:
            kind: Kind = "beyond_var" if name == BEYOND_VAR else "worst_day"
            return Scenario(name, kind, notes=["it holds nothing that a risk factor could move"])
        return _beyond_var(stressed) if name == BEYOND_VAR else _worst_day(name, stressed)


def _named(name: str, settings: StressSettings, stressed: StressedBook) -> Scenario:
    """Value a book in a scenario that a user has described."""
    first, last = settings.from_date, settings.to_date
    if first and last:
        with _valued(Scenario(name, "historical", first, last), stressed) as scenario:
            apply_period(scenario, first, last, stressed)
        return scenario
    scenario = Scenario(name, "propagated" if settings.propagate else "shocks")
    with _valued(scenario, stressed):
        apply_shocks(scenario, settings.shocks, stressed)
        if settings.propagate:
            propagate(scenario, stressed)
        elif stressed.symbols and scenario.moves.keys().isdisjoint(stressed.symbols):
            scenario.notes.append("the book holds nothing that is shocked")
    return scenario


def _beyond_var(stressed: StressedBook) -> Scenario:
    """Value a book on the typical move behind a loss beyond its VaR."""
    with _valued(Scenario(BEYOND_VAR, "beyond_var"), stressed) as scenario:
        apply_typical_move(scenario, stressed)
    return scenario


def _worst_day(name: str, stressed: StressedBook) -> Scenario:
    """Give one of a book's worst days in full. `stress_test` gives only their records."""
    try:
        past = PastDays(stressed)
    except NoFigureError as error:
        return Scenario(name, "worst_day", notes=[str(error)])
    for index, record in past.worst_days():
        if record.scenario == name:
            return past.scenario(index, record)
    return Scenario(name, "worst_day", notes=[f"history has only {len(past.pnl)} days"])


@contextmanager
def _valued(scenario: Scenario, stressed: StressedBook) -> Iterator[Scenario]:
    """Value a scenario once its moves are in. One that has no figure keeps only the reason."""
    try:
        yield scenario
        scenario.value(stressed)
    except NoFigureError as error:
        scenario.moves.clear()
        scenario.notes.append(str(error))


def _search_history(stressed: StressedBook, results: StressResults) -> None:
    as_of, levels = stressed.as_of, stressed.engine.portfolio.options.levels
    try:
        past = PastDays(stressed)
    except NoFigureError as error:
        reason = str(error)
        results.stress.append(StressRecord(as_of, WORST_DAYS[0], None, "worst_day", detail=reason))
        results.stressed_var.extend(
            StressedVarRecord(as_of, level, None, None, detail=reason) for level in levels
        )
        return
    results.stress.extend(record for _, record in past.worst_days())
    results.stressed_var.extend(stressed_var(past, as_of, level) for level in levels)
