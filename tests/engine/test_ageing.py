"""Options, bonds, futures and forwards in the daily step: they age, pay out and expire."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from streamrisk.analysis.backtest import backtest
from streamrisk.analysis.what_if import Trade, what_if
from streamrisk.config.loading import parse_settings
from streamrisk.engine.engine import Engine
from streamrisk.engine.replay import replay
from streamrisk.errors import InputError
from streamrisk.market.events import SplitEvent
from streamrisk.models.historical import Historical
from tests.desk import to_table
from tests.engine.books import flags, kinds, pnl, position, scale_forecasts, var, walk
from tests.pricing import quantlib

DATES = pd.bdate_range("2018-01-01", periods=130)
LAST = DATES[-1].date()
PILLARS = {"Y1": 1, "Y5": 5, "Y10": 10}
CURVES = {"USD": {"pillars": PILLARS}}
MARKET = pd.DataFrame(
    {
        "S": walk(DATES, 0.015),
        "VOL": walk(DATES, 0.05, seed=1) / 4,
        "EURUSD": walk(DATES, 0.005, seed=2) / 85,
        "CDX": walk(DATES, 0.02, seed=3),
        **{s: np.log(walk(DATES, 0.04, seed=4 + n) / 100) + n / 10 for s, n in PILLARS.items()},
    }
)
assert (MARKET.Y1 < 0).any()


def option(right, strike, expiry, **more):
    terms = {"kind": "option", "underlying": "S", "right": right, "strike": strike}
    return terms | {"expiry": expiry, "volatility": "VOL", "rate": 2.0, "multiplier": 100} | more


def bond(matures, **more):
    return {"kind": "bond", "curve": "USD", "coupon": 4.0, "matures": matures, **more}


def run_all(instruments, portfolios, frame=MARKET, events=(), models=("historical",)):
    document = {
        "portfolios": {name: {"models": models} | each for name, each in portfolios.items()},
        "models": {model: {"min_history": 100, "window": 100} for model in models},
        "instruments": instruments,
        "curves": CURVES,
    }
    found = backtest(parse_settings(document, "test"), to_table(frame), events=events)
    return {outcome.portfolio.name: outcome for outcome in found}


def run(instruments, quantities=None, **more):
    return run_all(instruments, {"book": {"quantities": quantities}}, **more)["book"]


def held(outcome):
    return {line.symbol: line for line in outcome.status.holdings}


BOOK = {
    "ON_A_CLOSE": option("put", 120, dt.date(2018, 3, 16)),
    "ON_A_SATURDAY": option("call", 80, dt.date(2018, 4, 21), dividend_yield=1.5),
    "LATER": option("call", 105, dt.date(2018, 12, 21), rate="Y1"),
    "MATURING": bond(dt.date(2018, 5, 13), frequency=12),
    "LONG": bond(dt.date(2031, 2, 15), spread="CDX", day_count="30/360"),
}
QUANTITIES = {"ON_A_CLOSE": -3, "ON_A_SATURDAY": 2, "LATER": -5, "MATURING": 1e5, "LONG": -2e4}


@pytest.fixture(scope="module")
def mixed():
    return run(BOOK, QUANTITIES, models=("historical", "default"))


def test_each_days_pnl_is_quantlibs_with_what_was_paid_out(mixed):
    expected = quantlib.daily_pnl(MARKET, BOOK, lambda date: QUANTITIES, CURVES)
    assert_allclose(pnl(mixed), expected, atol=1e-7)
    assert set(held(mixed)) == {"LATER", "LONG"}
    left_out = [flag.symbol for flag in mixed.status.flags if flag.kind == "expired_position"]
    assert left_out == ["MATURING", "ON_A_CLOSE", "ON_A_SATURDAY"]


def test_historical_var_revalues_the_book_as_it_will_be_on_the_next_day(mixed):
    today, monday = MARKET.iloc[-1], LAST + dt.timedelta(3)
    assert LAST.weekday() == 4
    scenarios = today + MARKET.diff()[-100:]
    scenarios[["S", "VOL"]] = (today * MARKET / MARKET.shift())[["S", "VOL"]]
    # A spread moves by the return of the protection, which is linear in its change.
    made = quantlib.bond(BOOK["LONG"])

    def worth(quotes, date):
        of_bond = quantlib.bond_value(BOOK["LONG"], PILLARS, quotes, date, made)
        return -500 * quantlib.option(BOOK["LATER"], quotes, date).NPV() - 2e4 * of_bond

    losses = [worth(today, LAST) - worth(row, monday) for _, row in scenarios.iterrows()]
    assert var(mixed, "historical").iloc[-1] == pytest.approx(np.sort(losses)[-2])


def test_holdings_have_quantlibs_greeks(mixed):
    today, lines = MARKET.iloc[-1], held(mixed)
    call, line = quantlib.option(BOOK["LATER"], today, LAST), lines["LATER"]
    expected = call.NPV(), call.delta(), call.gamma(), call.vega() / 100, -call.rho() / 10_000
    found = line.amount, line.delta, line.gamma, line.vega, line.dv01
    assert_allclose(found, -500 * np.array(expected), rtol=1e-9)

    def worth(shift):
        shifted = today + shift * today.index.isin(list(PILLARS))
        return quantlib.bond_value(BOOK["LONG"], PILLARS, shifted, LAST)

    assert lines["LONG"].price == pytest.approx(100 * worth(0))
    assert lines["LONG"].dv01 == pytest.approx(-2e4 * (worth(-0.01) - worth(0.01)) / 2, rel=1e-6)
    assert lines["LONG"].delta is lines["LONG"].vega is None


def test_var_is_split_by_instrument_and_by_risk_factor(mixed):
    total = var(mixed, "historical").iloc[-1]
    by_line = mixed.ledger.days[-1].contributions[-1].parts
    assert set(by_line) == {"LATER", "LONG"}
    assert sum(parts[0] for parts in by_line.values()) == pytest.approx(total)
    by_factor = {each.member: each.var for each in mixed.breakdown if each.level == 0.99}
    assert set(by_factor) == {"S", "VOL", "CDX", *PILLARS, "(time)", "(cross effects)"}
    assert sum(by_factor.values()) == pytest.approx(total)


def test_each_risk_factors_part_is_what_its_move_alone_would_have_made():
    terms = option("put", 100, dt.date(2018, 12, 21))
    frame = MARKET[["S", "VOL"]]
    document = {"book": {"quantities": {"P": -1}, "levels": [0.995]}}
    outcome = run_all({"P": terms}, document, frame)["book"]
    today, monday = frame.iloc[-1], LAST + dt.timedelta(3)

    def loss(quotes):
        now = quantlib.option(terms, today, LAST).NPV()
        return 100 * (quantlib.option(terms, quotes, monday).NPV() - now)

    worst = max((row for _, row in (today * frame / frame.shift())[-100:].iterrows()), key=loss)
    expected = {s: loss({**today, s: worst[s]}) - loss(today) for s in frame} | {
        "(time)": loss(today)
    }
    expected["(cross effects)"] = loss(worst) - sum(expected.values())
    assert {each.member: each.es for each in outcome.breakdown} == pytest.approx(expected)


def test_what_is_held_abroad_is_converted_and_only_what_was_paid_for_is_a_currency_holding():
    abroad = {"S": {"fx": "EURUSD"}, "C": option("call", 90, dt.date(2018, 4, 20))}
    outcome = run(abroad, {"C": 1, "S": 1e-9})
    frame = MARKET[:"2018-04-20"]
    values = [quantlib.option(abroad["C"], row, day.date()).NPV() for day, row in frame.iterrows()]
    values[-1] = frame.S.iloc[-1] - 90
    assert_allclose(
        pnl(outcome)[:"2018-04-20"], (100 * frame.EURUSD * values).diff()[1:], atol=1e-6
    )

    future = run({"S": {"kind": "future", "fx": "EURUSD", "multiplier": 25}}, {"S": 2})
    assert_allclose(pnl(future), (50 * MARKET.S.diff() * MARKET.EURUSD)[1:], atol=1e-8)
    assert held(future)["S"].delta == pytest.approx(50 * MARKET.EURUSD.iloc[-1])


def test_a_forward_earns_its_carry_and_settles():
    terms = {"kind": "fx-forward", "underlying": "EURUSD", "strike": 1.2, "rate": "Y1"}
    terms |= {"expiry": dt.date(2018, 6, 15), "foreign_rate": -0.4}
    outcome, frame = run({"F": terms}, {"F": 1e6}), MARKET[:"2018-06-15"]
    values = [quantlib.forward_value(terms, row, day.date()) for day, row in frame.iterrows()]
    assert_allclose(pnl(outcome)[:"2018-06-15"], 1e6 * np.diff(values), atol=1e-6)
    assert not pnl(outcome)["2018-06-16":].any()
    assert var(outcome, "historical")["2018-06-14"] > 0 == var(outcome, "historical")["2018-06-15"]
    assert flags(outcome, "expired_position")[0] == (frame.index[-1], "expired_position", "")
    assert "var_above_worth" not in {flag.kind for flag in outcome.status.flags}


def test_nothing_waits_for_the_prices_of_a_future_that_has_expired():
    frame = MARKET.assign(MARCH=MARKET.CDX[:"2018-03-16"])
    future = {"MARCH": {"kind": "future", "expiry": "2018-03-16"}}
    outcome = run(future, {"MARCH": 1, "S": 1}, frame=frame)
    assert_allclose(pnl(outcome), (frame.S + frame.MARCH.ffill()).diff()[1:], atol=1e-9)
    assert not kinds(outcome)


def test_a_new_position_in_what_has_expired_is_flagged():
    terms = {"OLD": option("put", 100, dt.date(2017, 12, 15)), "NEW": BOOK["LATER"]}
    events = [position(DATES[110], quantities={"OLD": 1, "NEW": 1})]
    outcome = run(terms, {"S": 1}, events=events)
    assert flags(outcome, "expired_position") == [(DATES[110], "expired_position", "OLD")]
    assert set(held(outcome)) == {"NEW"}


def test_a_book_that_expired_before_its_first_price_says_so():
    outcome = run({"OLD": option("put", 100, dt.date(2017, 12, 15))}, {"OLD": 1})
    assert "all that it held has expired (OLD)" in outcome.status.flags[0].detail


@pytest.mark.parametrize("missing", ["VOL", "Y5"])
def test_a_missing_volatility_or_pillar_is_carried_and_flagged(missing):
    frame = MARKET.copy()
    frame.loc[DATES[115], missing] = np.nan
    quantities = {"LATER": -5, "LONG": 2e4}
    outcome = run(BOOK, quantities, frame=frame)
    assert flags(outcome, "carried_price") == [(DATES[115], "carried_price", missing)]
    expected = quantlib.daily_pnl(frame[113:117], BOOK, lambda date: quantities, CURVES)
    assert_allclose(pnl(outcome)[113:116], expected, atol=1e-7)


def test_an_option_keeps_its_worth_through_a_split():
    terms = option("call", 100, dt.date(2018, 12, 21))
    whole = run({"C": terms}, {"C": 1})
    split = MARKET.assign(S=MARKET.S / np.where(DATES[110] <= DATES, 4, 1))
    events = [SplitEvent("S", DATES[110].date(), 4.0)]
    dated = run({"C": terms | {"strike_as_of": "2018-01-02"}}, {"C": 1}, frame=split, events=events)
    assert_allclose(pnl(dated), pnl(whole), atol=1e-8)
    assert held(dated)["C"].delta == pytest.approx(4 * held(whole)["C"].delta)
    assert not dated.status.flags
    undated = run({"C": terms}, {"C": 1}, frame=split, events=events)
    assert any("set strike_as_of" in flag.detail for flag in undated.status.flags)


@pytest.mark.parametrize(
    ("terms", "doubt"),
    [
        (option("put", 100, "2018-12-21", volatility=0.25), "volatility of 0.25 looks like a"),
        (option("put", 10_000, "2018-12-21"), "a strike is in the unit of the quote"),
        (bond("2028-01-15", coupon=0.04), "coupons are in percent, so write 4"),
        (
            {"kind": "fx-forward", "underlying": "EURUSD", "strike": 0.85, "expiry": "2018-12-21"},
            "the same way round",
        ),
    ],
)
def test_terms_in_another_unit_are_flagged(terms, doubt):
    found = [flag for flag in run({"X": terms}, {"X": 1}).status.flags if flag.kind == "wrong_unit"]
    assert [(flag.symbol, doubt in flag.detail) for flag in found] == [("X", True)]


def test_a_parent_equals_its_netted_book_through_expiries(mixed):
    portfolios = {
        "firm": {"children": ["a", "b"]},
        "a": {"quantities": {"ON_A_CLOSE": -3, "LATER": -9, "MATURING": 1e5}},
        "b": {"quantities": {"ON_A_SATURDAY": 2, "LATER": 4, "LONG": -2e4}},
    }
    found = run_all(BOOK, portfolios)
    firm = found["firm"]
    assert_allclose(pnl(firm), pnl(found["a"]) + pnl(found["b"]), atol=1e-7)
    assert_allclose(var(firm, "historical"), var(mixed, "historical"))
    by_child = [
        each.var for each in firm.breakdown if (each.dimension, each.level) == ("child", 0.99)
    ]
    assert len(by_child) == 2
    assert sum(by_child) == pytest.approx(var(firm, "historical").iloc[-1])


def test_a_restart_changes_nothing_and_what_if_equals_holding_the_trade(mixed):
    table, first = to_table(MARKET), Engine(mixed.portfolio)
    for day in replay(first, table):
        if day.date == dt.date(2018, 4, 20):
            break
    second = Engine(mixed.portfolio)
    second.load(first.dump(), table)
    later = list(replay(second, table))
    assert later[-1].forecasts == mixed.ledger.days[-1].forecasts

    instruments = BOOK | {"HEDGE": option("put", 95, dt.date(2018, 9, 21))}
    bought = run(instruments, QUANTITIES | {"HEDGE": 5})
    trade = Trade({}, {"HEDGE": 5})
    _, after = what_if(second, trade, bought.portfolio.options.instruments, table)
    proposed = next(f.var for f in after.forecasts if (f.model, f.level) == ("historical", 0.99))
    assert proposed == pytest.approx(var(bought, "historical").iloc[-1])


def test_a_closed_form_is_flagged_only_where_sensitivities_mislead():
    strike, expiry = round(MARKET.S.iloc[-1]), LAST + dt.timedelta(10)
    straddle = {right: option(right, strike, expiry, volatility=25) for right in ("call", "put")}
    models = ("historical", "ewma")
    short = run(straddle, {"call": -1, "put": -1}, models=models)
    assert [flag.model for flag in short.status.flags if flag.kind == "nonlinear_book"] == ["ewma"]
    assert "nonlinear_book" not in kinds(run(BOOK, {"LONG": 1e6}, models=models))


@pytest.mark.parametrize(("multiple", "is_flagged"), [(0.4, False), (0.01, True), (500, True)])
def test_the_second_opinion_allows_for_an_options_curvature(monkeypatch, multiple, is_flagged):
    """Moves of half the size would leave a tenth of this put's VaR, so 0.4 of it is plausible."""
    scale_forecasts(monkeypatch, Historical, multiple)
    far_out = option("put", 0.92 * MARKET.S.iloc[-1], LAST + dt.timedelta(10))
    found = {flag.kind for flag in run({"P": far_out}, {"P": -1}).status.flags}
    assert ("implausible_var" in found) == is_flagged


