"""What people go on being told of an exception."""

import datetime as dt
import math

import pytest

from streamrisk.engine.records import Day, ExceptionRecord, MissingPrices
from streamrisk.rules import notices
from streamrisk.rules.notices import AlertingVar, NearbyDays, Notice

THEN, NOW = (dt.datetime(2020, 1, day, tzinfo=dt.UTC) for day in (15, 16))


def day(number):
    return dt.date(2020, 1, number)


DAY = day(14)


def notice(news, noticed_at=THEN, loss=1500.0, restated_loss=None):
    return {DAY: Notice(DAY, news, noticed_at, loss, 1000.0, "A", [], 0.0, restated_loss)}


def test_the_current_exceptions_are_those_of_the_var_that_alerts():
    exceptions = [
        ExceptionRecord(model, day(17), level, loss, 10.0, 12.0, None, [{"symbol": "A"}])
        for model, level, loss in [("first", 0.99, 20), ("first", 0.95, 21), ("second", 0.99, 22)]
    ]
    closed = Day(day(17), exceptions=exceptions, missing=MissingPrices(["B"], 3.0, missing_days=2))
    new = {day(17): Notice(day(17), "provisional", NOW, 20, 10.0, "A", ["B"], 23.0)}
    told, alerting = notice("provisional"), AlertingVar("first", 0.99)
    assert notices.current_exceptions(told, DAY, [closed], alerting, NOW) == told | new
    assert notices.current_exceptions(told, day(13), [closed], alerting, NOW) == new


@pytest.mark.parametrize(
    ("told", "is_new", "recent_from", "is_after_an_edit", "is_due"),
    [
        (notice("provisional"), False, day(20), False, True),
        (notice("confirmed"), True, DAY, True, False),
        (notice("old"), True, DAY, True, False),
        ({}, True, day(20), False, True),
        ({}, False, DAY, True, True),
        ({}, False, day(15), True, False),
        ({}, False, DAY, False, False),
    ],
)
def test_which_are_judged(told, is_new, recent_from, is_after_an_edit, is_due):
    current, new_dates = notice("provisional", NOW), [DAY] if is_new else []
    due = notices.due_to_be_judged(told, current, new_dates, recent_from, is_after_an_edit)
    assert due == ([current[DAY]] if is_due else [])


@pytest.mark.parametrize(
    ("told", "loss", "judged", "is_resent", "kept", "is_told"),
    [
        (notice("confirmed"), 1504, None, False, notice("confirmed"), False),
        (notice("confirmed"), 1506, None, True, notice("confirmed", restated_loss=1506), False),
        (notice("old", restated_loss=1600), 1500, None, False, notice("old"), False),
        (
            notice("provisional"),
            1600,
            "provisional",
            False,
            notice("provisional", THEN, 1600),
            False,
        ),
        (notice("provisional"), 1600, "confirmed", False, notice("confirmed", NOW, 1600), True),
        ({}, 1500, "old", False, notice("old", NOW), True),
        ({}, 1500, None, False, {}, False),
        (notice("provisional"), 1500, None, False, {}, False),
        # The exception has gone.
        (notice("confirmed"), None, None, False, {}, False),
        (notice("confirmed"), None, None, True, notice("confirmed"), False),
        (notice("provisional"), None, None, True, {}, False),
        (notice("old"), None, None, True, {}, False),
    ],
)
def test_which_are_kept(told, loss, judged, is_resent, kept, is_told):
    current = notice("provisional", NOW, loss) if loss else {}
    assert notices.notices_to_keep(told, current, {DAY: judged}, NOW, is_resent) == kept
    assert notices.with_something_new(told, kept) == ([kept[DAY]] if is_told else [])


@pytest.mark.parametrize(
    ("without_prices", "after_a_missing_day", "exceptions", "loss"),
    [
        ([14], [], [14], 4 + 8),
        ([13], [], [12, 14], 2 + 4),
        ([13, 14, 15], [], [14], 2 + 4 + 8 + 16),
        ([14, 15, 16], [], [14], None),
        ([12, 13, 14], [], [14], None),
        ([14], [14], [14], None),
        ([13, 14], [], [13, 14], None),
    ],
)
def test_the_loss_over_a_gap(without_prices, after_a_missing_day, exceptions, loss):
    pnl = {day(12): -1.0, day(13): -2.0, day(14): -4.0, day(15): -8.0, day(16): -16.0}
    dates = (set(map(day, each)) for each in (without_prices, after_a_missing_day, exceptions))
    assert notices.loss_over_gap(DAY, NearbyDays(pnl, *dates)) == loss


@pytest.mark.parametrize(
    ("moves", "amounts", "loss"),
    [
        ({"A": 0.5}, {"A": 100, "B": 300}, 50),
        ({"A": 0.5, "EURUSD": 0.25}, {"A": 100, "B": 300}, 150),
        ({"A": 0.5}, {}, math.inf),
    ],
)
def test_the_loss_from_false_moves(moves, amounts, loss):
    assert notices.loss_from_false_moves(moves, amounts) == loss
