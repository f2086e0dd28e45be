"""One portfolio's close: claim it, gather the facts, ask for a plan, and carry the plan out."""

import datetime as dt
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from sqlalchemy import Connection

from streamrisk.analysis.latest_close import Analyses
from streamrisk.engine.engine import Engine
from streamrisk.engine.records import Ledger
from streamrisk.engine.replay import next_days, prices_ahead, replay
from streamrisk.pricing.kinds import Instruments
from streamrisk.progress import Progress
from streamrisk.rules.checkpoints import is_worth_saving
from streamrisk.rules.notices import Notice
from streamrisk.saved_state import SavedEngine
from streamrisk.service.close_analyses import Analysed, analyse, are_outdated, has_new_events
from streamrisk.service.close_log import log_close
from streamrisk.service.job_queue import Pausable, Pause
from streamrisk.service.notices import give_notice
from streamrisk.service.passes import ClosingPass, PassResult
from streamrisk.service.plan import DAYS_TO_LOOK_AHEAD, Advance, Facts, Restate, Wait, plan_close
from streamrisk.service.save_group import SaveGroup, Write
from streamrisk.service.telemetry import Observe, Timing
from streamrisk.store import claims
from streamrisk.store.analyses import Save
from streamrisk.store.breakdown import publish_breakdown
from streamrisk.store.claims import Claim, ClosedDays, OwnSave, WrittenStatus
from streamrisk.store.database import Database
from streamrisk.store.snapshot import Snapshot

_SAVE_EVERY_SECONDS = 2.0
_MOST_ENGINES_WITH_SAVED_BYTES = 2000
"""Those bytes are a fifth of an engine's memory. Beyond this, they are encoded again each day."""


class _CachedEngine(NamedTuple):
    engine: Engine
    token: str
    """The engine is good for as long as the portfolio's row has this token."""
    saved: OwnSave | None = None
    """The save that gave the row that token, if this process made it."""


@dataclass(frozen=True)
class Resources:
    """What every `PortfolioClose` of one process shares, from pass to pass."""

    database: Database
    instruments: Instruments
    analyses: Analyses
    observe: Observe
    progress: Progress
    is_stopping: Callable[[], bool]
    saves: SaveGroup
    """Where a new day waits to commit with those of other portfolios."""
    engines: dict[str, _CachedEngine] = field(default_factory=dict)
    """Each portfolio's engine at its latest saved close, so that a new day need not load it."""


class _Computed(NamedTuple):
    """What an engine has done under one claim."""

    engine: Engine
    previous: OwnSave | None
    """The save that the days follow on from, if this process made it."""
    days: ClosedDays
    is_caught_up: bool
    """Whether it has closed all that the plan allows, and has not just stopped to save."""
    state_before: SavedEngine | None
    """Its state before the last of the days, if the change in VaR is to be explained from that."""


