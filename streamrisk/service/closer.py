"""Closes each portfolio's days, and restates those whose prices or events have changed."""

import datetime as dt
import logging
import math
import threading
import time
from collections.abc import Container, Generator
from dataclasses import replace
from itertools import islice

from streamrisk.config.secrets import redact
from streamrisk.engine.engine import Engine
from streamrisk.engine.records import Ledger
from streamrisk.engine.replay import days_ahead, is_complete, prices_ahead, replay
from streamrisk.errors import StreamriskError, some_of
from streamrisk.market.prices import PriceTable
from streamrisk.pricing.kinds import Instruments
from streamrisk.progress import Progress
from streamrisk.reporting import words
from streamrisk.saved_state import SavedEngine
from streamrisk.service.agenda import Agenda, Job, Step, Steps
from streamrisk.service.cycle import Cycle, Outcome
from streamrisk.service.notices import give_notice
from streamrisk.service.telemetry import Observe, Timing
from streamrisk.store import claims, states
from streamrisk.store.claims import Claim, Work
from streamrisk.store.database import Database, StoreError
from streamrisk.store.notices import Notice, with_provisional_notices
from streamrisk.store.snapshot import Change, Snapshot

log = logging.getLogger(__name__)

_SAVE_EVERY_SECONDS = 2.0
_MOST_NEWS = 5  # in the log, for one save
_CAUSES = {
    "price": "late or changed prices",
    "withdrawal": "withdrawn prices",
    "split": "late or changed splits",
    "positions": "late or changed positions",
    "actual": "late or changed actual P&L",
    "hypothetical": "late or changed hypothetical P&L",
}


class Closer:
    """Call `run` whenever there may be work, and `close` to give up what it has left unfinished."""

    def __init__(
        self,
        database: Database,
        instruments: Instruments,
        observe: Observe,
        progress: Progress,
        stop: threading.Event,
        only: Container[str] | None = None,
    ) -> None:
        self._database, self._instruments, self._observe = database, instruments, observe
        self._progress, self._stop, self._only = progress, stop, only
        self._engines: dict[str, tuple[str, Engine]] = {}
        self._agenda = Agenda()

    def run(self, cycle: Cycle, seconds: float = math.inf) -> Outcome:
        """Work for about as long as is given. The next call carries on, with its news first."""
        deadline, outage = time.monotonic() + seconds, None
        try:
            self._plan(cycle)
            while job := self._agenda.most_urgent():
                try:
                    has_ended = job.work(lambda: self._stop.is_set() or time.monotonic() > deadline)
                except Exception as error:  # one broken portfolio must not stop the others
                    self._record_failure(job.name, error)
                    has_ended, outage = True, error if isinstance(error, StoreError) else outage
                if not has_ended:
                    self._agenda.put_aside(job)
                    break
                self._agenda.end(job)
        except BaseException:
            self.close()
            raise
        if outage:
            self.close()
            raise outage
        return self._agenda.outcome()

    def close(self) -> None:
        self._agenda.clear()

    def _plan(self, cycle: Cycle) -> None:
        if not self._agenda.needs_plan(cycle):
            return
        snapshot = Snapshot(self._database, cycle.batch)

        with self._database.read() as connection:
            in_doubt = with_provisional_notices(connection, cycle.recent_from)

        def is_wanted(name: str) -> bool:
            return (self._only is None or name in self._only) and self._agenda.has_room_for(name)

        for due in claims.portfolios_with_work(self._database, snapshot, is_wanted, in_doubt):
            self._agenda.add(
                Job(due, cycle, self._advance(due.name, cycle, snapshot, due.name in in_doubt))
            )

    def _advance(self, name: str, cycle: Cycle, snapshot: Snapshot, is_in_doubt: bool) -> Steps:
        """`is_in_doubt` if it has a provisional exception, which may be settled by no new day."""
        while True:
            yield Step.BETWEEN_SAVES
            with claims.claim(self._database, name) as claim:
                if claim is None:
                    return False  # a replica is at work on it
                if claim.row.seen_batch > snapshot.batch:
                    return True  # a replica has already seen later prices
                row = claim.row
                changes = snapshot.changes(row.seen_batch, name, row.symbols)
                restate_from, reason = _restatement(claim, changes)
                if reason and not cycle.settled:
                    return False
                has_events = any(change.kind != "price" for change in changes)
                token, engine = self._engines.pop(name, ("", None))  # until its work is saved
                if engine is None or token != row.token or reason or has_events:
                    engine = claim.engine(snapshot, self._instruments, restate_from)
                ahead = prices_ahead(engine, snapshot)
                if not (cycle.settled or _is_one_complete_day(engine, ahead, snapshot, cycle)):
                    self._engines[name] = row.token, engine
                    return False

                work, exhausted = yield from self._compute(
                    claim, engine, cycle, snapshot, reason, len(ahead)
                )
                pending = any(days_ahead(engine, prices_ahead(engine, snapshot), snapshot))
                token, revised, news = row.token, False, []
                if work.ledger.days or reason or has_events or _is_about_to_go_live(claim, engine):
                    work = replace(work, status=engine.status())
                    with claim.writing() as connection:
                        token, published = claim.save(connection, work, pending, exhausted)
                        news = give_notice(
                            connection, claim, work, published.new_exceptions, cycle.recent_from
                        )
                    revised = published.is_material
                else:
                    claim.note(seen_batch=snapshot.batch, pending=pending, problem=None)
                    if is_in_doubt:
                        with claim.writing() as connection:
                            news = give_notice(connection, claim, work, (), cycle.recent_from)
            self._engines[name] = token, engine
            _announce(name, row.as_of, work, revised, news)
            if exhausted:
                return True

    def _compute(
        self,
        claim: Claim,
        engine: Engine,
        cycle: Cycle,
        snapshot: Snapshot,
        reason: str | None,
        ahead: int,
    ) -> Generator[Step, None, tuple[Work, bool]]:
        """Close days for a moment. Also says whether that was all of those that are ready.

        A restatement is saved whole or not at all, so that readers never see half of one.
        """
        after, closed = engine.as_of or dt.date.min, claim.row.as_of or dt.date.min
        total = engine.day_number + ahead - (engine.as_of is None)
        ledger, exhausted = Ledger(opening=engine.open_forecasts()), True
        snapshots: dict[int, SavedEngine] = {}
        began = lap = time.monotonic()
        for day in replay(engine, snapshot, max(cycle.cutoff, closed), max(cycle.last, closed)):
            ledger.days.append(day)
            snapshots = {n: s for n, s in snapshots.items() if states.is_kept(n, engine.day_number)}
            snapshots[engine.day_number] = engine.dump()
            self._observe(Timing(time.monotonic() - lap, day.refit_seconds))
            self._progress(claim.row.name, engine.day_number, total)
            if day.date < closed:
                yield Step.WITHIN_A_RESTATEMENT
            elif self._stop.is_set() or time.monotonic() - began > _SAVE_EVERY_SECONDS:
                exhausted = False
                break
            lap = time.monotonic()
        options = engine.portfolio.options
        return Work(after, snapshot.batch, options, ledger, snapshots, reason), exhausted

    def _record_failure(self, name: str, error: Exception) -> None:
        """While the store is down this fails too, which ends the pass."""
        expected = isinstance(error, StreamriskError)
        problem = redact(str(error) if expected else f"{type(error).__name__}: {error}")
        with claims.claim(self._database, name) as claim:
            if claim is not None and claim.row.problem != problem:
                claim.note(problem=problem, pending=True)
                log.error("%s: %s", name, problem, exc_info=None if expected else error)


