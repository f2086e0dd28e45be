"""Applies the rule for what is news to the days that are being saved."""

import datetime as dt
from collections.abc import Iterator

from sqlalchemy import Connection

from streamrisk.backtesting.news import Breach, news_of
from streamrisk.engine.records import MissingPrices
from streamrisk.engine.standing import alerting_level
from streamrisk.market.cutoff import utc_now
from streamrisk.market.events import PNL_KINDS
from streamrisk.store import notices
from streamrisk.store.claims import Claim, Work
from streamrisk.store.notices import Notice
from streamrisk.store.readjustments import read_readjustments
from streamrisk.store.revisions import Published


def give_notice(
    connection: Connection, claim: Claim, work: Work, published: Published, recent_from: dt.date
) -> list[Notice]:
    """In the transaction that has published `work`. Returns the notices that say something new.

    An exception is judged when it first appears, and again at every save while it is provisional.
    """
    name = claim.row.name
    known = notices.read_notices(connection, name, work.after)
    current = {each.date: each for each in known.values() if each.date <= work.after}
    current |= {each.date: each for each in _exceptions(work)}
    alerting = work.recipe.models[0][0], alerting_level(work.recipe.levels)

    def is_open(date: dt.date) -> bool:
        if date in known:
            return known[date].news == "provisional"
        return (date, *alerting) in published.new_exceptions

    judged = []
    for each in (current[date] for date in current if is_open(date)):
        breach = _facts(connection, claim, each, work)
        if news := news_of(breach, recent_from, is_first_replay=not claim.row.live):
            is_unchanged = each.date in known and known[each.date].news == news
            noticed_at = known[each.date].noticed_at if is_unchanged else utc_now()
            judged.append(each._replace(news=news, noticed_at=noticed_at))
    outdated = [date for date in known if date not in current or is_open(date)]
    notices.replace_notices(connection, name, outdated, judged)
    return [each for each in judged if each.date not in known or known[each.date].news != each.news]


def _exceptions(work: Work) -> Iterator[Notice]:
    """Those of the VaR that alerts, not yet judged."""
    alerting = work.recipe.models[0][0], alerting_level(work.recipe.levels)
    for day in work.ledger.days:
        for each in day.exceptions:
            if (each.model, each.level) == alerting:
                cause = each.causes[0]["symbol"] if each.causes else ""
                missing = day.missing or MissingPrices([], 0.0)
                yield Notice(
                    day.date, "provisional", utc_now(), each.loss, each.var, cause, *missing
                )


def _facts(connection: Connection, claim: Claim, notice: Notice, work: Work) -> Breach:
    name, date, over_gap = claim.row.name, notice.date, None
    if notice.awaited:
        over_gap = notices.loss_over_gap(connection, name, date, notice.awaited)
    is_readjusted = any(
        flag.date == date and flag.symbol in work.recipe.instruments
        for flag in read_readjustments(connection)
    )
    is_outdated = any(
        change.date <= date and change.kind not in PNL_KINDS
        for change in claim.changes_since(connection, work)
    )
    figures = notice.loss, notice.var, notice.could_gain
    return Breach(date, *figures, over_gap, is_readjusted, is_outdated)
