"""A kind that the product has never heard of works everywhere, once it is in the table."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from streamrisk.engine.forecasting import forecast_horizon, forecast_next_day
from streamrisk.market.events import SplitEvent
from streamrisk.market.risk_factors import RiskFactor, RiskFactors
from streamrisk.pricing.book import Book
from streamrisk.pricing.kinds import KINDS, read_instrument
from streamrisk.pricing.pricer import Pricer
from tests.engine.books import flags, pnl, position, run, var
from tests.models.samples import known_model
from tests.pricing.books import TODAY
from tests.pricing.straddle import Straddle

ON_SPX = {"kind": "straddle", "underlying": "SPX", "strike": 1100, "multiplier": 10}


@pytest.fixture(autouse=True)
def _its_line_in_the_table(monkeypatch):
    monkeypatch.setitem(KINDS, "straddle", Straddle)


def short_at_the_money():
    instruments = {"X": read_instrument({"kind": "straddle", "underlying": "S0", "strike": 100})}
    pricer = Pricer(RiskFactors([RiskFactor("S0")]), ["X"], instruments).on(TODAY)
    return Book.of_quantities(pricer, np.array([100.0]), np.array([0.0, -1.0]))


def test_a_short_straddle_has_no_delta_and_loses_in_both_tails():
    book, price = short_at_the_money(), stats.lognorm(0.02, scale=100)
    assert book.sensitivities == pytest.approx([0], abs=0.01)
    forecast = forecast_next_day(known_model([0.02]), book, [0.99])
    beyond = price.cdf(100 - forecast.var[0]) + price.sf(100 + forecast.var[0])
    assert beyond == pytest.approx(0.01, rel=0.02)
    assert_allclose(forecast.var_parts, [[0, forecast.var[0]]], atol=1e-12)


def test_its_paths_are_revalued_too():
    model, book = known_model([0.02]), short_at_the_money()
    over_one_day = forecast_horizon(model, book, [0.95], days=1, scenarios=2**18)
    assert over_one_day.var[0] == pytest.approx(100 * 0.02 * stats.norm.ppf(0.975), rel=0.02)


def test_its_pnl_and_historical_var_follow_from_its_value(prices):
    spx = prices[["SPX"]].dropna()
    sections = {"historical": {"min_history": 60, "window": 100}}
    book = {"quantities": {"X": -3, "SPX": 5}, "models": ["historical"], "sections": sections}
    outcome = run(spx, instruments={"X": ON_SPX}, **book)

    def worth(level):
        return -30 * np.abs(level - 1100) + 5 * level

    assert_allclose(pnl(outcome), worth(spx.SPX).diff()[1:], atol=1e-8)
    today = spx.SPX.iloc[-1]
    losses = worth(today) - worth(today * (spx.SPX / spx.SPX.shift())[-100:])
    assert var(outcome, "historical").iloc[-1] == pytest.approx(np.sort(losses)[98])
    lines = {line.symbol: line for line in outcome.status.holdings}
    assert lines["X"].price == pytest.approx(abs(today - 1100))
    assert lines["X"].amount == pytest.approx(-30 * abs(today - 1100))


@pytest.mark.parametrize("model", ["uncalibrated", "historical", "ewma"])
def test_far_from_its_strike_it_is_its_underlying_in_any_currency(prices, model):
    """NASDAQ stands in for an exchange rate. The closed form goes by the straddle's delta."""
    frame = prices.dropna().iloc[:70]
    instruments = {
        "X": ON_SPX | {"strike": 0, "fx": "NASDAQ"},
        "SPX": {"fx": "NASDAQ", "multiplier": 10},
    }
    toy, plain = (
        run(frame, instruments=instruments, quantities={symbol: 2, "WTI": -1e6}, models=[model])
        for symbol in ("X", "SPX")
    )
    assert_allclose(pnl(toy), pnl(plain), rtol=1e-9)
    assert_allclose(var(toy, model), var(plain, model), rtol=1e-4)
    if model != "uncalibrated":  # the look-up splits the product of two returns otherwise
        found, expected = (each.ledger.days[-1].contributions[-1].parts for each in (toy, plain))
        assert_allclose(found["X"], expected["SPX"], rtol=1e-6)


