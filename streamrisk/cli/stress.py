"""Defines `streamrisk stress`."""

import json
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from streamrisk.cli.options import SETTINGS_FILE, Config, Json, Portfolios
from streamrisk.errors import InputError, StreamriskError, some_of, suggest

if TYPE_CHECKING:
    from streamrisk.config.settings import Settings
    from streamrisk.config.stress import StressSettings
    from streamrisk.engine.engine import Engine
    from streamrisk.market.prices import PriceSource
    from streamrisk.reporting.stress import StressAnswer


def stress(
    scenario: Annotated[
        str | None,
        typer.Argument(
            metavar="[SCENARIO]",
            help="A [stress.NAME] of the settings, worst_day_1 to worst_day_5, or beyond_var.",
        ),
    ] = None,
    first: Annotated[
        str | None,
        typer.Option("--from", metavar="DATE", help="Repeat the moves from this close on."),
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The close at which they end.")
    ] = None,
    shock: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SYMBOL=CHANGE",
            help="As in SPX=-20%, US_10Y=-50bp or VIX=+15. May be repeated.",
        ),
    ] = None,
    propagate: Annotated[
        bool, typer.Option("--propagate", help="The other factors follow by today's model.")
    ] = False,
    portfolio: Portfolios = None,
    config: Config = SETTINGS_FILE,
    as_json: Json = False,
) -> None:
    """Show the latest close's P&L in a scenario, or without one in all. Nothing is stored."""
    from streamrisk.cli import inputs
    from streamrisk.market.cutoff import utc_now
    from streamrisk.reporting import stress as report
    from streamrisk.reporting.overview import Overview
    from streamrisk.store.batches import latest_batch
    from streamrisk.store.current import read_symbols
    from streamrisk.store.engines import latest_engine
    from streamrisk.store.shared_events import with_sent_terms
    from streamrisk.store.snapshot import Snapshot

    if scenario and (first or last or shock or propagate):
        raise InputError("name a scenario, or describe one with flags, but not both")
    if (first or last) and (shock or propagate):
        raise InputError("give either --from and --to, or --shock, but not both")
    if propagate and not shock:
        raise InputError("--propagate needs a shock, as in --shock SPX=-20%")
    settings = inputs.settings(config)
    names, described = inputs.portfolios(settings, portfolio), None
    if scenario:
        described = _of_the_settings(scenario, settings)
    elif first or last:
        scenario, described = "period", _period(first, last)

    answers = []
    with inputs.store(settings) as database:
        with database.read() as connection:
            overview = Overview.of_store(connection, settings, utc_now(), names)
            source = Snapshot(database, latest_batch(connection))
            if shock:
                with_terms, priced = with_sent_terms(connection, settings), read_symbols(connection)
                scenario, described = "shocks", _shocks(shock, propagate, with_terms, priced)
        for entry in overview.entries:
            answer = report.StressAnswer(entry.portfolio, None)
            try:
                if entry.status is None:
                    raise StreamriskError("it has closed no day yet; see `streamrisk status`")
                with database.read() as connection:
                    engine = latest_engine(
                        database, connection, entry.portfolio, settings.instruments
                    )
            except StreamriskError as error:
                answers.append(replace(answer, problem=str(error)))
                continue
            answer = replace(answer, stale=overview.is_stale(entry), position_pending=entry.traded)
            answers.append(_answered(answer, engine, source, settings, scenario, described))

    if as_json:
        print(json.dumps(report.as_json_values(answers), indent=2, allow_nan=False))
    else:
        report.show(answers, in_full=bool(scenario))
    if unanswered := [
        each.portfolio
        for each in answers
        if each.problem or (scenario and each.scenarios[0].pnl is None)
    ]:
        raise StreamriskError(f"there is no figure for {some_of(unanswered)}")


def _answered(
    answer: "StressAnswer",
    engine: "Engine",
    source: "PriceSource",
    settings: "Settings",
    name: str | None,
    described: "StressSettings | None",
) -> "StressAnswer":
    """Fill in one scenario in full, or else all of a portfolio's stress tests."""
    from streamrisk.analysis.stress import run
    from streamrisk.analysis.stress.stressed_book import StressedBook

    answer = replace(answer, as_of=engine.as_of)
    if name is None:
        found = run.stress_test(engine, source, settings.stress, settings.instruments)
        return replace(
            answer, scenarios=found.stress, moves=found.moves, stressed_var=found.stressed_var
        )
    stressed = StressedBook(engine, source, settings.instruments)
    scenario = run.one_scenario(name, described, stressed)
    return replace(
        answer,
        scenarios=[scenario.record(stressed)],
        moves=scenario.move_records(stressed),
        lines=scenario.lines(stressed),
    )


def _of_the_settings(name: str, settings: "Settings") -> "StressSettings | None":
    """Give a named scenario's section, or None for one that is found."""
    from streamrisk.config.stress import FOUND

    if name not in (known := [*settings.stress, *FOUND]):
        raise InputError(f"the settings have no scenario {name!r}; {suggest(name, known)}")
    return settings.stress.get(name)


def _period(first: str | None, last: str | None) -> "StressSettings":
    from streamrisk.cli import inputs
    from streamrisk.config.stress import StressSettings
    from streamrisk.market.prices import EARLIEST_DATE

    if not (first and last):
        raise InputError("a period needs both --from and --to")
    from_date, to_date = inputs.date(first), inputs.date(last)
    if from_date < EARLIEST_DATE:
        raise InputError(f"--from {first}: should be a date from {EARLIEST_DATE.year} on")
    if from_date >= to_date:
        raise InputError("--from must be before --to; a day's move runs from the close before it")
    return StressSettings.model_validate({"from": from_date, "to": to_date})


def _shocks(
    given: Sequence[str], propagate: bool, settings: "Settings", priced: Collection[str]
) -> "StressSettings":
    """Read each SYMBOL=CHANGE, and refuse one whose symbol has no price in the store."""
    from streamrisk.config.stress import Shock, StressSettings
    from streamrisk.meaning.names import spellings

    shocks: dict[str, str] = {}
    for text in given:
        symbol, _, change = (part.strip() for part in text.rpartition("="))
        if not symbol:
            raise InputError(f"--shock {text}: should be a symbol and a change, as in SPX=-20%")
        symbol = spellings([symbol], {*priced, *settings.instruments}).get(symbol, symbol)
        instrument = settings.instrument(symbol)
        try:
            if instrument.is_quoted and symbol not in priced:
                hint = f"; {suggest(symbol, priced)}" if priced else ""
                raise ValueError(f"the store has no price of {symbol!r}{hint}")
            if symbol in shocks:
                raise ValueError(f"{symbol} is shocked twice")
            Shock.read(change).check(instrument)
        except ValueError as error:
            raise InputError(f"--shock {text}: {error}") from None
        shocks[symbol] = change
    return StressSettings(shocks=shocks, propagate=propagate)
