"""Finds from which day a change of terms alters a portfolio's figures."""

import datetime as dt
from collections.abc import Iterable

from sqlalchemy import Connection, select

from streamrisk.engine.portfolio import Portfolio
from streamrisk.market.positions import Position
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.kinds import Instruments, describe
from streamrisk.pricing.proxy_terms import series_read
from streamrisk.rules.catalogue import Catalogue
from streamrisk.store import registry
from streamrisk.store.events import as_of_batch
from streamrisk.store.forms.events import read_position_event
from streamrisk.store.tables import event_rows, portfolio_rows


def redescribed(portfolio: Portfolio, catalogue: Catalogue) -> Instruments:
    """Give those of a portfolio's instruments that now have other terms than it knows."""
    return {
        symbol: now
        for symbol, known in portfolio.options.instruments.items()
        if catalogue.may_decide(symbol, known)
        and (now := describe(symbol, catalogue.instruments)) != known
    }


def first_days_affected(
    connection: Connection, batch: int, name: str, seen: Catalogue, now: Catalogue
) -> dict[str, dt.date]:
    """Give each instrument of a portfolio whose terms differ `now`, and its first close with it.

    That is `date.max` if no position needs it any more. The catalogue that the portfolio has `seen`
    describes those that expired too long ago to be stored with it.
    """
    row = connection.execute(select(portfolio_rows).where(portfolio_rows.c.name == name)).one()
    portfolio = registry.read_portfolio(connection, row)
    stored = portfolio.options.instruments
    found = dict.fromkeys(redescribed(portfolio, now), dt.date.max)
    differing = (
        s for s, each in seen.instruments.items() if _differs(each, now.instruments.get(s))
    )
    may_have_held = {
        symbol
        for symbol in seen.long_expired(differing, row.as_of or dt.date.min)
        if stored.keys() >= {*seen.instruments[symbol].risk_factors(symbol)}
    }
    changed, known = may_have_held.union(found), {**seen.instruments, **stored}
    if not changed:
        return {}
    needs = [(dt.date.min, frozenset(portfolio.options.watched_factors))]
    needs += [(since, each.symbols) for since, each in _positions(connection, batch, portfolio)]
    for since, symbols in needs:
        for symbol in changed & {*symbols, *series_read(symbols, known)}:
            found[symbol] = min(since, found.get(symbol, since))
    return found


def _differs(one: Instrument, other: Instrument | None) -> bool:
    return one is not other and one != other


def _positions(
    connection: Connection, batch: int, portfolio: Portfolio
) -> Iterable[tuple[dt.date, Position]]:
    """List all that a portfolio or its leaves have held, each with its first date."""
    own = {portfolio.name: portfolio.positions}
    holders = registry.with_leaves(connection, portfolio).leaves or own
    yield from ((each.since, each) for positions in holders.values() for each in positions)
    e = event_rows.c
    sent = select(e.subject, e.date, e.body).where(e.kind == "positions", as_of_batch(batch))
    for holder in holders:
        for subject, date, body in connection.execute(sent.where(e.subject == holder)):
            yield date, read_position_event(subject, date, body).position
