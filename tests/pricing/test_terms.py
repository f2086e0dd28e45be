"""Bad terms are refused by name, and good ones imply what their series are."""

import datetime as dt

import pytest

from streamrisk.config.loading import parse_settings
from streamrisk.errors import InputError
from streamrisk.pricing.resolution import resolved
from tests.pricing.test_values import BOND, CURVES, FORWARD, PUT


def settings_of(sections, **more):
    document = {"instruments": sections, "curves": CURVES, "portfolios": {"book": {}}}
    return parse_settings(document | more, "test")


def without(terms, key):
    return {name: each for name, each in terms.items() if name != key}


@pytest.mark.parametrize(
    ("terms", "problem"),
    [
        (without(PUT, "strike"), "an option needs its strike, such as strike = 2400"),
        (without(PUT, "volatility"), 'such as volatility = "VIX"'),
        (PUT | {"strike": -1}, "X.strike: should be greater than 0"),
        (PUT | {"right": "straddle"}, "X.right: should be 'call' or 'put'"),
        (PUT | {"expiry": 20190331}, "X.expiry: should be a date"),
        (PUT | {"expiry": "2019-02-30"}, "X.expiry: should be a valid date"),
        (PUT | {"expiry": dt.date(219, 3, 31)}, "X.expiry: should be in the years"),
        (PUT | {"volatility": 0}, "X.volatility: should be a number from 0.01 to 1000, in percent"),
        (PUT | {"volatility": "25%"}, "write a plain number"),
        (PUT | {"volatility": "nan"}, "X.volatility: should be a number"),
        (PUT | {"rate": True}, "X.rate: should be a number"),
        (PUT | {"rate": 10**400}, "X.rate: should be a number"),
        (PUT | {"style": "american"}, "unknown key 'style'"),
        (PUT | {"underlying": "X"}, "X.underlying: 'X' has kind = \"option\""),
        (PUT | {"underlying": "Y10"}, "X.underlying: 'Y10' has kind = \"yield\""),
        (PUT | {"rate": "VIX"}, "X.volatility: 'VIX' has kind = \"yield\""),
        (PUT | {"underlying": "ES"}, "X.dividend_yield: it has no effect on the future 'ES'"),
        (PUT | {"underlying": "ES", "dividend_yield": 0}, "X.expiry: 'ES' expires sooner"),
        (PUT | {"underlying": "DAX", "fx": "GBPUSD"}, "in the currency of its underlying"),
        (PUT | {"volatility": "SPX"}, "X.volatility: 'SPX' is its underlying"),
        (BOND | {"multiplier": 0.01}, "X.multiplier: a bond's quantity is its face value"),
        (PUT | {"on_future": True}, "X.on_future: give 'SPX' kind = \"future\" instead"),
        (BOND | {"curve": "USDD"}, "X.curve: there is no curve 'USDD'; did you mean 'USD'?"),
        (BOND | {"frequency": 5}, "X.frequency: should be 1, 2, 3, 4, 6 or 12"),
        (BOND | {"day_count": "bus/252"}, "X.day_count: should be 'act/act'"),
        (BOND | {"issued": dt.date(2029, 1, 1)}, "not before it matures"),
        (BOND | {"end_of_month": True}, "end_of_month is set, but it matures on 2028-11-15"),
        (BOND | {"maturity": 10}, "did you mean 'matures'?"),
        (BOND | {"spread": "Y5"}, "X.spread: 'Y5' has kind = \"yield\""),
        (BOND | {"pillars": {"Y1": 1}}, "X: pillars belong under [curves.NAME]"),
        (FORWARD | {"fx": "EURUSD"}, "X.fx: its value is already in the currency"),
        (FORWARD | {"underlying": "ES"}, "X.underlying: 'ES' is a future"),
    ],
)
def test_bad_terms_are_refused_by_name(terms, problem):
    others = {"ES": {"kind": "future", "expiry": "2019-03-15"}, "DAX": {"fx": "EURUSD"}}
    with pytest.raises(InputError) as refusal:
        settings_of({"X": terms, **others})
    assert problem in str(refusal.value)


@pytest.mark.parametrize(
    ("pillars", "problem"),
    [({}, "at least 1 item"), ({"A": 2, "B": 2}, "both at 2 years"), ({"A": -1}, "pillars.A")],
)
def test_a_bad_curve_is_refused_by_name(pillars, problem):
    with pytest.raises(InputError, match=f"curves.EUR.*{problem}"):
        settings_of({}, curves={"EUR": {"pillars": pillars}})


def test_a_forward_cannot_be_held_by_weight():
    with pytest.raises(InputError, match="give the portfolio quantities"):
        settings_of({"F": FORWARD}, portfolios={"book": {"weights": {"F": 1}}})


def test_a_series_is_what_the_terms_imply_unless_its_section_gives_a_kind():
    sections = {"P": PUT | {"rate": "SOFR", "underlying": "DAX"}, "B": BOND | {"spread": "CDX"}}
    sections |= {"Y2": {"calendar": "XNYS"}, "Y5": {"kind": "difference"}, "DAX": {"fx": "EURUSD"}}
    found = settings_of(sections)
    kinds = {symbol: found.instrument(symbol).kind for symbol in ("SOFR", "CDX", "Y5", "VIX")}
    assert kinds == {"SOFR": "yield", "CDX": "spread", "Y5": "difference", "VIX": "price"}
    assert (found.instrument("Y2").maturity, found.instrument("Y2").calendar) == (2, "XNYS")
    assert found.instrument("P").fx == "EURUSD"
    assert found.positive_series({"P", "B"}) == {"DAX", "VIX", "EURUSD"}
    assert resolved(found.instruments, found.curves) == found.instruments
