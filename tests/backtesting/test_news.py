"""The rule for which exceptions are news."""

import datetime as dt
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrisk.backtesting.news import Breach, first_recent_day, news_of

TODAY = dt.date(2018, 2, 12)
RECENT_FROM = first_recent_day(TODAY, 7)


@pytest.mark.parametrize(
    ("days_ago", "facts", "when_live", "in_a_first_replay"),
    [
        # Its age alone decides, when every price is in.
        (-1, {}, "confirmed", "confirmed"),
        (0, {}, "confirmed", "confirmed"),
        (7, {}, "confirmed", "confirmed"),
        (8, {}, "old", None),
        (900, {}, "old", None),
        # A missing price matters only if it could bring the loss of 70 within the VaR of 25.
        (0, {"could_gain": 44}, "confirmed", "confirmed"),
        (0, {"could_gain": 45}, "provisional", "provisional"),
        (8, {"could_gain": 44}, "old", None),
        (8, {"could_gain": 45}, "provisional", None),
        # Later prices can show that the loss stands, though the missing one never comes.
        (1, {"could_gain": 90, "loss_over_gap": 26}, "confirmed", "confirmed"),
        (1, {"could_gain": 90, "loss_over_gap": 25}, "provisional", "provisional"),
        (1, {"could_gain": 90, "loss_over_gap": -12}, "provisional", "provisional"),
        (1, {"could_gain": 10, "loss_over_gap": -12}, "confirmed", "confirmed"),
        (9, {"could_gain": 90, "loss_over_gap": 26}, "old", None),
        # A history that is half sent.
        (3, {"false_move": 45, "loss_over_gap": 70}, "provisional", "provisional"),
        (3, {"false_move": 44}, "confirmed", "confirmed"),
        (3, {"false_move": 30, "could_gain": 30}, "provisional", "provisional"),
        (0, {"is_outdated": True}, "provisional", "provisional"),
    ],
)
def test_the_table_of_cases(days_ago, facts, when_live, in_a_first_replay):
    breach = Breach(TODAY - dt.timedelta(days_ago), loss=70, var=25, **facts)
    assert news_of(breach, RECENT_FROM, is_first_replay=False) == when_live
    assert news_of(breach, RECENT_FROM, is_first_replay=True) == in_a_first_replay


amounts = st.floats(0.01, 1e6)


@given(st.integers(-1, 20), amounts, amounts, amounts, st.none() | amounts, st.booleans())
def test_no_recent_day_is_silent_and_no_old_one_pages(days_ago, var, excess, gain, over_gap, first):
    breach = Breach(TODAY - dt.timedelta(days_ago), var + excess, var, gain, over_gap)
    news = news_of(breach, RECENT_FROM, first)
    with_every_price = news_of(replace(breach, could_gain=0), RECENT_FROM, first)
    if days_ago <= 7:
        assert (news in ("confirmed", "provisional"), with_every_price) == (True, "confirmed")
    else:
        assert "confirmed" not in (news, with_every_price)