def _is_about_to_go_live(claim: Claim, engine: Engine) -> bool:
    """The first replay was last saved on its final day, before that was known to be the end."""
    return not claim.row.live and engine.is_forecasting


def _is_one_complete_day(
    engine: Engine, ahead: PriceTable, snapshot: Snapshot, cycle: Cycle
) -> bool:
    """Or no day at all, among those that the cycle may close."""
    days = [day for day in islice(days_ahead(engine, ahead, snapshot), 2) if day.date <= cycle.last]
    return len(days) < 2 and all(is_complete(engine, close) for close in days)


def _restatement(claim: Claim, changes: list[Change]) -> tuple[dt.date, str | None]:
    """The first closed day that is out of date, and why."""
    row = claim.row
    late = [change for change in changes if change.date <= (row.as_of or dt.date.min)]
    if row.recompute:
        dates = [row.recompute_from or dt.date.min, *(change.date for change in late)]
        return min(dates), row.recompute
    if not late:
        return dt.date.max, None
    causes = [
        f"{title}: "
        + some_of(f"{change.subject} from {change.date}" for change in late if change.kind == kind)
        for kind, title in _CAUSES.items()
        if any(change.kind == kind for change in late)
    ]
    return late[0].date, "; ".join(causes)


def _announce(
    name: str, closed: dt.date | None, work: Work, revised: bool, news: list[Notice]
) -> None:
    days, about = work.ledger.days, {"portfolio": name}
    if revised:
        log.warning("%s: restated; %s", name, work.reason, extra=about)
    if new := [day for day in days if closed is None or day.date > closed]:
        span = f"{len(new)} days to " if len(new) > 1 else ""
        log.info("%s: closed %s%s", name, span, new[-1].date, extra=about)
    for notice in news[-_MOST_NEWS:]:
        log.warning("%s: %s", name, words.notice(notice), extra=about)
    if len(new) == 1:  # history is in the store; only news belongs in the log
        for each in new[0].exceptions:
            text = "%s: exception on %s, model %s, level %s: loss %.6g against VaR %.6g"
            log.warning(text, name, each.date, each.model, *each[2:5], extra=about)
        for flag in new[0].flags:
            subject = " ".join(filter(None, (flag.kind, flag.model, flag.symbol)))
            log.warning("%s: %s: %s", name, subject, flag.detail, extra=about)
