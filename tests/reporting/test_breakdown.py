"""How a breakdown is written for people."""

import datetime as dt

from streamrisk.engine.records import BreakdownRecord
from streamrisk.reporting import breakdown


def lines_of(*parts):
    close = dt.date(2020, 1, 6)
    records = [BreakdownRecord(close, 0.99, "child", *part, "default") for part in parts]
    return breakdown.tables(records, 0.99, 8)["child"]


def test_all_figures_have_the_decimals_of_the_largest():
    lines = lines_of(("a", 1656.2, 2000, 1656.0, 2100), ("b", 475.6, 600, 900, 999.4))
    assert lines == [
        ("a", ["1,656", "2,000", "1,656", "2,100", "0"], True),
        ("b", ["476", "600", "900", "999", "424"], True),
        ("Total", ["2,132", "2,600", "2,556", "3,099", "424"], False),
    ]
    assert not breakdown.has_dashes(lines)


def test_a_small_book_keeps_its_digits_and_a_flat_one_has_none():
    small = lines_of(("a", 0.5, 0.75, 0.5025, 0.8))[0]
    assert small.figures == ["0.5000", "0.7500", "0.5025", "0.8000", "0.0025"]
    flat = lines_of(("a", -1e-13, 1e-13, None, None))
    assert flat[0].figures == ["0", "0", "–", "–", "–"]
    assert breakdown.has_dashes(flat)