def test_it_is_flagged_until_its_underlying_has_a_price_and_a_history(prices):
    frame = prices.dropna().iloc[:80].copy()
    frame.iloc[:75, 0] = np.nan
    held = [position(frame.index[70], quantities={"WTI": 1, "X": 1})]
    outcome = run(frame, held, {"X": ON_SPX}, models=["ewma"], quantities={"WTI": 1})
    unvalued = [day for day, _, symbol in flags(outcome, "unvalued_position") if symbol == "X"]
    assert unvalued == list(frame.index[70:75])
    parts = outcome.ledger.days[-1].contributions[-1].parts
    assert parts["X"][0] > 0


def test_on_a_new_listing_it_has_an_add_on_even_without_a_delta(prices):
    frame = prices.dropna().iloc[:80].copy()
    frame["SPX"] = [np.nan] * 77 + [1101, 1099, 1100]
    held = [position(frame.index[-1], quantities={"WTI": 1, "X": -1})]
    outcome = run(frame, held, {"X": ON_SPX}, models=["ewma"], quantities={"WTI": 1})
    var_part, *_ = outcome.ledger.days[-1].contributions[-1].parts["X"]
    assert var_part == pytest.approx(10 * 1100 * np.expm1(0.05 * 2.326), rel=1e-3)


def test_its_strike_is_in_the_shares_of_the_day(prices):
    adjusted = prices.dropna().iloc[:80]
    as_quoted, split = adjusted.copy(), SplitEvent("SPX", adjusted.index[30].date(), 2.0)
    as_quoted.iloc[:30, 0] *= 2
    held = [position(adjusted.index[50], quantities={"X": -1, "SPX": 3})]
    found, expected = (
        run(frame, events, {"X": ON_SPX}, models=["historical"], quantities={"WTI": 1})
        for frame, events in ((as_quoted, [split, *held]), (adjusted, held))
    )
    assert_allclose(pnl(found), pnl(expected), atol=1e-9)
    assert_allclose(var(found, "historical"), var(expected, "historical"))
    assert found.status.holdings == expected.status.holdings


def test_terms_may_be_lists():
    class Basket(Straddle):
        others: list[str]

    one, other = (Basket(kind="basket", underlying="A", strike=1, others=[s]) for s in "BC")
    assert len({one.terms, other.terms, one.model_copy(update={"multiplier": 2.0}).terms}) == 2


def test_it_is_stored_restated_and_traded_like_any_other(desk, prices):
    prices = prices.iloc[:90]
    desk.document["instruments"] = {"X": ON_SPX}
    desk.document["portfolios"]["macro"] = {"quantities": {"X": -3, "WTI": 100}}
    wrong = prices.copy()
    wrong.iloc[70, 0] *= 1.01  # of the underlying, which is not held
    for part in (wrong.iloc[:80], prices):
        desk.load_and_run(part)
    desk.assert_store_equals_backtest(prices)
    closed = ["--quantity", "X=3", "--quantity", "WTI=-100"]
    after = json.loads(desk.do("what-if", *closed, "--json").out)
    assert all(row["var_before"] > row["var_after"] == 0 for row in after["forecasts"])

    desk.document["instruments"]["X"] = ON_SPX | {"strike": 1200}
    assert "strike from 1100.0 to 1200.0" in desk.try_to("run", "--once").err


@pytest.mark.parametrize(
    ("sections", "problem"),
    [
        ({"X": {"kind": "straddle", "underlying": "SPX"}}, "instruments.X.strike: is required"),
        ({"X": ON_SPX | {"strik": 1}}, "did you mean 'strike'?"),
        ({"SPX": {"strike": 1}}, 'unless kind = "option" or "fx-forward" or "straddle"'),
        ({"X": ON_SPX, "Y": ON_SPX | {"underlying": "X"}}, "'X' has no quotes"),
    ],
)
def test_its_terms_are_checked_by_name(desk, sections, problem):
    desk.document["instruments"] = sections
    assert problem in desk.try_to("status").err