class PortfolioClose:
    """Brings one portfolio up to date with the snapshot of one pass.

    Call `run` once, and give its generator to a `Job`.
    """

    def __init__(
        self,
        resources: Resources,
        name: str,
        closing_pass: ClosingPass,
        snapshot: Snapshot,
        has_provisional_notice: bool,
    ) -> None:
        self._resources, self._engines = resources, resources.engines
        self._name, self._pass, self._snapshot = name, closing_pass, snapshot
        self._has_provisional_notice = has_provisional_notice

    def run(self) -> Pausable:
        """Close all that is due. A backlog takes several saves, each under a claim of its own."""
        while True:
            result = yield from self._close_under_one_claim()
            if result is not PassResult.BUSY:
                return result
            yield Pause.BETWEEN_SAVES

    def _close_under_one_claim(self) -> Pausable:
        with claims.claim(self._resources.database, self._name) as claim:
            if claim is None:
                return PassResult.WAITING  # a replica is at work on it
            if claim.row.seen_batch > self._snapshot.batch:
                return PassResult.FINISHED  # a replica has already seen later prices
            plan = plan_close(self._gather_facts(claim))
            if isinstance(plan, Wait):
                return PassResult.WAITING
            computed = yield from self._carry_out(plan, claim)
            pending = bool(next_days(computed.engine, self._snapshot, 1))
            if write := self._prepare_what_has_changed(plan, claim, computed, pending):
                if (group := self._group) and computed.is_caught_up and isinstance(plan, Advance):
                    group.add(self._name, write)
                    return PassResult.FINISHED
                with claim.writing() as connection:
                    follow_up = write(connection)
            else:
                follow_up = self._mark_as_seen(claim, computed, pending)
        follow_up()  # on PostgreSQL, nothing was committed until the claim ended
        return PassResult.FINISHED if computed.is_caught_up else PassResult.BUSY

    @property
    def _group(self) -> SaveGroup | None:
        """On PostgreSQL a claim is a transaction, and so each portfolio commits by itself."""
        return self._resources.saves if self._resources.database.file else None

    def _gather_facts(self, claim: Claim) -> Facts:
        """Read what the plan depends on. Unless the portfolio is out of date, cache its engine."""
        row = claim.row
        facts = Facts(
            latest_close=row.as_of or dt.date.min,
            limits=self._pass.limits,
            feed_has_paused=self._pass.feed_has_paused,
            changes=tuple(self._snapshot.changes(row.seen_batch, row.name, row.symbols)),
            recompute=row.recompute,
            recompute_from=row.recompute_from,
            is_live=row.live,
        )
        if facts.is_out_of_date:
            return facts
        engine = self._cache_latest_engine(claim, facts)
        if not facts.feed_has_paused:
            facts = replace(facts, days_ahead=next_days(engine, self._snapshot, DAYS_TO_LOOK_AHEAD))
        return replace(facts, is_forecasting=engine.is_forecasting)

    def _cache_latest_engine(self, claim: Claim, facts: Facts) -> Engine:
        cached = self._engines.pop(self._name, None)
        lacks_events = has_new_events(self._resources.analyses, self._snapshot, claim.row)
        if cached is None or cached.token != claim.row.token or lacks_events:
            cached = _CachedEngine(self._load_engine(claim, before=dt.date.max), claim.row.token)
        elif facts.has_events:
            cached = cached._replace(engine=self._with_events(cached.engine, claim, facts))
        self._engines[self._name] = cached
        return cached.engine

    def _with_events(self, engine: Engine, claim: Claim, facts: Facts) -> Engine:
        """Tell an engine of its new events. It has to be loaded again to learn of any others."""
        is_parent = bool(engine.portfolio.options.children)
        if engine.as_of is None or is_parent or not facts.has_only_its_own_events:
            return self._load_engine(claim, before=dt.date.max)
        events = claim.events_after(self._snapshot, engine.as_of)
        engine.take_events(events, self._snapshot.instruments(self._resources.instruments))
        return engine

    def _load_engine(self, claim: Claim, before: dt.date) -> Engine:
        return claim.engine(self._snapshot, self._resources.instruments, before)

    def _carry_out(
        self, plan: Advance | Restate, claim: Claim
    ) -> Generator[Pause, None, _Computed]:
        if self._group and (isinstance(plan, Restate) or not claim.row.live):
            self._group.commit()  # the days of others are not to wait for long work
        # The engine is about to run ahead of the store, so it leaves the cache until the commit.
        if isinstance(plan, Restate):
            self._engines.pop(self._name, None)
            engine, previous = self._load_engine(claim, before=plan.since), None
        else:
            engine, _, previous = self._engines.pop(self._name)
            if previous and previous.state and not previous.state.pieces:
                previous = previous._replace(state=previous.state.with_pieces_of(engine.dump()))
        is_explained = self._name in self._resources.analyses.explained
        start = engine.dump() if is_explained and engine.as_of else None
        days, is_caught_up = yield from self._compute(plan, engine, claim.row.as_of or dt.date.min)
        state_before = None
        if is_explained and days.ledger.days:
            has_several = len(days.ledger.days) > 1
            state_before = days.checkpoints[engine.day_number - 1] if has_several else start
        return _Computed(engine, previous, days, is_caught_up, state_before)

    def _compute(
        self, plan: Advance | Restate, engine: Engine, latest_close: dt.date
    ) -> Generator[Pause, None, tuple[ClosedDays, bool]]:
        """Step the engine until the plan allows no more days, or it is time to save, and say which.

        A restatement is saved whole or not at all, so that readers never see half of one.
        """
        resources, snapshot = self._resources, self._snapshot
        after, ledger = engine.as_of or dt.date.min, Ledger(opening=engine.open_forecasts())
        final_day_number = _final_day_number(engine, snapshot)
        checkpoints: dict[int, SavedEngine] = {}
        is_caught_up = True
        began = day_began = time.monotonic()
        for day in replay(engine, snapshot, plan.limits):
            ledger.days.append(day)
            checkpoints = _with_checkpoint_of(engine, checkpoints)
            resources.observe(Timing(time.monotonic() - day_began, day.refit_seconds))
            resources.progress(self._name, engine.day_number, final_day_number)
            if day.date < latest_close:
                yield Pause.WITHIN_A_RESTATEMENT
            elif resources.is_stopping() or time.monotonic() - began > _SAVE_EVERY_SECONDS:
                is_caught_up = False
                break
            day_began = time.monotonic()
        reason = plan.reason if isinstance(plan, Restate) else None
        options = engine.portfolio.options
        return ClosedDays(after, snapshot.batch, options, ledger, checkpoints, reason), is_caught_up

    def _prepare_what_has_changed(
        self, plan: Advance | Restate, claim: Claim, computed: _Computed, pending: bool
    ) -> Write | None:
        if computed.days.ledger.days or isinstance(plan, Restate) or plan.must_save:
            return self._prepare_to_save(claim, computed, pending)
        if are_outdated(self._resources.analyses, self._snapshot, claim.row):
            return self._prepare_to_save_analyses(claim, computed, pending)
        return None

    def _analyse(self, claim: Claim, computed: _Computed) -> Analysed:
        analyses = self._resources.analyses
        return analyse(analyses, self._snapshot, claim, computed.engine, computed.state_before)

    def _prepare_to_save(self, claim: Claim, computed: _Computed, pending: bool) -> Write:
        """Compute what is left to compute, so that no lock is held for it on SQLite."""
        engine, previous, days, is_caught_up, _ = computed
        status = engine.status()
        # A portfolio goes live when its first replay has reached both a forecast and the present.
        is_forecasting = status is not None and not status.models[0].returns_needed
        live = is_forecasting and (claim.row.live or is_caught_up)
        parts = engine.breakdown(self._snapshot) if live else []
        # Part of the way through a backlog, nobody would have the time to read them.
        analysed = self._analyse(claim, computed) if is_caught_up or not pending else Analysed()
        written = WrittenStatus.of(status) if status else None

        def write(connection: Connection) -> Callable[[], None]:
            """Write the days, the portfolio's status and the notices."""
            saved, published = claim.save(
                connection,
                days,
                written,
                previous,
                pending=pending,
                live=live,
                analyses_key=analysed.key,
            )
            publish_breakdown(connection, self._name, parts, days.after, engine.as_of, days.reason)
            save = Save(self._name, days.after, engine.as_of, published.revision, days.reason)
            analysed.publish(connection, save)
            news = give_notice(
                connection, claim, days, published.new_exceptions, self._pass.recent_from
            )
            cached = _CachedEngine(engine, saved.token, saved)
            return partial(self._follow_up, claim, cached, days, published.is_material, news)

        return write

    def _prepare_to_save_analyses(self, claim: Claim, computed: _Computed, pending: bool) -> Write:
        """Make the latest close's analyses again, and leave its day and its status as they are."""
        engine, previous, days, *_ = computed
        analysed = self._analyse(claim, computed)

        def write(connection: Connection) -> Callable[[], None]:
            token = claim.mark_as_analysed(connection, days.batch, pending, analysed.key)
            save = Save(self._name, days.after, engine.as_of, claim.row.revision)
            analysed.publish(connection, save)
            news = give_notice(connection, claim, days, (), self._pass.recent_from)
            cached = _CachedEngine(engine, token, previous and previous._replace(token=token))
            return partial(self._follow_up, claim, cached, days, False, news)

        return write

    def _mark_as_seen(self, claim: Claim, computed: _Computed, pending: bool) -> Callable[[], None]:
        """Record that the snapshot has closed no day. It may still settle a provisional notice."""
        claim.mark_as_seen(self._snapshot.batch, pending)
        news = []
        if self._has_provisional_notice:
            with claim.writing() as connection:
                news = give_notice(connection, claim, computed.days, (), self._pass.recent_from)
        cached = _CachedEngine(computed.engine, claim.row.token, computed.previous)
        return partial(self._follow_up, claim, cached, computed.days, False, news)

    def _follow_up(
        self,
        claim: Claim,
        cached: _CachedEngine,
        days: ClosedDays,
        is_restated: bool,
        news: list[Notice],
    ) -> None:
        """Keep the engine for the next day, and log what has been committed."""
        saved = cached.saved
        if saved and saved.state and len(self._engines) >= _MOST_ENGINES_WITH_SAVED_BYTES:
            cached = cached._replace(saved=saved._replace(state=saved.state.without_pieces()))
        self._engines[self._name] = cached
        log_close(self._name, claim.row.as_of, days, is_restated, news)


def _final_day_number(engine: Engine, snapshot: Snapshot) -> int:
    """Estimate, for a progress bar, the number of the last day that has prices."""
    latest = -1 if engine.as_of is None else engine.day_number
    return latest + len(prices_ahead(engine, snapshot))


def _with_checkpoint_of(engine: Engine, earlier: dict[int, SavedEngine]) -> dict[int, SavedEngine]:
    """Add the engine's state to the checkpoints, and drop those that the store would not keep."""
    latest = engine.day_number
    kept = {number: state for number, state in earlier.items() if is_worth_saving(number, latest)}
    return kept | {latest: engine.dump()}
