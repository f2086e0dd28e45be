"""A holding's figures survive being stored short, in an export and in the view alike."""

import datetime as dt

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import insert

from streamrisk.market.positions import Holding
from streamrisk.reporting import words
from streamrisk.store.database import Database
from streamrisk.store.forms.holdings import in_full, shortened
from streamrisk.store.tables import holding_rows

LINES = {
    "share": [30.0, 7.0, 105.0, 0.5, 15.0, None, None, None],
    "future": [2.0, 2500.0, 0.0, 0.0, 100.0, None, None, None],
    "bond": [1e6, 99.0, 990e3, 0.9, None, None, None, 812.5],
    "put": [-1.0, 5.0, -500.0, -0.1, 40.0, -0.3, -210.0, None],
    "cash": [5.0, 1.0, 5.0, 0.1, None, None, None, None],
    "worthless": [5.0, 0.0, 0.0, 0.0, None, None, None, None],
    "unpriced": [5.0, None, None, None, None, None, None, None],
}


@given(st.lists(st.none() | st.sampled_from([0.0, 1.0, -2.0, 0.1, 3e7]), min_size=8, max_size=8))
def test_shortening_loses_nothing(figures):
    assert in_full(shortened({"X": figures})["X"]) == figures


def test_the_view_and_the_export_give_every_figure(any_desk):
    any_desk.do("run", "--once")
    stored = shortened(LINES)
    assert [len(stored[name]) for name in ("share", "future", "bond", "put")] == [4, 5, 8, 7]
    row = {"portfolio": "macro", "date": dt.date(2020, 1, 6), "revision": 0, "lines": stored}
    with Database(any_desk.settings.store.url) as database, database.write() as connection:
        connection.execute(insert(holding_rows), row)
    assert {row[2]: list(row[3:]) for row in any_desk.sql("SELECT * FROM holdings")} == LINES
    exported = any_desk.export("holdings").set_index("symbol").iloc[:, 2:].astype(object)
    assert exported.where(exported.notna(), None).T.to_dict("list") == LINES


@pytest.mark.parametrize(
    ("held", "columns"),
    [
        (["share", "future", "cash"], []),
        (["bond"], ["DV01"]),
        (["share", "put"], ["Delta", "Gamma", "Vega"]),
    ],
)
def test_only_a_book_that_has_sensitivities_shows_them(held, columns):
    assert words.sensitivities_of([Holding(name, *LINES[name]) for name in held]) == columns
