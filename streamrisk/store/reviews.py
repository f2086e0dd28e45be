"""Keeps people's explanations of exceptions. None is changed: a later one takes its place."""

import datetime as dt
from collections import defaultdict
from typing import NamedTuple

from sqlalchemy import Connection, insert, select, union

from streamrisk.store.tables import desk_pnl_rows, exception_rows, review_rows

_R, _E, _D = review_rows.c, exception_rows.c, desk_pnl_rows.c


class Review(NamedTuple):
    """One person's explanation of a portfolio's exception on a date."""

    date: dt.date
    cause: str
    comment: str
    reviewed_by: str
    reviewed_at: dt.datetime


def add_review(connection: Connection, portfolio: str, review: Review) -> None:
    connection.execute(insert(review_rows).values(portfolio=portfolio, **review._asdict()))


def read_reviews(connection: Connection, portfolio: str) -> list[Review]:
    """Read a portfolio's reviews by date, and then in the order in which they were made."""
    query = select(*(_R[name] for name in Review._fields)).where(_R.portfolio == portfolio)
    return [Review(*row) for row in connection.execute(query.order_by(_R.date, _R.id))]


def reviewed_dates(connection: Connection) -> dict[str, list[dt.date]]:
    """Read, by portfolio, the date that each review is of."""
    found = defaultdict(list)
    for portfolio, date in connection.execute(select(_R.portfolio, _R.date).order_by(_R.id)):
        found[portfolio].append(date)
    return dict(found)


def dates_of_any_exception(connection: Connection, portfolio: str) -> list[dt.date]:
    """List in order the dates with an exception of any model, level or P&L.

    Those that a correction has since withdrawn are among them.
    """
    ours = select(_E.date).where(_E.portfolio == portfolio)
    the_desks = select(_D.date).where(_D.portfolio == portfolio, _D.exception == 1)
    return sorted(connection.scalars(union(ours, the_desks)))
