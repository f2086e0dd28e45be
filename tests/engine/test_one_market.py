"""What the default says of some risk factors depends on their prices, and on nothing else."""

from collections import OrderedDict

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from streamrisk.config.loading import parse_settings
from streamrisk.engine.engine import Engine
from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.replay import replay
from streamrisk.errors import StreamriskError
from streamrisk.feeds.demo import demo_prices
from streamrisk.latest import Latest
from streamrisk.models import one_market
from streamrisk.models.estimation import optimise
from streamrisk.models.margins import shared
from streamrisk.saved_state import FORMAT
from streamrisk.store.forms.state import encode, read_state
from tests.desk import QUICK, to_frame, to_table
from tests.engine.books import flags, position, run, var, walk

DEMO = to_frame(demo_prices())
MARKET = {"models": ["uncalibrated"], "horizon": 1}
PRECISE = QUICK | {"scenarios": 16384}
HEDGE = {"SPX": 1, "NASDAQ": -0.7}


@pytest.fixture
def fitted_windows(monkeypatch):
    """The moves of every margin that is really estimated, in a process that has fitted none."""
    windows, estimate = [], shared.estimate
    monkeypatch.setattr(shared, "_fits", OrderedDict())
    monkeypatch.setattr(one_market, "_fitted", Latest())
    monkeypatch.setattr(
        shared, "estimate", lambda *given: windows.append(given[1].tobytes()) or estimate(*given)
    )
    return windows


def margins(outcome, symbol):
    return {fit.as_of: fit.parameters["margins"][symbol] for fit in outcome.ledger.fits()}


def assert_within_simulation_error(found, expected):
    errors = np.hypot(var(found, figure="var_error"), var(expected, figure="var_error")).dropna()
    apart = (var(found) - var(expected)).dropna()
    assert len(apart) > 50
    assert (apart.abs() < 5 * errors).all()
    assert (apart / var(expected)).abs().max() < 0.02


def test_var_equals_a_plain_simulation_on_the_margins_of_arch():
    frame = DEMO[["SPX", "NASDAQ"]].dropna()[:"2006-06-12"].iloc[-1001:]  # to a date of refits
    options = {"min_history": 1000, "scenarios": 65536}
    found = var(run(frame, weights=HEDGE, options=options, **MARKET)).iloc[-1]

    returns = 100 * np.log(frame).diff().dropna()
    models = [arch_model(returns[s], mean="Zero", o=1, dist="skewt") for s in frame]
    fits = [model.fit(disp="off", backcast=np.mean(model.y**2)) for model in models]
    shapes = [fit.params.iloc[-2:] for fit in fits]
    skew_t = models[0].distribution
    u = np.array([skew_t.cdf(fit.std_resid, s) for fit, s in zip(fits, shapes, strict=True)]).T
    x = stats.t.ppf(u, 10) * 0.8**0.5
    q = target = x.T @ x / len(x)
    for day in x:
        q = 0.02 * target + 0.02 * np.outer(day, day) + 0.96 * q
    rho = q[0, 1] / np.sqrt(q[0, 0] * q[1, 1])
    draws = stats.multivariate_t(shape=[[1, rho], [rho, 1]], df=10, seed=0).rvs(400_000)
    pnl = 0
    for weight, fit, shape, drawn in zip(HEDGE.values(), fits, shapes, draws.T, strict=True):
        deviation = fit.forecast().variance.iloc[-1, 0] ** 0.5 / 100
        pnl += weight * np.expm1(deviation * skew_t.ppf(stats.t.cdf(drawn, 10), shape))
    assert found == pytest.approx(-np.quantile(pnl, 0.01), rel=0.02)


def test_a_tiny_line_with_days_of_its_own_changes_no_margin_and_no_var():
    frame = DEMO.iloc[500:700].copy()
    frame.iloc[::7, frame.columns.get_loc("WTI")] = np.nan
    alone = run(frame, weights=HEDGE, options=PRECISE, **MARKET)
    joined = run(frame, weights=HEDGE | {"WTI": 1e-6}, options=PRECISE, **MARKET)
    assert_within_simulation_error(joined, alone)
    assert [*margins(joined, "SPX").values()][-6:] == [*margins(alone, "SPX").values()][-6:]


