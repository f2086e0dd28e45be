"""Keeps what people are being told of each exception, and finds the facts that decide it."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterable
from itertools import takewhile
from typing import Any, NamedTuple

from sqlalchemy import Connection, Select, Table, delete, insert, select, update

from streamrisk.backtesting.news import News
from streamrisk.engine.records import MISSING_PRICE_FLAGS
from streamrisk.market.positions import Holding
from streamrisk.store.tables import (
    day_rows,
    exception_rows,
    flag_rows,
    holding_rows,
    notice_rows,
    portfolio_rows,
)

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
    restated_loss: float | None = None
    """What the loss has since become, if a correction has changed it."""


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


def record_a_page(connection: Connection, portfolio: str, moment: dt.datetime) -> None:
    its_row = update(portfolio_rows).where(portfolio_rows.c.name == portfolio)
    connection.execute(its_row.values(exception_noticed_at=moment))


def with_provisional_notices(connection: Connection, since: dt.date) -> set[str]:
    """The portfolios that have one, of a day from `since` on."""
    query = select(_N.portfolio).where(_N.news == "provisional", _N.date >= since)
    return set(connection.scalars(query))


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
    connection: Connection, portfolio: str, notice: Notice, alerting: tuple[str, float]
) -> float | None:
    """The loss from the last earlier close with the awaited prices to the next close with them.

    None while there is no such close on either side, or a whole day is missing. None too if an
    earlier exception of the `alerting` model and level is in the gap: that one answers for it.
    """
    date, days, flags, e = notice.date, day_rows.c, flag_rows.c, exception_rows.c

    def around(table: Table, *columns: Any) -> Select[Any]:
        return select(*columns).where(
            table.c.portfolio == portfolio,
            table.c.date.between(date - _LONGEST_GAP, date + _LONGEST_GAP),
            table.c.superseded_in.is_(None),
        )

    def dates(table: Table, *conditions: Any) -> set[dt.date]:
        return set(connection.scalars(around(table, table.c.date).where(*conditions)))

    closes = connection.execute(around(day_rows, days.date, days.pnl).order_by(days.date))
    pnl: dict[dt.date, float] = {row.date: row.pnl or 0.0 for row in closes}
    gap = dates(flag_rows, flags.kind.in_(MISSING_PRICE_FLAGS), flags.symbol.in_(notice.awaited))
    earlier, later = [day for day in pnl if day < date], [day for day in pnl if day >= date]
    before = list(takewhile(gap.__contains__, reversed(earlier)))
    after = list(takewhile(gap.__contains__, later))
    is_open = before == earlier[::-1] or after == later
    exceptions = dates(exception_rows, e.model == alerting[0], e.level == alerting[1])
    if is_open or date in dates(flag_rows, flags.kind == "missing_day") or exceptions & {*before}:
        return None
    return -sum(pnl[day] for day in (*before, *later[: len(after) + 1]))


def amounts_before(connection: Connection, portfolio: str, date: dt.date) -> dict[str, float]:
    """What was held at the last close before a date, in money and without signs."""
    h = holding_rows.c
    query = select(h.lines).where(
        h.portfolio == portfolio, h.date < date, h.superseded_in.is_(None)
    )
    lines = connection.scalar(query.order_by(h.date.desc()).limit(1)) or {}
    return {symbol: abs(Holding(symbol, *figures).amount or 0) for symbol, figures in lines.items()}
