"""When a record that was computed again has changed, and when that matters."""

import datetime as dt

import pytest

from streamrisk.engine.records import DayRecord, DeskPnlRecord, ForecastRecord
from streamrisk.rules.revisions import RecordChange, change_in

MONDAY, TUESDAY, WEDNESDAY = (dt.date(2020, 1, day) for day in (6, 7, 8))
SCORE = {"date": TUESDAY, "pnl": -500.0, "exception": 0, "pit": 0.1}
OPEN = ForecastRecord("m", MONDAY, None, 0.99, 1000.0, 1200.0, None, None, None, 1, 1, 1, MONDAY)
SCORED = OPEN._replace(**SCORE)
DESK = DeskPnlRecord("m", TUESDAY, 0.99, "actual", -500.0, 1000.0, 0)
DAY = DayRecord(TUESDAY, -500.0, 1e6, None, {})


@pytest.mark.parametrize(
    ("published", "edit", "change"),
    [
        (OPEN, {}, "NONE"),
        (OPEN, SCORE, "SCORED"),
        (OPEN, SCORE | {"var": 1004.0}, "IMMATERIAL"),
        (OPEN, {"var": 1006.0}, "MATERIAL"),
        (OPEN, {"es": 1194.5}, "MATERIAL"),
        (SCORED, {"pnl": -504.0, "pit": 0.09}, "IMMATERIAL"),
        (SCORED, {"pnl": -506.0}, "MATERIAL"),
        (SCORED, {"exception": 1}, "MATERIAL"),
        (SCORED, {"date": WEDNESDAY}, "MATERIAL"),
        (SCORED, dict.fromkeys(SCORE), "MATERIAL"),
        (SCORED, {"var_error": 100.0}, "IMMATERIAL"),
        (DESK, {"pnl": -504.0, "var": 996.0}, "IMMATERIAL"),
        (DESK, {"pnl": -506.0}, "MATERIAL"),
        (DESK, {"var": 994.0}, "MATERIAL"),
        (DESK, {"exception": 1}, "MATERIAL"),
        (DAY, {"value": 2e6}, "IMMATERIAL"),
        (DAY, None, "MATERIAL"),
    ],
)
def test_the_change_in_a_record(published, edit, change):
    computed = None if edit is None else published._replace(**edit)
    assert change_in(published, computed) is RecordChange[change]