def test_a_tiny_line_that_trades_every_day_does_not_age_a_new_listing():
    frame = DEMO[["SPX", "NASDAQ"]].dropna().iloc[:190].asfreq("D")
    frame.loc[: frame.index[150], "NASDAQ"] = np.nan
    frame["COIN"] = walk(frame.index, 0.04)
    bought = frame.NASDAQ.first_valid_index()
    young = []
    for other in ({}, {"COIN": 1e-6}):
        trade = position(bought, weights=HEDGE | other, value=1)
        outcome = run(frame, [trade], weights={"SPX": 1}, **MARKET)
        young.append({day for day, *_ in flags(outcome, "short_history")})
    assert young[0] == young[1] & set(frame.SPX.dropna().index)
    assert max(young[0]) == bought + pd.offsets.BDay(59)


def test_names_change_var_by_simulation_error_alone():
    frame = DEMO.iloc[:160].assign(OTHER=lambda f: f.SPX * walk(f.index, 0.01))
    weights = {"SPX": 1, "NASDAQ": -0.5, "WTI": 0.1, "OTHER": -0.4}
    names = {"SPX": "A", "WTI": "B", "NASDAQ": "C", "OTHER": "D"}
    renamed = {names[symbol]: weight for symbol, weight in weights.items()}
    assert_within_simulation_error(
        run(frame.rename(columns=names), weights=renamed, options=PRECISE, **MARKET),
        run(frame, weights=weights, options=PRECISE, **MARKET),
    )


def test_margins_are_fitted_once_for_all_books_and_a_trade_fits_none(fitted_windows):
    frame = DEMO.dropna().iloc[:200]
    whole = run(frame, weights=dict.fromkeys(frame, 1), **MARKET)
    count = len(fitted_windows)
    assert count == len(set(fitted_windows)) >= 3 * 7

    books = [{"SPX": 1, "WTI": 1}, {"NASDAQ": 1, "WTI": -1}, {"SPX": 1}]
    trades = [position(day, weights=books[n % 3], value=1) for n, day in enumerate(frame.index)]
    trading = run(frame, trades[1:], weights={"SPX": 1}, **MARKET)
    assert len(fitted_windows) == count
    assert [fit.as_of for fit in trading.ledger.fits()] == [f.as_of for f in whole.ledger.fits()]


def test_all_books_refit_on_every_fourth_monday():
    frame = DEMO.dropna().iloc[:300]
    for start in (0, 7):
        days = frame.index[start:]
        outcome = run(frame.loc[days], weights={"SPX": 1}, stagger_refits=True, **MARKET)
        first, *later = (pd.Timestamp(fit.as_of) for fit in outcome.ledger.fits())
        mondays = pd.date_range(end=days[-1], start="1990-01-01", freq="D")
        mondays = mondays[((mondays - pd.Timestamp("2001-01-01")).days % 28 == 0)]
        assert later == [days[days >= monday][0] for monday in mondays if monday > first] != []


damages = st.lists(
    st.tuples(st.sampled_from(["blank", "stale", "tick"]), st.integers(20, 115), st.integers(1, 5)),
    max_size=4,
)


@settings(max_examples=6)
@given(damages, st.sampled_from([None, 0]), st.sampled_from([None, "XNYS"]), st.booleans())
def test_a_book_that_has_just_bought_equals_one_that_always_held(damage, decimals, calendar, twin):
    """One has followed the prices day by day, and the other reads them all again at each close."""
    frame = DEMO.iloc[1000:1120].copy()
    frame["B"] = frame.SPX * walk(frame.index, 5e-4 if twin else 0.01) / 3000
    frame = frame if decimals is None else frame.round({"B": decimals})
    column = frame.columns.get_loc("B")
    for kind, day, length in damage:
        if kind == "tick":
            frame.iloc[day, column] *= 10
        else:
            stand_in = np.nan if kind == "blank" else frame.iloc[day - 1, column]
            frame.iloc[day : day + length, column] = stand_in
    book, described = {"SPX": 1, "B": -1}, {"B": {"calendar": calendar}}
    always = run(frame, (), described, weights=book, **MARKET)
    days = frame.SPX.dropna().index
    for parity in (0, 1):
        trades = [
            position(day, weights=book if n % 2 == parity else {"SPX": 1}, value=1)
            for n, day in enumerate(days[70:])
        ]
        bought = var(run(frame, trades, described, weights=book, **MARKET))
        held = bought.index.intersection(days[70 + parity :: 2])
        assert_allclose(bought[held], var(always)[held], rtol=1e-6)