FORWARD = {"kind": "fx-forward", "underlying": "EURUSD", "strike": 1.2, "expiry": "2018-12-21"}


def test_a_perfect_hedge_has_no_exceptions_and_raises_no_doubts():
    both = {right: option(right, 100, "2018-12-21") for right in ("call", "put")}
    models = ("historical", "default", "ewma")
    instruments = both | {"F": FORWARD | {"rate": 2.5}, "EUR": {"kind": "cash", "fx": "EURUSD"}}
    hedges = {"F": -1e6, "EUR": 1e6}, {"F": 1e6, "EUR": -1e6}  # one earns its carry, and one pays
    for quantities in ({"call": -1, "put": 1, "S": 100}, *hedges):
        outcome = run(instruments, quantities, models=models)
        assert {each.model for each in outcome.ledger.exceptions()} <= {"ewma"}
        assert "implausible_var" not in kinds(outcome)


def test_carry_is_no_volatility_to_the_second_opinion_and_no_closed_form_sees_it():
    bill = {"BILL": bond(LAST + dt.timedelta(10), coupon=0)}
    frame = MARKET.assign(Y1=MARKET.Y1 / 10 + 5)
    outcome = run(bill, {"BILL": 1e7}, frame=frame, models=("historical", "ewma"))
    opinion = outcome.status.second_opinion
    assert opinion.ewma == pytest.approx(opinion.historical, rel=0.01)
    assert opinion.ewma == pytest.approx(-1e7 * 0.05 * 3 / 365, rel=0.05)
    assert "nonlinear_book" in {flag.kind for flag in outcome.status.flags}


