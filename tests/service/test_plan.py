"""Whether a portfolio waits, advances or restates."""

import datetime as dt
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrisk.engine.replay import DayAhead, Limits
from streamrisk.service.plan import Advance, Facts, Restate, Wait, plan_close
from streamrisk.store.snapshot import Change

MON, TUE, WED, THU, FRI = WEEK = [dt.date(2018, 12, day) for day in range(17, 22)]
ANY_DAY = Limits(cutoff=THU)
UP_TO_THURSDAY, UP_TO_WEDNESDAY = Limits(THU, last=THU), Limits(WED, last=WED)
PAUSED = Facts(latest_close=WED, limits=ANY_DAY, feed_has_paused=True)
BUSY = replace(PAUSED, feed_has_paused=False)
NEW_PRICE, CORRECTION = Change(THU, "price", "SPX"), Change(WED, "price", "SPX")
CORRECTED = "late or changed prices: SPX from 2018-12-19"
COMPLETE, INCOMPLETE = (DayAhead(THU, True),), (DayAhead(THU, False),)
BACKLOG = (DayAhead(THU, True), DayAhead(FRI, True))

CASES = {
    "a correction": (replace(PAUSED, changes=(CORRECTION,)), Restate(WED, CORRECTED, ANY_DAY)),
    "late changes of several kinds": (
        replace(PAUSED, changes=(Change(MON, "positions", "macro"), CORRECTION, NEW_PRICE)),
        Restate(MON, f"{CORRECTED}; late or changed positions: macro from 2018-12-17", ANY_DAY),
    ),
    "an edit of all history": (
        replace(PAUSED, recompute="edited", changes=(CORRECTION,)),
        Restate(dt.date.min, "edited", ANY_DAY),
    ),
    "an edit from before a correction": (
        replace(PAUSED, recompute="edited", recompute_from=TUE, changes=(CORRECTION,)),
        Restate(TUE, "edited", ANY_DAY),
    ),
    "an edit from after a correction": (
        replace(
            PAUSED, recompute="edited", recompute_from=TUE, changes=(Change(MON, "split", "A"),)
        ),
        Restate(MON, "edited", ANY_DAY),
    ),
    "a rebuild closes again what closed before its cut-off": (
        replace(PAUSED, recompute="rebuilt", limits=Limits(TUE, last=dt.date.min)),
        Restate(dt.date.min, "rebuilt", UP_TO_WEDNESDAY),
    ),
    "busy, a correction": (replace(BUSY, changes=(CORRECTION,), days_ahead=COMPLETE), Wait()),
    "busy, an edit": (replace(BUSY, recompute="edited"), Wait()),
    "a backlog": (replace(PAUSED, changes=(NEW_PRICE,), days_ahead=BACKLOG), Advance(ANY_DAY)),
    "an incomplete day": (replace(PAUSED, days_ahead=INCOMPLETE), Advance(ANY_DAY)),
    "the first prices": (
        replace(PAUSED, latest_close=dt.date.min, changes=(CORRECTION,)),
        Advance(ANY_DAY),
    ),
    "busy, no day": (BUSY, Advance(ANY_DAY)),
    "busy, one complete day": (replace(BUSY, days_ahead=COMPLETE), Advance(ANY_DAY)),
    "busy, an incomplete day past its cut-off": (replace(BUSY, days_ahead=INCOMPLETE), Wait()),
    "busy, a backlog": (replace(BUSY, days_ahead=BACKLOG), Wait()),
    "busy, a complete day and part of the next": (
        replace(BUSY, days_ahead=(*COMPLETE, DayAhead(FRI, False))),
        Wait(),
    ),
    "busy, a second day that may not close yet": (
        replace(BUSY, days_ahead=BACKLOG, limits=UP_TO_THURSDAY),
        Advance(UP_TO_THURSDAY),
    ),
    "busy, an incomplete day that may not close yet": (
        replace(BUSY, days_ahead=INCOMPLETE, limits=UP_TO_WEDNESDAY),
        Advance(UP_TO_WEDNESDAY),
    ),
    "a position for a later day": (
        replace(PAUSED, changes=(Change(FRI, "positions", "macro"),)),
        Advance(ANY_DAY, must_save=True),
    ),
    "the end of a first replay": (replace(PAUSED, is_live=False), Advance(ANY_DAY, must_save=True)),
    "too little history": (replace(PAUSED, is_live=False, is_forecasting=False), Advance(ANY_DAY)),
}


@pytest.mark.parametrize("case", CASES)
def test_the_plan_for(case):
    facts, plan = CASES[case]
    assert plan_close(facts) == plan


dates = st.sampled_from(WEEK)
kinds = st.sampled_from(["price", "withdrawal", "split", "positions", "actual", "hypothetical"])
changes = st.lists(st.builds(Change, dates, kinds, st.just("SPX")), max_size=3)


@st.composite
def any_facts(draw):
    latest_close = draw(st.sampled_from([dt.date.min, MON, TUE, WED]))
    later = [date for date in WEEK if date > latest_close][: draw(st.integers(0, 2))]
    return Facts(
        latest_close,
        Limits(draw(dates), last=draw(st.sampled_from([dt.date.max, dt.date.min, *WEEK]))),
        feed_has_paused=draw(st.booleans()),
        changes=tuple(sorted(draw(changes))),
        recompute=draw(st.sampled_from([None, None, "edited"])),
        recompute_from=draw(st.none() | dates),
        is_live=draw(st.booleans()),
        is_forecasting=draw(st.booleans()),
        days_ahead=tuple(DayAhead(date, draw(st.booleans())) for date in later),
    )


@given(any_facts())
def test_a_restatement_covers_every_closed_day_from_the_earliest_change(facts):
    plan = plan_close(replace(facts, feed_has_paused=True))
    for change in facts.changes:
        if change.date <= facts.latest_close:
            assert isinstance(plan, Restate)
            assert plan.since <= change.date
            assert plan.reason
            assert plan.limits.allow(facts.latest_close, is_complete=False)


@given(any_facts())
def test_nothing_but_one_complete_day_closes_while_prices_arrive(facts):
    plan = plan_close(replace(facts, feed_has_paused=False))
    assert not isinstance(plan, Restate)
    if isinstance(plan, Advance):
        closing = [day for day in facts.days_ahead if plan.limits.allow(*day)]
        assert [day.is_complete for day in closing] in ([], [True])


@given(any_facts())
def test_the_plan_does_not_depend_on_facts_that_the_closer_leaves_unread(facts):
    gathered = facts
    if facts.is_out_of_date:
        gathered = replace(facts, days_ahead=(), is_forecasting=True)
    elif facts.feed_has_paused:
        gathered = replace(facts, days_ahead=())
    assert plan_close(gathered) == plan_close(facts)
