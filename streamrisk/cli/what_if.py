"""Defines `streamrisk what-if`."""

import json
import math
from typing import Annotated

import typer

from streamrisk.cli.options import SETTINGS_FILE, Config, InstrumentTerms, Json
from streamrisk.errors import InputError, StreamriskError, some_of


def what_if(
    amount: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SYMBOL=MONEY",
            help="Buy this much, in the portfolio's currency; negative sells. May be repeated.",
        ),
    ] = None,
    quantity: Annotated[
        list[str] | None,
        typer.Option(metavar="SYMBOL=UNITS", help="Buy this many. May be repeated."),
    ] = None,
    portfolio: Annotated[
        str | None, typer.Option(metavar="NAME", help="Needed if there are several.")
    ] = None,
    instruments: InstrumentTerms = None,
    config: Config = SETTINGS_FILE,
    as_json: Json = False,
) -> None:
    """Show tomorrow's VaR and ES under a proposed trade. Nothing is stored."""
    from streamrisk.analysis import what_if as proposal
    from streamrisk.cli import inputs
    from streamrisk.cli.file_flags import FileFlags
    from streamrisk.cli.reading import InputPaths, Reader
    from streamrisk.market.cutoff import utc_now
    from streamrisk.reporting import comparison
    from streamrisk.reporting.overview import Overview
    from streamrisk.store.batches import latest_batch
    from streamrisk.store.current import read_symbols
    from streamrisk.store.engines import latest_engine
    from streamrisk.store.events import latest_position
    from streamrisk.store.shared_events import latest_catalogue
    from streamrisk.store.snapshot import Snapshot

    trade = proposal.Trade(_sizes("--amount", amount), _sizes("--quantity", quantity))
    if not trade.symbols:
        raise InputError("name a trade, as in --amount SPX=-250000 or --quantity SPX=100")
    settings = inputs.settings(config)
    name, *others = inputs.portfolios(settings, [portfolio] if portfolio else None)
    if others:
        raise InputError(f"choose a portfolio with --portfolio: {some_of([name, *others])}")
    with inputs.store(settings) as database:
        with database.read() as connection:
            overview = Overview.of_store(connection, settings, utc_now(), [name])
            catalogue = latest_catalogue(connection, settings)
            reader = Reader(InputPaths.of(None, instruments=instruments), FileFlags(), settings)
            settings = reader.terms(catalogue, is_complete=True).laid_over(settings)
            trade = trade.spelt_as([*read_symbols(connection), *settings.instruments])
            status = overview.entries[0].status
            batch = latest_batch(connection)
            if status is None or status.models[0].returns_needed:
                raise StreamriskError(f"{name!r} has no forecast yet; see `streamrisk status`")
            holders = (settings.leaves(name) or [name]) if trade.quantities else []
            sent = (latest_position(connection, each, status.as_of) for each in holders)
            multiplied = {
                symbol for position in sent if position for symbol in position.multipliers
            }
            for symbol in trade.quantities.keys() & multiplied:
                if settings.instrument(symbol).multiplier == 1:
                    raise InputError(
                        f"--quantity {symbol}: its multiplier came with the holdings, so a "
                        "quantity could count contracts or units; use --amount, or set the "
                        "multiplier in the settings and rebuild"
                    )
            engine = latest_engine(database, connection, name, settings.instruments)
        for symbol in {event.key.subject for event in reader.found.events}:
            known = engine.portfolio.options.instruments.get(symbol)
            if known and known != settings.instrument(symbol):
                raise InputError(
                    f"--instruments: {name!r} has held {symbol} on other terms; give the new "
                    "ones another symbol, or correct them with `streamrisk load`"
                )
        for symbol in trade.symbols & catalogue.problems.keys() - settings.instruments.keys():
            raise InputError(
                f"the terms of {symbol} are not in use: {catalogue.problems[symbol].text}"
            )
        days = proposal.what_if(engine, trade, settings.instruments, Snapshot(database, batch))
    found = comparison.compare(overview, *days)
    if as_json:
        print(json.dumps(comparison.as_json_values(found), indent=2, allow_nan=False))
    else:
        comparison.show(found)


def _sizes(flag: str, given: list[str] | None) -> dict[str, float]:
    """Read each SYMBOL=NUMBER that was given to a flag, and add up those of the same symbol."""
    from streamrisk.config.sections import MAX_AMOUNT

    sizes: dict[str, float] = {}
    for text in given or ():
        symbol, _, size = text.rpartition("=")
        try:
            number = float(size)
        except ValueError:
            number = math.nan
        if not (symbol and abs(number) <= MAX_AMOUNT):
            raise InputError(f"{flag} {text}: should be a symbol and a number, as in SPX=-2500.5")
        sizes[symbol] = sizes.get(symbol, 0) + number
    return sizes
