"""Closes each portfolio's days, and restates those whose prices or events have changed."""

import datetime as dt
import logging
import threading
import time
from collections.abc import Container
from dataclasses import dataclass, replace
from itertools import islice

from streamrisk.config.secrets import redact
from streamrisk.engine.engine import Engine
from streamrisk.engine.portfolio import Kinds
from streamrisk.engine.progress import Progress
from streamrisk.engine.records import Ledger
from streamrisk.engine.replay import days_ahead, is_complete, prices_ahead, replay
from streamrisk.errors import StreamriskError, some_of
from streamrisk.market.prices import PriceTable
from streamrisk.saved_state import SavedEngine
from streamrisk.service.telemetry import Observe, Timing
from streamrisk.store import claims, states
from streamrisk.store.claims import Claim, Work
from streamrisk.store.database import Database, StoreError
from streamrisk.store.snapshot import Change, Snapshot

log = logging.getLogger(__name__)

_SAVE_EVERY_SECONDS = 2.0
_CAUSES = {
    "price": "late or changed prices",
    "withdrawal": "withdrawn prices",
    "split": "late or changed splits",
    "positions": "late or changed positions",
    "actual": "late or changed actual P&L",
    "hypothetical": "late or changed hypothetical P&L",
}


@dataclass(frozen=True)
class Cycle:
    """What one pass over the portfolios may do."""

    snapshot: Snapshot
    cutoff: dt.date
    """Incomplete days close up to this date."""
    settled: bool = True
    """If not, more prices are on their way: close a single complete day, and leave the rest."""
    new_days: bool = True
    """If not, only days that were closed before are computed."""


class Closer:
    def __init__(
        self,
        database: Database,
        kinds: Kinds,
        observe: Observe,
        progress: Progress,
        stop: threading.Event,
    ) -> None:
        self._database, self._kinds, self._observe = database, kinds, observe
        self._progress, self._stop = progress, stop
        self._engines: dict[str, tuple[str, Engine]] = {}

    def run(self, cycle: Cycle, only: Container[str] | None = None) -> bool:
        """One pass. Says whether it left nothing to come back to."""
        finished, outage = True, None
        for name in claims.portfolios_with_work(self._database, cycle.snapshot):
            if self._stop.is_set():
                return False
            if only is not None and name not in only:
                continue
            try:
                finished &= self._advance(name, cycle)
            except Exception as error:  # one broken portfolio must not stop the others
                self._record_failure(name, error)
                outage = error if isinstance(error, StoreError) else outage
        if outage:
            raise outage
        return finished

    def _advance(self, name: str, cycle: Cycle) -> bool:
        while not self._stop.is_set():
            with claims.claim(self._database, name) as claim:
                if claim is None:
                    return False  # a replica is at work on it
                if claim.row.seen_batch > cycle.snapshot.batch:
                    return True  # a replica has already seen later prices
                row, snapshot = claim.row, cycle.snapshot
                changes = snapshot.changes(row.seen_batch, name, row.symbols)
                restate_from, reason = _restatement(claim, changes)
                if reason and not cycle.settled:
                    return False
                has_events = any(change.kind != "price" for change in changes)
                token, engine = self._engines.pop(name, ("", None))  # until its work is saved
                if engine is None or token != row.token or reason or has_events:
                    engine = claim.engine(snapshot, self._kinds, restate_from)
                ahead = prices_ahead(engine, snapshot)
                if not (cycle.settled or _is_one_complete_day(engine, ahead, snapshot)):
                    self._engines[name] = row.token, engine
                    return False

                work, exhausted = self._compute(claim, engine, cycle, reason, len(ahead))
                if work is None:
                    return False
                pending = any(days_ahead(engine, prices_ahead(engine, snapshot), snapshot))
                if work.ledger.days or reason or has_events or _is_about_to_go_live(claim, engine):
                    work = replace(work, standing=engine.standing())
                    token, revised = claim.save(work, snapshot.batch, pending, exhausted)
                else:
                    token, revised = row.token, False
                    claim.note(seen_batch=snapshot.batch, pending=pending, problem=None)
            self._engines[name] = token, engine
            _announce(name, row.as_of, work, revised)
            if exhausted:
                return True
        return False

    def _compute(
        self, claim: Claim, engine: Engine, cycle: Cycle, reason: str | None, ahead: int
    ) -> tuple[Work | None, bool]:
        """Close days for a moment. Also says whether that was all of those that are ready.

        A restatement is saved whole or not at all, so that readers never see half of one.
        """
        after, closed = engine.as_of or dt.date.min, claim.row.as_of or dt.date.min
        total = engine.day_number + ahead - (engine.as_of is None)
        ledger, exhausted = Ledger(opening=engine.open_forecasts()), True
        snapshots: dict[int, SavedEngine] = {}
        began = lap = time.monotonic()
        last = dt.date.max if cycle.new_days else closed
        for day in replay(engine, cycle.snapshot, max(cycle.cutoff, closed), last):
            ledger.days.append(day)
            snapshots = {n: s for n, s in snapshots.items() if states.is_kept(n, engine.day_number)}
            snapshots[engine.day_number] = engine.dump()
            self._observe(Timing(time.monotonic() - lap, day.refit_seconds))
            self._progress(claim.row.name, engine.day_number, total)
            lap = time.monotonic()
            if day.date < closed:
                if self._stop.is_set():
                    return None, False
            elif self._stop.is_set() or lap - began > _SAVE_EVERY_SECONDS:
                exhausted = False
                break
        return Work(after, engine.portfolio.recipe, ledger, snapshots, reason), exhausted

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


def _is_one_complete_day(engine: Engine, ahead: PriceTable, snapshot: Snapshot) -> bool:
    """Or no day at all."""
    days = list(islice(days_ahead(engine, ahead, snapshot), 2))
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


def _announce(name: str, closed: dt.date | None, work: Work, revised: bool) -> None:
    days, about = work.ledger.days, {"portfolio": name}
    if revised:
        log.warning("%s: restated; %s", name, work.reason, extra=about)
    if new := [day for day in days if closed is None or day.date > closed]:
        span = f"{len(new)} days to " if len(new) > 1 else ""
        log.info("%s: closed %s%s", name, span, new[-1].date, extra=about)
    if len(new) == 1:  # history is in the store; only news belongs in the log
        for each in new[0].exceptions:
            text = "%s: exception on %s, model %s, level %s: loss %.6g against VaR %.6g"
            log.warning(text, name, each.date, each.model, *each[2:5], extra=about)
        for flag in new[0].flags:
            subject = " ".join(filter(None, (flag.kind, flag.model, flag.symbol)))
            log.warning("%s: %s: %s", name, subject, flag.detail, extra=about)
