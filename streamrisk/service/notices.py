"""Applies the rule for what is news to the days that are being saved."""

import datetime as dt
import math
from collections.abc import Container, Iterator

from sqlalchemy import Connection

from streamrisk.backtesting.news import Breach, news_of
from streamrisk.engine.records import MissingPrices
from streamrisk.engine.status import alerting_level
from streamrisk.market.cutoff import utc_now
from streamrisk.market.events import PNL_KINDS
from streamrisk.store import notices
from streamrisk.store.claims import Claim, Work
from streamrisk.store.notices import Notice
from streamrisk.store.readjustments import false_moves, is_being_resent
from streamrisk.store.revisions import MATERIAL


def give_notice(
    connection: Connection,
    claim: Claim,
    work: Work,
    new_exceptions: Container[tuple[dt.date, str, float]],
    recent_from: dt.date,
) -> list[Notice]:
    """In the transaction that has published `work`. Returns the notices that say something new.

    An exception is judged when it first appears, and again and again while it is provisional.
    """
    name = claim.row.name
    known = notices.read_notices(connection, name, work.after)
    status = {each.date: each for each in known.values() if each.date <= work.after}
    status |= {each.date: each for each in _exceptions(work)}
    if not (known or status):
        return []
    evidence, wanted = _Evidence(connection, claim, work), {}

    for date, current in status.items():
        told = known.get(date)
        # An edit can make another model, and so its exceptions, the one that alerts.
        is_new = (date, *evidence.alerting) in new_exceptions or (
            claim.row.recompute and date >= recent_from
        )
        if told and told.news != "provisional":
            has_changed = abs(current.loss - told.loss) > MATERIAL * abs(told.var)
            wanted[date] = told._replace(restated_loss=current.loss if has_changed else None)
        elif told or is_new:
            news = news_of(evidence.of(current), recent_from, is_first_replay=not claim.row.live)
            if news:
                since = told.noticed_at if told and told.news == news else utc_now()
                wanted[date] = current._replace(news=news, noticed_at=since)

    # A history that is half sent can hide an exception for a moment. It must not page twice.
    if is_being_resent(connection, work.options.instruments):
        wanted = {d: told for d, told in known.items() if told.news == "confirmed"} | wanted

    changed = [date for date in known.keys() | wanted.keys() if known.get(date) != wanted.get(date)]
    notices.replace_notices(connection, name, changed, (wanted[d] for d in changed if d in wanted))
    news_now = [n for n in wanted.values() if n.date not in known or known[n.date].news != n.news]
    if any(notice.news == "confirmed" for notice in news_now):
        notices.record_a_page(connection, name, utc_now())
    return news_now


def _alerting(work: Work) -> tuple[str, float]:
    return work.options.models[0][0], alerting_level(work.options.levels)


def _exceptions(work: Work) -> Iterator[Notice]:
    """Those of the VaR that alerts, not yet judged."""
    for day in work.ledger.days:
        for each in day.exceptions:
            if (each.model, each.level) == _alerting(work):
                cause = each.causes[0]["symbol"] if each.causes else ""
                awaited, could_gain, missing_days = day.missing or MissingPrices([], 0.0)
                could_gain += missing_days * max(each.var, 0)
                figures = each.loss, each.var, cause, awaited, could_gain
                yield Notice(day.date, "provisional", utc_now(), *figures)


class _Evidence:
    """What the store knows of the prices behind one portfolio's exceptions."""

    def __init__(self, connection: Connection, claim: Claim, work: Work) -> None:
        self._connection, self._name, self.alerting = connection, claim.row.name, _alerting(work)
        self._false_moves = false_moves(connection, work.options.instruments)
        changes = claim.changes_since(connection, work)
        dates = (change.date for change in changes if change.kind not in PNL_KINDS)
        self._outdated_from = min(dates, default=dt.date.max)

    def of(self, notice: Notice) -> Breach:
        over_gap = None
        if notice.awaited:
            over_gap = notices.loss_over_gap(self._connection, self._name, notice, self.alerting)
        return Breach(
            notice.date,
            notice.loss,
            notice.var,
            notice.could_gain,
            loss_over_gap=over_gap,
            false_move=self._false_move(notice.date),
            is_outdated=self._outdated_from <= notice.date,
        )

    def _false_move(self, date: dt.date) -> float:
        moves = {symbol: move for (symbol, day), move in self._false_moves.items() if day == date}
        if not moves:
            return 0.0
        if not (amounts := notices.amounts_before(self._connection, self._name, date)):
            return math.inf  # an earlier release kept no holdings
        whole_book = sum(amounts.values())  # which an exchange rate may move
        return sum(move * amounts.get(symbol, whole_book) for symbol, move in moves.items())
