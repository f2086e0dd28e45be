"""Clean prices, damaged at random: the clean figures come back, or a flag names the cause."""

from functools import cache

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from streamrisk.feeds.demo import demo_prices
from tests.desk import to_frame
from tests.engine.books import flags, run, var

MODELS = ("uncalibrated", "ewma", "historical")
OPTIONS = {"min_history": 250, "window": 250, "refit_every": 25, "scenarios": 4096}
WEIGHTS = ({"SPX": 0.6, "NASDAQ": 0.4}, {"SPX": -1, "NASDAQ": -1}, {"SPX": 1, "NASDAQ": -0.6})
TOLERANCE = 0.25
"""Of VaR, on every day that has no flag. Lost prices are lost information, so it is not zero."""

books = st.tuples(st.sampled_from([0, 700, 1400, 2000]), st.sampled_from(range(len(WEIGHTS))))
days, symbols = st.integers(150, 290), st.sampled_from(["SPX", "NASDAQ"])
quick = settings(max_examples=15)


@cache
def clean_prices(start):
    return to_frame(demo_prices())[["SPX", "NASDAQ"]].dropna().iloc[start : start + 310]


def outcome_of(frame, book):
    return run(frame, weights=WEIGHTS[book[1]], models=list(MODELS), options=OPTIONS, horizon=1)


@cache
def clean_outcome(book):
    return outcome_of(clean_prices(book[0]), book)


def assert_clean_figures_where_unflagged(found, book):
    flagged = [day for day, *_ in flags(found)]
    for model in MODELS:
        ratio = (var(found, model) / var(clean_outcome(book), model)).dropna()
        ratio = ratio.drop(flagged, errors="ignore")
        assert len(ratio) > 40
        assert (ratio - 1).abs().max() < TOLERANCE, model


@quick
@given(books, st.floats(0.1, 1), st.integers(0, 99))
def test_padding_at_weekends_changes_nothing(book, share, seed):
    clean = clean_prices(book[0])
    padded = clean.asfreq("D").ffill()
    is_padded = np.random.default_rng(seed).random(padded.shape) < share
    is_padded &= (padded.index.day_of_week > 4)[:, None]
    found = outcome_of(padded.where(is_padded | padded.index.isin(clean.index)[:, None]), book)
    assert found.ledger.forecasts() == clean_outcome(book).ledger.forecasts()


@quick
@given(books, symbols, days, st.integers(3, 8))
def test_a_stale_run_is_named_and_passes(book, symbol, first, length):
    frame = clean_prices(book[0]).copy()
    frame.loc[frame.index[first : first + length], symbol] = frame[symbol].iloc[first - 1]
    found = outcome_of(frame, book)
    assert (frame.index[first + length - 1], "frozen_price", symbol) in flags(found)
    assert_clean_figures_where_unflagged(found, book)


@quick
@given(books, symbols, st.sets(days, min_size=1, max_size=6))
def test_blanks_are_named_and_pass(book, symbol, blanks):
    frame = clean_prices(book[0]).copy()
    frame.loc[blank_days := frame.index[sorted(blanks)], symbol] = np.nan
    found = outcome_of(frame, book)
    assert flags(found, "carried_price") == [(day, "carried_price", symbol) for day in blank_days]
    assert_clean_figures_where_unflagged(found, book)


@quick
@given(books, symbols, days, st.sampled_from([0.001, 0.1, 0.5, 2, 10, 100]))
def test_a_tick_is_named_and_passes(book, symbol, day, factor):
    frame = clean_prices(book[0]).copy()
    frame.loc[frame.index[day], symbol] *= factor
    found = outcome_of(frame, book)
    assert (frame.index[day + 1], "suspected_bad_tick", symbol) in flags(found)
    assert_clean_figures_where_unflagged(found, book)


@quick
@given(books, days)
def test_a_day_that_is_sent_twice_is_named_and_not_scored(book, day):
    frame = clean_prices(book[0]).copy()
    frame.iloc[day] = frame.iloc[day - 1]
    found = outcome_of(frame, book)
    assert flags(found, "repeated_day") == [(frame.index[day], "repeated_day", "")]
    tested = {pd.Timestamp(f.date) for f in found.ledger.forecasts() if f.exception is not None}
    assert frame.index[day] not in tested