def test_a_restart_changes_nothing_in_a_hedge_with_gaps():
    frame = DEMO[["SPX"]].dropna().iloc[:130].assign(ETF=lambda f: f.SPX * walk(f.index, 5e-4))
    frame.iloc[[40, 80, 81, 100], 1] = np.nan
    document = {
        "portfolios": {"book": {"weights": {"SPX": 1, "ETF": -1}} | MARKET},
        "models": {"uncalibrated": QUICK},
    }
    book, table = Portfolio.from_settings(parse_settings(document, "test"), "book"), to_table(frame)
    engine = Engine(book)
    for expected in replay(Engine(book), table):
        day = next(replay(engine, table))
        assert (day.forecasts, day.fits) == (expected.forecasts, expected.fits)
        saved, engine = encode(engine.dump()), Engine(book)
        engine.load(read_state(saved, FORMAT, book.options), table)


def test_a_twin_that_offsets_nothing_bridges_no_gap():
    frame = DEMO[["SPX"]].dropna().iloc[:160].assign(ETF=lambda f: f.SPX * walk(f.index, 5e-4))
    frame.iloc[[40, 80, 100], 1] = np.nan
    alone, beside, hedged = (
        list(margins(run(frame, weights={"ETF": 1} | other, **MARKET), "ETF").values())[1:]
        for other in ({}, {"SPX": -1e-6}, {"SPX": -1})
    )
    assert alone == beside != hedged


def test_a_failed_margin_is_flagged_also_when_a_trade_brings_it_in(fitted_windows, monkeypatch):
    frame = DEMO.dropna().iloc[:75]
    run(frame, weights={"SPX": 1}, **MARKET)
    monkeypatch.setattr(optimise, "MAX_ITERATIONS", 1)
    trade = position(frame.index[-2], weights={"SPX": 1, "WTI": 1}, value=1)
    outcome = run(frame, [trade], weights={"SPX": 1}, **MARKET)
    assert flags(outcome, "refit_failed") == [(frame.index[-2], "refit_failed", "WTI")]
    (flag,) = (flag for flag in outcome.status.flags if flag.kind == "refit_failed")
    assert "it uses an EWMA variance" in flag.detail
    assert outcome.status.models[0].refit_failing
    assert var(outcome).iloc[-1] > var(outcome).iloc[-3]


def test_identical_series_are_flagged_and_count_as_one():
    frame = DEMO[["SPX"]].dropna().iloc[:130].assign(COPY=lambda f: 2 * f.SPX)
    both = run(frame, weights={"SPX": 0.5, "COPY": 0.5}, options=PRECISE, **MARKET)
    (flag,) = both.status.flags
    assert (flag.kind, "move as one" in flag.detail) == ("repaired_matrix", True)
    assert_allclose(var(both), var(run(frame, weights={"SPX": 1}, **MARKET)), rtol=0.01)


def spec_of(**section):
    document = {"portfolios": {"book": {"weights": {"A": 1}}}, "models": {"default": section}}
    return parse_settings(document, "test").model("default")


def test_the_constants_can_be_set():
    frame = DEMO.dropna().iloc[:90]
    outcome = run(frame, weights=HEDGE, options=QUICK | {"a": 0, "b": 0, "nu": 5}, **MARKET)
    fit = list(outcome.ledger.fits())[-1]
    copula = fit.parameters["copula"]
    assert (copula["a"], copula["b"], copula["nu"]) == (0, 0, 5)
    since = [
        day.dependence["uncalibrated"][0] for day in outcome.ledger.days if day.date >= fit.as_of
    ]
    assert_allclose(since, copula["correlation"])


@pytest.mark.parametrize(
    ("section", "estimator", "scenarios"),
    [
        ({"copula": "gaussian"}, "pairwise", 16384),
        ({"dynamics": "static"}, "composite", 16384),
        ({"estimator": "full"}, "full", 16384),
        ({"copula": "clayton", "dynamics": "static"}, "composite", 65536),
        ({"factors": {"stocks": ["B"]}}, "composite", 65536),
    ],
)
def test_options_that_one_market_lacks_are_estimated_and_stay_precise(
    section, estimator, scenarios
):
    spec = spec_of(**section)
    assert (spec.estimator, spec.scenarios) == (estimator, scenarios)


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"a": 0.05}, r"a \+ b must be below 1"),
        ({"nu": 5, "estimator": "full"}, "nu is estimated"),
        ({"nu": 5, "copula": "gaussian"}, "nu has no effect"),
        ({"estimator": "pairwise", "dynamics": "static"}, "is for a gaussian or t copula"),
    ],
)
def test_constants_that_cannot_hold_are_refused(section, words):
    with pytest.raises(StreamriskError, match=words):
        spec_of(**section)
