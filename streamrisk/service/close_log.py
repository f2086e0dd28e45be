"""What the log says once a portfolio's days have been saved."""

import datetime as dt
import logging

from streamrisk.engine.records import Day
from streamrisk.reporting import words
from streamrisk.rules.notices import Notice
from streamrisk.store.claims import ClosedDays

log = logging.getLogger(__name__)

_MOST_NEWS = 5  # for one save


def log_close(
    name: str,
    previous_close: dt.date | None,
    saved: ClosedDays,
    is_restated: bool,
    news: list[Notice],
) -> None:
    about = {"portfolio": name}
    if is_restated:
        log.warning("%s: restated; %s", name, saved.reason, extra=about)
    new = [day for day in saved.ledger.days if previous_close is None or day.date > previous_close]
    if new:
        span = f"{len(new)} days to " if len(new) > 1 else ""
        log.info("%s: closed %s%s", name, span, new[-1].date, extra=about)
    for notice in news[-_MOST_NEWS:]:
        log.warning("%s: %s", name, words.notice(notice), extra=about)
    if len(new) == 1:  # the details of a backlog would flood the log, and are in the store
        _log_exceptions_and_flags(name, new[0])


def _log_exceptions_and_flags(name: str, day: Day) -> None:
    about = {"portfolio": name}
    for each in day.exceptions:
        text = "%s: exception on %s, model %s, level %s: loss %.6g against VaR %.6g"
        log.warning(text, name, each.date, each.model, each.level, each.loss, each.var, extra=about)
    for flag in day.flags:
        subject = " ".join(filter(None, (flag.kind, flag.model, flag.symbol)))
        log.warning("%s: %s: %s", name, subject, flag.detail, extra=about)
