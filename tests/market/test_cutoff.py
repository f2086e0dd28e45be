import datetime as dt

import pytest

from streamrisk.config.sections import CloseSettings
from streamrisk.market.calendars import last_session
from streamrisk.market.cutoff import last_cutoff, latest_date_on_earth

at = dt.datetime.fromisoformat


@pytest.mark.parametrize(
    ("time", "now", "passed"),
    [
        ("18:30", "2024-01-10T23:29Z", "2024-01-09"),
        ("18:30", "2024-01-10T23:30Z", "2024-01-10"),
        ("18:30", "2024-07-10T22:30Z", "2024-07-10"),
        ("18:30", "2024-07-11T03:00Z", "2024-07-10"),
        # 01:30 comes twice on this day. A cut-off that has passed stays passed.
        ("01:30", "2024-11-03T05:30Z", "2024-11-03"),
        ("01:30", "2024-11-03T06:10Z", "2024-11-03"),
        # 02:30 never comes on this one.
        ("02:30", "2024-03-10T07:30Z", "2024-03-10"),
    ],
)
def test_cut_offs_follow_the_local_clock(time, now, passed):
    close = CloseSettings(time=time, timezone="America/New_York")
    assert str(last_cutoff(close, at(now))) == passed


@pytest.mark.parametrize("now", ["2024-01-13T23:59Z", "2024-01-14T23:59Z", "2024-01-15T12:00Z"])
def test_nothing_falls_due_over_a_weekend(now):
    assert str(last_session([None], last_cutoff(CloseSettings(), at(now)))) == "2024-01-12"


@pytest.mark.parametrize(
    ("calendars", "day", "session"),
    [
        (["XNYS"], "2024-01-15", "2024-01-12"),  # Martin Luther King Jr. Day
        (["XNYS", "XLON"], "2024-01-15", "2024-01-15"),
        (["XNYS"], "2001-09-14", "2001-09-10"),
        (["XTKS"], "1990-01-06", "1990-01-05"),  # before the calendar's first year
        (["24/7"], "2024-01-14", "2024-01-14"),
    ],
)
def test_what_is_due_follows_the_calendars(calendars, day, session):
    assert str(last_session(calendars, dt.date.fromisoformat(day))) == session


def test_tomorrow_has_already_begun_in_the_east():
    assert str(latest_date_on_earth(at("2024-01-10T09:59Z"))) == "2024-01-10"
    assert str(latest_date_on_earth(at("2024-01-10T10:00Z"))) == "2024-01-11"
