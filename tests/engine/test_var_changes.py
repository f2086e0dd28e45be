"""Why VaR changed, against closed forms worked out here."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, rankdata

from streamrisk.analysis.backtest import portfolios_of
from streamrisk.analysis.var_change import CAUSES, var_changes
from streamrisk.config.loading import parse_settings
from streamrisk.config.models import PRESETS
from streamrisk.engine.engine import Engine
from streamrisk.engine.replay import Limits, replay
from streamrisk.store.forms.state import encode
from tests.desk import QUICK, to_table
from tests.engine.books import position
from tests.markets import walks

Z = norm.ppf(0.99)
PRICES = walks(135, A=100.0, B=50.0, C=20.0)
DAY = PRICES.index
SHARES = {"A": 100.0, "B": -80.0}


def closes(frame, first, model="ewma", options=QUICK, events=(), instruments=None, **book):
    """Give each pair of engines at two closes in a row, from the row `first` on, and the prices."""
    children, curves = book.pop("others", {}), book.pop("curves", {})
    document = {
        "portfolios": {"book": {"models": [model], "levels": [0.95, 0.99]} | book} | children,
        "models": {model: options},
        "instruments": instruments or {},
        "curves": curves,
    }
    portfolios = portfolios_of(parse_settings(document, "test"), events)
    portfolio = next(each for each in portfolios if each.name == "book")
    engine, source, before = Engine(portfolio), to_table(frame), None
    for day in replay(engine, source, Limits(last=frame.index[-1].date())):
        if before:
            yield before, engine, source
        if day.date >= frame.index[first - 1].date():
            before = Engine(portfolio)
            before.load(engine.dump(), source)


def published(engine):
    return engine.open_forecasts()[-1].var


def changes(*arguments, **options):
    """A row for each day, at 99%: the causes, the VaR before, and whether there was a fit."""
    rows = {}
    for before, after, source in closes(*arguments, **options):
        records = var_changes(before, after, source)
        assert [(r.level, r.cause) for r in records] == [
            (level, cause) for level in (0.95, 0.99) for cause in CAUSES
        ]
        row = {r.cause: r.amount for r in records if r.level == 0.99}
        assert sum(row.values()) == pytest.approx(published(after) - published(before), abs=1e-7)
        has_fit = after.first_model.fit_as_of == after.as_of
        rows[pd.Timestamp(after.as_of)] = row | {"before": published(before), "has_fit": has_fit}
    return pd.DataFrame(rows.values(), rows.keys())


def ewma_covariance(frame, row):
    """Start from the second moments of the first 60 returns, as the model does."""
    returns = frame.pct_change().to_numpy()[1 : row + 1]
    covariance = returns[:60].T @ returns[:60] / 60
    for each in returns:
        covariance = 0.94 * covariance + 0.06 * np.outer(each, each)
    return covariance


def normal_var(amounts, covariance):
    return Z * np.sqrt(amounts @ covariance @ amounts)


@pytest.mark.parametrize("traded", [{"A": 150.0, "B": 40.0}, {"A": 100.0}], ids=["same", "fewer"])
def test_each_step_of_ewma_is_its_closed_form(traded):
    frame, row = PRICES[["A", "B"]][:71], 70
    events = [position(DAY[row], quantities=traded)]
    found = changes(frame, row, events=events, quantities=SHARES).iloc[0]

    frame, shares = frame[list(traded)], np.array(list(traded.values()))
    old, new = ewma_covariance(frame, row - 1), ewma_covariance(frame, row)
    growth = np.sqrt(np.diag(new) / np.diag(old))
    yesterday, today = (shares * frame.iloc[each].to_numpy() for each in (row - 1, row))
    steps = [
        found.before,
        normal_var(yesterday, old),
        normal_var(today, old),
        normal_var(today, old * np.outer(growth, growth)),
        normal_var(today, new),
    ]
    # Other factors mean a new fit, whose first covariance is of a few more days.
    tolerance = 1e-9 if len(traded) == 2 else 1e-3
    assert found[list(CAUSES[:4])].tolist() == pytest.approx(
        np.diff(steps), abs=tolerance * found.before
    )
    assert found.calibration == 0
    assert abs(found.refit) <= tolerance * found.before


def test_history_keeps_its_ranks_until_the_step_of_dependence():
    frame, options = PRICES[["A", "B"]][:75], {"min_history": 60, "window": 60}
    frame.iloc[-1] = frame.iloc[-2] * [0.9, 1.002]
    weights = {"A": 0.7, "B": -0.3}
    found = changes(frame, 74, "historical", options, weights=weights, value=1.0).iloc[0]

    returns = frame.pct_change().to_numpy()
    old, new = returns[-61:-1], returns[-60:]
    ranks = rankdata(old, "ordinal", axis=0).astype(int) - 1
    between = np.take_along_axis(np.sort(new, axis=0), ranks, axis=0)
    worst = [(-each @ [0.7, -0.3]).max() for each in (old, between, new)]
    assert [found.volatility, found.dependence] == pytest.approx(np.diff(worst))
    assert found.volatility > found.before
    assert found.dependence != 0


@pytest.mark.parametrize("preset", sorted(PRESETS))
def test_only_what_has_changed_is_a_cause(preset):
    spec = PRESETS[preset]
    options = {key: QUICK[key] for key in QUICK if key in type(spec).model_fields}
    events = [position(DAY[63], weights={"A": 1.2, "B": 0.8}, value=1e6)]
    weights = {"A": 0.6, "B": 0.4}
    found = changes(PRICES[:64], 62, preset, options, events, weights=weights, value=1e6)
    assert found.positions.tolist() == [0, pytest.approx(found.before.iloc[1], rel=1e-9)]
    assert not found.prices.any()
    assert not found.refit[~found.has_fit].any()
    assert found.calibration.any() == spec.calibrate
    assert found.volatility.all() or preset == "historical"
    if getattr(spec, "dynamics", None) == "static":
        assert not found.dependence.any()


def test_a_refit_is_what_separates_a_model_from_one_that_was_not_refitted():
    def of(every):
        options = QUICK | {"refit_every": every}
        return changes(PRICES[:66], 64, "dcc-copula-t", options, quantities=SHARES)

    refitted, left = of(5), of(50)
    assert refitted.has_fit.tolist() == [False, True]
    pd.testing.assert_frame_equal(refitted[list(CAUSES[:4])], left[list(CAUSES[:4])])
    assert refitted.refit.iloc[1] != 0
    assert not left.refit.any()


def test_the_default_refits_on_the_date_that_all_books_share():
    def of(every):
        options = QUICK | {"refit_every": every, "min_history": 55}
        return changes(PRICES[:81], 79, "default", options, quantities=SHARES)

    refitted, left = of(20), of(40)  # both were last fitted on 29 March
    assert (refitted.refit != 0).tolist() == refitted.has_fit.tolist() == [False, True]
    pd.testing.assert_frame_equal(refitted[list(CAUSES[:4])], left[list(CAUSES[:4])])
    assert not left.refit.any()


def test_calibration_is_the_change_in_its_factor():
    frame = PRICES[:70].copy()
    frame.iloc[-1, 0] *= 0.93
    for before, after, source in closes(frame, 69, "default", quantities={"A": 10.0}):
        found = {r.cause: r.amount for r in var_changes(before, after, source) if r.level == 0.99}
        old, new = before.open_forecasts()[-1], after.open_forecasts()[-1]
        assert new.calibration_factor > old.calibration_factor * 1.02
        ratio = old.calibration_factor / new.calibration_factor
        assert found["calibration"] == pytest.approx(new.var * (1 - ratio))
        assert found["prices"] == pytest.approx(old.var * (frame.A.iloc[-1] / frame.A.iloc[-2] - 1))
        assert found["dependence"] == 0


def test_a_trade_in_a_new_factor_is_the_difference_of_two_books():
    traded = SHARES | {"C": 500.0}
    events = [position(DAY[70], quantities=traded)]
    found = changes(PRICES[:71], 70, "uncalibrated", events=events, quantities=SHARES).iloc[0]
    held = changes(PRICES[:71], 70, "uncalibrated", quantities=traded).iloc[0]
    assert found.positions == pytest.approx(held.before - found.before, rel=1e-6)
    assert found[list(CAUSES[1:])].tolist() == pytest.approx(
        held[list(CAUSES[1:])].tolist(), abs=1e-6 * held.before
    )


def test_a_parent_is_split_as_the_sum_of_its_children_is():
    leaves = {"one": {"quantities": {"A": 100.0}}, "two": {"quantities": {"B": -80.0}}}
    trade = position(DAY[63], quantities={"B": -80.0, "C": 30.0})
    of_leaf = [type(trade)(**vars(trade) | {"portfolio": "two"})]
    parent = changes(PRICES[:65], 62, events=of_leaf, children=list(leaves), others=leaves)
    whole = [position(DAY[63], quantities=SHARES | {"C": 30.0})]
    pd.testing.assert_frame_equal(parent, changes(PRICES[:65], 62, events=whole, quantities=SHARES))
    assert (parent.positions != 0).tolist() == [False, True, False]


def test_a_holiday_tomorrow_is_volatility():
    frame = PRICES[:"2021-06-01"].copy()  # London is closed on 3 May, and New York is not
    frame.loc["2021-05-03", "B"] = np.nan
    calendars = {"A": {"calendar": "XNYS"}, "B": {"calendar": "XLON"}}
    frame, weights = frame[:"2021-05-03"], {"A": 0.1, "B": 0.9}
    found = changes(frame, len(frame) - 2, instruments=calendars, weights=weights, value=1e6)
    assert found.volatility.iloc[0] < -0.8 * found.before.iloc[0]
    assert found.volatility.iloc[1] > 4 * found.before.iloc[1]
    assert not found.prices.any()


def test_a_new_listing_is_a_trade_and_its_entry_into_the_model_a_refit():
    frame = PRICES.copy()
    frame.loc[: DAY[69], "C"] = np.nan
    events = [position(DAY[70], quantities=SHARES | {"C": 100.0})]
    options = QUICK | {"refit_every": 1000}
    found = changes(frame, 70, options=options, events=events, quantities=SHARES)
    add_on = Z * 0.05 * 100 * frame.C.iloc[70]
    assert found.positions.iloc[0] == pytest.approx(add_on)
    assert found.refit[found.refit != 0].tolist() == [pytest.approx(-add_on, rel=0.5)]


def test_a_mapped_fund_has_the_dependence_of_its_factors():
    frame = PRICES[:66].assign(FUND=lambda each: (each.A * each.B) ** 0.5 + each.C / 50)
    options = QUICK | {"factors": {"one": ["A"], "two": ["B"]}, "refit_every": 4}
    found = changes(frame, 63, "ewma", options, weights={"FUND": 1.0}, value=1e6)
    steady = changes(
        frame, 63, "ewma", options | {"refit_every": 99}, weights={"FUND": 1.0}, value=1e6
    )
    assert (found.refit != 0).tolist() == [False, True, False]
    assert found.dependence.all()
    pd.testing.assert_series_equal(found.volatility[:2], steady.volatility[:2])


def test_a_first_forecast_has_no_change_and_the_engines_stay_as_they_are():
    events = [position(DAY[61], quantities={"A": 5.0, "C": 5.0})]
    counts = []
    for before, after, source in closes(
        PRICES[:62], 59, "default", QUICK, events, quantities=SHARES
    ):
        states = [encode(each.dump()) for each in (before, after)]
        counts.append(len(var_changes(before, after, source)))
        assert [encode(each.dump()) for each in (before, after)] == states
    assert counts == [0, 0, 12]


def put(row):
    """An option on A that expires on the day of some row."""
    terms = {"underlying": "A", "right": "put", "strike": float(PRICES.A.iloc[61].round())}
    return {"kind": "option", "expiry": DAY[row].date(), "volatility": 20.0, "rate": 0.0} | terms


def black_scholes_put(spot, strike, days):
    deviation = 0.2 * np.sqrt(days / 365)
    d1 = np.log(spot / strike) / deviation + deviation / 2
    return strike * norm.cdf(deviation - d1) - spot * norm.cdf(-d1)


def test_an_option_is_marked_and_aged_in_the_step_of_prices():
    option, options = put(80), {"min_history": 60, "window": 60}
    book = {"instruments": {"PUT": option}, "quantities": {"PUT": -100.0}}
    found = changes(PRICES[:65], 64, "historical", options, **book).iloc[0]

    worst_day = (PRICES.A / PRICES.A.shift())[4:64].min()
    spot, strike = PRICES.A.iloc[64], option["strike"]
    now, next_day = ((DAY[80] - DAY[row]).days for row in (64, 65))  # a weekend lies between
    loss = black_scholes_put(spot * worst_day, strike, next_day) - black_scholes_put(
        spot, strike, now
    )
    assert found.before + found.prices == pytest.approx(100 * loss)


@pytest.mark.parametrize("is_sent_again", [False, True])
def test_an_expiry_is_no_trade(is_sent_again):
    held = {"PUT": -1000.0, "B": 10.0}
    events = [position(DAY[63], quantities=held)] * is_sent_again
    book = {"instruments": {"PUT": put(63)}, "quantities": held}
    found = changes(PRICES[:64], 63, "uncalibrated", QUICK, events, **book).iloc[0]
    alone = changes(PRICES[:64], 63, "uncalibrated", quantities={"B": 10.0}).iloc[0]
    assert (found.positions, found.refit) == (0, 0)
    assert found.before + found.prices == pytest.approx(alone.before + alone.prices, rel=0.01)


def test_a_bond_is_split_among_the_causes_of_its_curve():
    frame = PRICES[:64][["A", "B"]] / [40, 15]
    bond = {"kind": "bond", "curve": "USD", "coupon": 3.0, "matures": DAY[0].date().replace(2027)}
    book = {"instruments": {"BOND": bond}, "curves": {"USD": {"pillars": {"A": 2, "B": 10}}}}
    found = changes(frame, 62, "uncalibrated", quantities={"BOND": 1e6}, **book)
    assert (found.prices.abs() < 0.02 * found.before).all()
    assert found[["prices", "volatility", "dependence"]].all(axis=None)
    assert not found[["positions", "calibration"]].any(axis=None)
