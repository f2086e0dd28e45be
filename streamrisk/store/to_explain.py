"""Finds the exceptions that supervisors ask about, for many portfolios at a time."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Mapping

from sqlalchemy import Connection, exists, func, select

from streamrisk.engine.scorecard import WINDOW
from streamrisk.store.tables import desk_pnl_rows, exception_rows, forecast_rows, portfolio_rows

_F, _E, _D, _P = forecast_rows.c, exception_rows.c, desk_pnl_rows.c, portfolio_rows.c


def dates_to_explain(
    connection: Connection, counts: Mapping[str, int], model: str, level: float
) -> dict[str, tuple[dt.date, ...]]:
    """List those of the last 250 scored days on which our loss or the desk's exceeded a VaR.

    `counts` has each portfolio's own exceptions in those days, which are therefore its latest.
    """
    ours = select(_E.portfolio, _E.date).where(_E.portfolio.in_(counts))
    ours = ours.where(_E.model == model, _E.level == level, _E.superseded_in.is_(None))
    ever = defaultdict(list)
    for name, date in connection.execute(ours).all():
        ever[name].append(date)
    found = {name: set(sorted(ever[name], reverse=True)[:count]) for name, count in counts.items()}

    if first := _first_days(connection, counts, model, level):
        the_desks = select(_D.portfolio, _D.date).where(
            _D.portfolio.in_(first), _D.date >= min(first.values()), _D.superseded_in.is_(None)
        )
        the_desks = the_desks.where(_D.model == model, _D.level == level, _D.exception == 1)
        for name, date in connection.execute(the_desks).all():
            if date >= first[name]:
                found[name].add(date)
    return {name: tuple(sorted(dates)) for name, dates in found.items()}


def _first_days(
    connection: Connection, portfolios: Collection[str], model: str, level: float
) -> dict[str, dt.date]:
    """Find the first of the last 250 scored days, for each portfolio whose desk has sent P&L."""
    scored = select(_F.date).where(_F.portfolio == _P.name, _F.model == model, _F.level == level)
    scored = scored.where(_F.superseded_in.is_(None), _F.pit.is_not(None)).limit(1)
    window_begins = func.coalesce(
        scored.order_by(_F.as_of.desc()).offset(WINDOW - 1).scalar_subquery(),
        scored.order_by(_F.as_of).scalar_subquery(),
    )
    query = select(_P.name, window_begins).where(
        _P.name.in_(portfolios), exists().where(_D.portfolio == _P.name)
    )
    return {name: date for name, date in connection.execute(query) if date}
