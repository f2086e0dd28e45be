"""Keeps what people are being told of each exception, and reads the facts that decide it."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterable

from sqlalchemy import ColumnElement, Connection, Table, bindparam, delete, insert, select, update

from streamrisk.engine.records import MISSING_PRICE_FLAGS
from streamrisk.market.positions import Holding
from streamrisk.rules.notices import LONGEST_GAP, AlertingVar, NearbyDays, Notice
from streamrisk.store.tables import (
    day_rows,
    exception_rows,
    flag_rows,
    holding_rows,
    notice_rows,
    portfolio_rows,
)

_N = notice_rows.c
_LATER_OR_PROVISIONAL = select(*(_N[name] for name in Notice._fields)).where(
    _N.portfolio == bindparam("name"), (_N.date > bindparam("after")) | (_N.news == "provisional")
)


def read_notices(connection: Connection, portfolio: str, after: dt.date) -> dict[dt.date, Notice]:
    """Read a portfolio's notices of the days after a close, and all that are provisional."""
    rows = connection.execute(_LATER_OR_PROVISIONAL, {"name": portfolio, "after": after})
    return {row.date: Notice(*row) for row in rows}


def replace_notices(
    connection: Connection, portfolio: str, dates: Collection[dt.date], new: Iterable[Notice]
) -> None:
    """Remove the notices of `dates`, and add the `new` ones."""
    if dates:
        connection.execute(delete(notice_rows).where(_N.portfolio == portfolio, _N.date.in_(dates)))
    if rows := [notice._asdict() for notice in new]:
        connection.execute(insert(notice_rows).values(portfolio=portfolio), rows)


def record_a_page(connection: Connection, portfolio: str, moment: dt.datetime) -> None:
    """Record when a portfolio last had an exception confirmed, which is what pages."""
    its_row = update(portfolio_rows).where(portfolio_rows.c.name == portfolio)
    connection.execute(its_row.values(exception_noticed_at=moment))


def with_provisional_notices(connection: Connection, since: dt.date) -> set[str]:
    """Name the portfolios that have a provisional notice of a day from `since` on."""
    query = select(_N.portfolio).where(_N.news == "provisional", _N.date >= since)
    return set(connection.scalars(query))


def read_current_notices(
    connection: Connection, noticed_since: dt.datetime, recent_from: dt.date
) -> dict[str, list[Notice]]:
    """Read the notices that are shown, by portfolio and in date order.

    They are those given lately, the provisional ones of recent days, and any of the latest close.
    """
    is_fresh = _N.noticed_at > noticed_since
    is_awaited = (_N.news == "provisional") & (_N.date >= recent_from)
    is_of_latest_close = _N.date == portfolio_rows.c.as_of
    query = select(_N.portfolio, *(_N[name] for name in Notice._fields)).order_by(_N.date)
    query = query.where(
        _N.portfolio == portfolio_rows.c.name, is_fresh | is_awaited | is_of_latest_close
    )
    found = defaultdict(list)
    for portfolio, *fields in connection.execute(query):
        found[portfolio].append(Notice(*fields))
    return dict(found)


def read_nearby_days(
    connection: Connection, portfolio: str, notice: Notice, alerting: AlertingVar
) -> NearbyDays:
    """Read the days around an exception that waits for prices."""
    days, flags, exceptions = day_rows.c, flag_rows.c, exception_rows.c

    def is_nearby(table: Table) -> ColumnElement[bool]:
        return (
            (table.c.portfolio == portfolio)
            & table.c.date.between(notice.date - LONGEST_GAP, notice.date + LONGEST_GAP)
            & table.c.superseded_in.is_(None)
        )

    def dates(table: Table, *conditions: ColumnElement[bool]) -> set[dt.date]:
        return set(connection.scalars(select(table.c.date).where(is_nearby(table), *conditions)))

    closes = select(days.date, days.pnl).where(is_nearby(day_rows)).order_by(days.date)
    return NearbyDays(
        pnl={date: pnl or 0.0 for date, pnl in connection.execute(closes)},
        without_prices=dates(
            flag_rows, flags.kind.in_(MISSING_PRICE_FLAGS), flags.symbol.in_(notice.awaited)
        ),
        after_a_missing_day=dates(flag_rows, flags.kind == "missing_day"),
        exceptions=dates(
            exception_rows, exceptions.model == alerting.model, exceptions.level == alerting.level
        ),
    )


def amounts_before(connection: Connection, portfolio: str, date: dt.date) -> dict[str, float]:
    """Read what was held at the last close before a date, in money and without signs."""
    h = holding_rows.c
    query = select(h.lines).where(
        h.portfolio == portfolio, h.date < date, h.superseded_in.is_(None)
    )
    lines = connection.scalar(query.order_by(h.date.desc()).limit(1)) or {}
    return {symbol: abs(Holding(symbol, *figures).amount or 0) for symbol, figures in lines.items()}
