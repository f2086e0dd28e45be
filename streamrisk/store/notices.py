"""Keeps what people are being told of each exception, and finds the facts that decide it."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterable
from itertools import takewhile
from typing import NamedTuple

from sqlalchemy import Connection, delete, insert, select, update

from streamrisk.backtesting.news import News
from streamrisk.engine.records import MISSING_PRICE_FLAGS
from streamrisk.store.tables import day_rows, flag_rows, notice_rows, portfolio_rows

_N = notice_rows.c
_LONGEST_GAP = dt.timedelta(days=31)


class Notice(NamedTuple):
    """An exception of the VaR that alerts. Once it is confirmed, its figures stay as they paged."""

    date: dt.date
    news: News
    noticed_at: dt.datetime
    loss: float
    var: float
    cause: str
    """The instrument that lost most."""
    awaited: list[str]
    """The instruments whose prices are missing."""
    could_gain: float


def read_notices(connection: Connection, portfolio: str, after: dt.date) -> dict[dt.date, Notice]:
    """Those of days after a close, and all that are provisional."""
    query = select(*(_N[name] for name in Notice._fields)).where(
        _N.portfolio == portfolio, (_N.date > after) | (_N.news == "provisional")
    )
    return {row.date: Notice(*row) for row in connection.execute(query)}


def replace_notices(
    connection: Connection, portfolio: str, dates: Collection[dt.date], new: Iterable[Notice]
) -> None:
    """Remove those of `dates`, and add the `new` ones."""
    if dates:
        connection.execute(delete(notice_rows).where(_N.portfolio == portfolio, _N.date.in_(dates)))
    if rows := [notice._asdict() for notice in new]:
        connection.execute(insert(notice_rows).values(portfolio=portfolio), rows)
    if paged_at := [row["noticed_at"] for row in rows if row["news"] == "confirmed"]:
        its_row = update(portfolio_rows).where(portfolio_rows.c.name == portfolio)
        connection.execute(its_row.values(exception_noticed_at=max(paged_at)))


def read_standing_notices(
    connection: Connection, noticed_since: dt.datetime, recent_from: dt.date
) -> dict[str, list[Notice]]:
    """By portfolio and in date order: the fresh ones, and those that are still of concern."""
    is_awaited = (_N.news == "provisional") & (_N.date >= recent_from)
    stands = (_N.noticed_at > noticed_since) | is_awaited | (_N.date == portfolio_rows.c.as_of)
    query = select(_N.portfolio, *(_N[name] for name in Notice._fields)).order_by(_N.date)
    found = defaultdict(list)
    for portfolio, *fields in connection.execute(
        query.where(_N.portfolio == portfolio_rows.c.name, stands)
    ):
        found[portfolio].append(Notice(*fields))
    return dict(found)


def loss_over_gap(
    connection: Connection, portfolio: str, date: dt.date, symbols: Collection[str]
) -> float | None:
    """The loss from the last close before `date` with these symbols' prices to the next with them.

    None while there is no such close on either side.
    """
    days, flags, span = day_rows.c, flag_rows.c, (date - _LONGEST_GAP, date + _LONGEST_GAP)
    closes = select(days.date, days.pnl).where(days.date.between(*span)).order_by(days.date)
    closes = closes.where(days.portfolio == portfolio, days.superseded_in.is_(None))
    gaps = select(flags.date).where(
        flags.portfolio == portfolio,
        flags.date.between(*span),
        flags.superseded_in.is_(None),
        flags.kind.in_(MISSING_PRICE_FLAGS),
        flags.symbol.in_(symbols),
    )
    pnl, incomplete = dict(connection.execute(closes).all()), set(connection.scalars(gaps))
    earlier, later = [day for day in pnl if day < date], [day for day in pnl if day >= date]
    before = list(takewhile(incomplete.__contains__, reversed(earlier)))
    after = list(takewhile(incomplete.__contains__, later))
    if before == earlier[::-1] or after == later:
        return None
    return -float(sum(pnl[day] or 0 for day in (*before, *later[: len(after) + 1])))
