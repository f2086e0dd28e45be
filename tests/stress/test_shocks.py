"""What a shock means for each way of quoting, and what is refused."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from streamrisk.config.loading import parse_settings
from streamrisk.errors import InputError
from streamrisk.market.events import SplitEvent
from tests.markets import walks
from tests.stress.books import Stressed, shocks, straddle

PRICES = walks(80, SPX=2500, VIX=20, USDJPY=110, US_10Y=3, CDX=80, WTI=40, DAX=100, EURUSD=1.2)
LAST = PRICES.iloc[-1]
KINDS = {
    "USDJPY": {"kind": "inverse"},
    "US_10Y": {"kind": "yield", "maturity": 10},
    "CDX": {"kind": "spread", "duration": 4.5},
    "WTI": {"kind": "difference"},
}


@pytest.mark.parametrize(
    ("symbol", "shock", "pnl", "shown"),
    [
        ("SPX", "-20%", -200, (-20, "%")),
        ("SPX", "\N{MINUS SIGN}20 %", -200, (-20, "%")),
        ("VIX", "+15", 15_000 / LAST.VIX, (1500 / LAST.VIX, "%")),
        ("USDJPY", "+25%", -200, (25, "%")),
        ("USDJPY", "-10", 10_000 / (LAST.USDJPY - 10), (-1000 / LAST.USDJPY, "%")),
        ("US_10Y", "-50bp", 1000 * np.expm1(0.05), (-50, "bp")),
        ("US_10Y", "+1", 1000 * np.expm1(-0.1), (100, "bp")),
        ("CDX", "+100bps", -45, (100, "bp")),
        ("CDX", "+100", -45, (100, "bp")),
        ("CDX", "+50%", -0.45 * LAST.CDX / 2, (LAST.CDX / 2, "bp")),
        ("WTI", "-60", -60_000 / LAST.WTI, (-60, "points")),
        ("WTI", "-10%", -100, (-LAST.WTI / 10, "points")),
    ],
)
def test_a_shock_moves_the_quote_as_written(symbol, shock, pnl, shown):
    found = Stressed(
        PRICES, amounts={symbol: 1000}, instruments=KINDS, stress=shocks(**{symbol: shock})
    )
    move = found.moves("it")[symbol]
    assert found["it"].pnl == pytest.approx(pnl, rel=1e-9)
    assert (move.move, move.unit, move.origin) == (pytest.approx(shown[0]), shown[1], "given")
    assert found["it"].detail is None


@pytest.mark.parametrize("kind", ["price", "difference"])
def test_a_shock_in_points_is_of_the_shares_after_a_split(kind):
    prices = PRICES[["DAX"]].copy()
    prices.iloc[40:] /= 4
    found = Stressed(
        prices,
        quantities={"DAX": 10},
        instruments={"DAX": {"kind": kind}},
        events=[SplitEvent("DAX", prices.index[40].date(), 4)],
        stress=shocks(DAX="-5"),
    )
    assert found["it"].pnl == pytest.approx(-50)
    expected = -5 if kind == "difference" else -500 / prices.DAX.iloc[-1]
    assert found.moves("it")["DAX"].move == pytest.approx(expected)


def test_a_loss_abroad_is_converted_at_the_shocked_rate():
    found = Stressed(
        PRICES,
        amounts={"DAX": 1000, "SPX": 500},
        instruments={"DAX": {"fx": "EURUSD"}},
        stress=shocks(DAX="-20%", EURUSD="-10%"),
    )
    assert found["it"].pnl == pytest.approx(1000 * (0.8 * 0.9 - 1))


def test_options_are_revalued_in_full_and_do_not_age():
    def value(spot, volatility):
        spread = volatility / 100 * np.sqrt(20 / 365)
        d = np.log(spot / LAST.SPX) / spread + spread / 2
        call = spot * norm.cdf(d) - LAST.SPX * norm.cdf(d - spread)
        return 2 * call - spot + LAST.SPX

    found = Stressed(
        PRICES,
        quantities={"P": -1, "C": -1},
        instruments=straddle(PRICES, "SPX", volatility="VIX"),
        stress=shocks(SPX="-5%", VIX="+15") | {"none": {"shocks": {"SPX": "0"}}},
    )
    expected = value(LAST.SPX, LAST.VIX) - value(0.95 * LAST.SPX, LAST.VIX + 15)
    assert found["it"].pnl == pytest.approx(expected, rel=1e-7)
    assert found["none"].pnl == 0


def test_a_bond_and_a_forward_are_revalued_in_full():
    today = PRICES.index[-1]
    end = (today + pd.Timedelta(days=730)).date()
    instruments = {
        "ZERO": {"kind": "bond", "curve": "USD", "coupon": 0, "frequency": 1, "matures": end},
        "FWD": {"kind": "fx-forward", "underlying": "EURUSD", "strike": 1.1, "expiry": end},
    }
    found = Stressed(
        PRICES,
        quantities={"ZERO": 1e6, "FWD": 1e5},
        instruments=instruments,
        curves={"USD": {"pillars": {"US_10Y": 10}}},
        stress=shocks(US_10Y="+200bp", EURUSD="-10%"),
    )
    of_bond = 1e6 * np.exp(-2 * LAST.US_10Y / 100) * np.expm1(-0.04)
    assert found["it"].pnl == pytest.approx(of_bond - 1e4 * LAST.EURUSD, rel=1e-9)


@pytest.mark.parametrize(
    ("symbol", "shock", "reason"),
    [
        ("VIX", "-50", "must stay above zero"),
        ("CDX", "+3000bp", "more than the notional"),
        ("WTI", "-10%", "has no meaning"),
        ("SXP", "-20%", "did you mean 'SPX'?"),
        ("GOLD", "+5%", "no price of GOLD"),
    ],
)
def test_a_shock_that_cannot_be_applied_today_has_no_figure(symbol, shock, reason):
    prices = PRICES.assign(WTI=PRICES.WTI - 100)
    held = dict.fromkeys(["SPX", "VIX", "CDX", "WTI"], 1)
    found = Stressed(prices, quantities=held, instruments=KINDS, stress=shocks(**{symbol: shock}))
    assert found["it"].pnl is None
    assert reason in found["it"].detail
    assert found.moves("it") == {}


def test_a_volatility_that_moves_by_changes_must_stay_above_zero_too():
    instruments = straddle(PRICES, "SPX", volatility="VIX") | {"VIX": {"kind": "difference"}}
    found = Stressed(PRICES, quantities={"P": 1}, instruments=instruments, stress=shocks(VIX="-50"))
    assert found["it"].pnl is None
    assert "must stay above zero" in found["it"].detail


def test_a_shock_to_a_symbol_without_prices_is_named_beside_the_figure():
    found = Stressed(PRICES, amounts={"SPX": 1000}, stress=shocks(SPX="-20%", GOLD="+5%"))
    assert (found["it"].pnl, found["it"].left_out) == (pytest.approx(-200), "GOLD")


def test_a_shock_to_a_series_that_the_settings_do_not_know_is_checked_when_it_is_applied():
    found = Stressed(PRICES, amounts={"SPX": 1}, stress=shocks(US_10Y="-50bp"))
    assert found["it"].pnl is None
    assert found["it"].detail.startswith("US_10Y: basis points are for")


def test_a_fraction_that_was_meant_as_a_percentage_is_remarked_on():
    found = Stressed(PRICES, amounts={"SPX": 1000}, stress=shocks(SPX="-0.2"))
    assert 'write "-20%"' in found["it"].detail


def test_a_line_that_cannot_be_valued_is_named():
    prices = PRICES.assign(VIX=np.nan)
    instruments = straddle(PRICES, "SPX", volatility="VIX")
    found = Stressed(
        prices, quantities={"P": 1, "SPX": 1}, instruments=instruments, stress=shocks(SPX="-20%")
    )
    assert (found["it"].pnl, found["it"].left_out) == (pytest.approx(-LAST.SPX / 5), "P")


DAY = dt.date(2008, 9, 12)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"shocks": {"SPX": -0.2}}, "stress.it.shocks.SPX: a bare number has no unit"),
        ({"shocks": {"SPX": "15"}}, "could be a level or a change"),
        ({"shocks": {"SPX": "-2,5%"}}, "is not a shock"),
        ({"shocks": {"SPX": "nan%"}}, "is not a shock"),
        ({"shocks": {"SPX": "-100%"}}, "to zero or below"),
        ({"shocks": {"SPX": "-50bp"}}, "basis points are for"),
        ({"shocks": {"spx": "-5%"}}, "did you mean 'SPX'?"),
        ({"shocks": {"US_10Y": "+1%"}}, '"+100bp"'),
        ({"shocks": {"US_10Y": "-50"}}, '"-50bp"'),
        ({"shocks": {"P": "-5%"}}, "no quotes of its own"),
        ({"shocks": {"SPX": "-5%"}, "from": DAY}, "not both"),
        ({"from": DAY}, "needs both from and to"),
        ({}, "needs both from and to"),
        ({"from": DAY, "to": DAY}, "from must be before to"),
        ({"from": 20080912, "to": DAY}, "stress.it.from: should be a date"),
        ({"from": dt.date(2008, 1, 1), "to": DAY, "propagate": True}, "no effect without shocks"),
        ({"form": DAY}, "did you mean 'from'?"),
    ],
)
def test_a_wrong_section_is_refused_by_name(section, message):
    document = {
        "portfolios": {"book": {"weights": {"SPX": 1}}},
        "instruments": KINDS | straddle(PRICES, "SPX"),
        "stress": {"it": section},
    }
    with pytest.raises(InputError, match=r"^test: stress\.it") as refusal:
        parse_settings(document, "test")
    assert message in str(refusal.value)


def test_a_section_cannot_take_the_name_of_a_found_scenario():
    stress = {"beyond_var": {"shocks": {"SPX": "-5%"}}}
    with pytest.raises(InputError, match="every book has a scenario of this name"):
        parse_settings({"portfolios": {"book": {}}, "stress": stress}, "test")
