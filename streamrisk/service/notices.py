"""Applies `rules.notices` to the days that are being saved, with evidence from the store."""

import datetime as dt
from collections.abc import Container

from sqlalchemy import Connection

from streamrisk.backtesting.news import Breach, news_of
from streamrisk.market.cutoff import utc_now
from streamrisk.market.events import PNL_KINDS
from streamrisk.rules import notices as rules
from streamrisk.rules.notices import AlertingVar, Notice, Notices
from streamrisk.store import notices as stored
from streamrisk.store.claims import Claim, ClosedDays
from streamrisk.store.readjustments import false_moves, is_being_resent


def give_notice(
    connection: Connection,
    claim: Claim,
    closed: ClosedDays,
    new_exceptions: Container[tuple[dt.date, str, float]],
    recent_from: dt.date,
) -> list[Notice]:
    """Bring a portfolio's notices up to date, and give those that say something new.

    Call it in the transaction that has published `closed`.
    """
    name, alerting = claim.row.name, AlertingVar.of(closed.options)
    told = stored.read_notices(connection, name, closed.after)
    current = rules.current_exceptions(told, closed.after, closed.ledger.days, alerting, utc_now())
    if not (told or current):
        return []

    new_dates = {date for date in current if (date, *alerting) in new_exceptions}
    is_after_an_edit = bool(claim.row.recompute)
    due = rules.due_to_be_judged(told, current, new_dates, recent_from, is_after_an_edit)
    evidence = _Evidence(connection, claim, closed)
    judged = {
        each.date: news_of(evidence.of(each), recent_from, is_first_replay=not claim.row.live)
        for each in due
    }
    is_resent = is_being_resent(connection, closed.options.instruments)
    kept = rules.notices_to_keep(told, current, judged, utc_now(), is_resent)
    _store_differences(connection, name, told, kept)

    news = rules.with_something_new(told, kept)
    if any(notice.news == "confirmed" for notice in news):
        stored.record_a_page(connection, name, utc_now())
    return news


def _store_differences(connection: Connection, name: str, told: Notices, kept: Notices) -> None:
    changed = [date for date in told.keys() | kept.keys() if told.get(date) != kept.get(date)]
    replacements = [kept[date] for date in changed if date in kept]
    stored.replace_notices(connection, name, changed, replacements)


class _Evidence:
    """What the store knows of the prices behind one portfolio's exceptions."""

    def __init__(self, connection: Connection, claim: Claim, closed: ClosedDays) -> None:
        self._connection, self._name = connection, claim.row.name
        self._alerting = AlertingVar.of(closed.options)
        self._false_moves = false_moves(connection, closed.options.instruments)
        changes = claim.changes_since(connection, closed)
        dates = (change.date for change in changes if change.kind not in PNL_KINDS)
        self._outdated_from = min(dates, default=dt.date.max)

    def of(self, notice: Notice) -> Breach:
        return Breach(
            notice.date,
            notice.loss,
            notice.var,
            notice.could_gain,
            loss_over_gap=self._loss_over_gap(notice),
            false_move=self._loss_from_false_moves(notice.date),
            is_outdated=self._outdated_from <= notice.date,
        )

    def _loss_over_gap(self, notice: Notice) -> float | None:
        if not notice.awaited:
            return None
        nearby = stored.read_nearby_days(self._connection, self._name, notice, self._alerting)
        return rules.loss_over_gap(notice.date, nearby)

    def _loss_from_false_moves(self, date: dt.date) -> float:
        moves = {at.symbol: move for at, move in self._false_moves.items() if at.date == date}
        if not moves:
            return 0.0
        amounts = stored.amounts_before(self._connection, self._name, date)
        return rules.loss_from_false_moves(moves, amounts)