def test_an_option_on_an_inverse_rate_is_converted_by_it():
    terms = option("call", 100, "2018-12-21", multiplier=1e6)
    line = held(run({"S": {"kind": "inverse"}, "C": terms}, {"C": 1}))["C"]
    today = MARKET.iloc[-1]
    in_yen = quantlib.option(terms | {"expiry": dt.date(2018, 12, 21)}, today, LAST).NPV()
    assert line.amount == pytest.approx(1e6 * in_yen / today.S)


def test_a_book_of_weights_can_try_a_forward_by_quantity_alone():
    instruments = {"F": FORWARD, "OLD": option("put", 100, "2018-01-19")}
    portfolios = {"book": {"weights": {"EURUSD": 1}, "value": 1e6}}
    portfolios["other"] = {"quantities": dict.fromkeys(instruments, 1)}
    found = run_all(instruments, portfolios)
    engine, table = Engine(found["book"].portfolio), to_table(MARKET)
    list(replay(engine, table))

    def var_after(amounts, quantities):
        known = found["other"].portfolio.options.instruments
        return what_if(engine, Trade(amounts, quantities), known, table)[1].forecasts[-1].var

    half = -5e5 / MARKET.EURUSD.iloc[-1]
    assert var_after({}, {"F": half}) == pytest.approx(
        var(found["book"], "historical").iloc[-1] / 2
    )
    with pytest.raises(InputError, match="give a quantity"):
        var_after({"F": 1e6}, {})
    with pytest.raises(InputError, match="'OLD' expired on 2018-01-19"):
        var_after({}, {"OLD": 1})
