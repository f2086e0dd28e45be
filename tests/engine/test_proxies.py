"""A new listing that follows its proxy, in a simulated market whose risk is known."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from streamrisk.analysis.backtest import backtest, portfolios_of
from streamrisk.analysis.what_if import Trade, what_if
from streamrisk.config.loading import parse_settings
from streamrisk.engine.engine import Engine
from streamrisk.engine.proxies import StandIn, read_stand_in, scale_in_words
from streamrisk.engine.replay import next_days, replay
from streamrisk.errors import InputError
from streamrisk.market.quotations import (
    AbsoluteChange,
    CreditSpread,
    InverseRatio,
    Ratio,
    ZeroYield,
)
from streamrisk.market.risk_factors import RiskFactor, RiskFactors
from streamrisk.measures.add_on import with_independent_loss
from streamrisk.measures.closed_form import measure_closed_form
from streamrisk.models.distributions import ClosedForm
from streamrisk.rules.pruning import NeededSymbols
from tests.desk import to_table
from tests.engine.books import flags, position, run, var
from tests.markets import days

Z = norm.ppf(0.99)
DAY, LISTED = days(400), 330
OF_INDEX, SCALE, OWN = 0.012, 1.5, 0.012
LONG = {"min_history": 300, "window": 300}
PROXY = {"NEW": {"proxy": "INDEX"}}


def market(scale=SCALE, own=OWN, listed=LISTED, seed=1):
    """OLD has the index's risk and half of its variance. NEW has `scale` of it, and its `own`."""
    index, of_old, of_new = np.random.default_rng(seed).normal(size=(3, len(DAY)))
    returns = {
        "INDEX": OF_INDEX * index,
        "OLD": OF_INDEX * (index + of_old) / np.sqrt(2),
        "NEW": scale * OF_INDEX * index + own * of_new,
    }
    frame = 100 * np.exp(pd.DataFrame(returns, DAY).cumsum())
    frame.loc[DAY[:listed], "NEW"] = np.nan
    return frame


def true_var(INDEX=0.0, OLD=0.0, NEW=0.0):
    of_index = OF_INDEX * (INDEX + OLD / np.sqrt(2) + NEW * SCALE)
    return 1e6 * Z * np.linalg.norm([of_index, OF_INDEX * OLD / np.sqrt(2), OWN * NEW])


def bought(weights, frame=None, model="variance-covariance", instruments=PROXY, **more):
    """Hold some weights from the last day but one. The models take up the history at once."""
    frame = market() if frame is None else frame
    events = [position(frame.index[-2], weights=weights, value=1e6)]
    return run(frame, events, instruments, [model], more.pop("options", LONG), **more)


def last_var(outcome):
    return outcome.status.models[0].levels[-1].var


def short_history(outcome):
    return [flag.detail for flag in outcome.status.flags if flag.kind == "short_history"]


def stand_in_of(frame, instruments=PROXY, row=-1):
    document = {"portfolios": {"book": {"quantities": {"NEW": 1}}}, "instruments": instruments}
    (portfolio,) = portfolios_of(parse_settings(document, "test"), ())
    return read_stand_in(portfolio, "NEW", to_table(frame), frame.index[row].date())


@pytest.mark.parametrize("scale", [SCALE, 0.5, -3.0])
def test_the_scale_and_the_own_risk_are_recovered(scale):
    found = stand_in_of(market(scale, listed=0))
    assert found.days == 250
    assert found.scale == pytest.approx(scale, abs=0.15)
    assert found.own_deviation == pytest.approx(OWN, rel=0.15)


def test_the_scale_begins_at_one_and_uses_no_later_price():
    frame = market(scale=3.0, own=0.002)
    assert stand_in_of(frame, row=LISTED)[1:] == (1.0, 0.03, 0)
    early, later = (stand_in_of(frame, row=LISTED + each) for each in (5, 60))
    assert 1 < early.scale < later.scale < 3
    assert early == stand_in_of(frame[: LISTED + 6])


def test_a_new_pillar_begins_by_moving_as_many_basis_points_as_its_proxy():
    yields = {
        "NEW": {"kind": "yield", "maturity": 30, "proxy": "INDEX"},
        "INDEX": {"kind": "yield", "maturity": 10},
    }
    assert stand_in_of(market() / 25, yields, row=LISTED).scale == pytest.approx(3)


def test_a_price_that_can_be_negative_follows_a_return_in_its_own_unit():
    frame, changes = market(), {"NEW": {"kind": "difference", "proxy": "INDEX"}}
    assert stand_in_of(frame, changes, row=LISTED).scale == pytest.approx(frame.NEW.iloc[LISTED])


@pytest.mark.parametrize("model", ["variance-covariance", "historical", "uncalibrated"])
@pytest.mark.parametrize(
    "weights",
    [{"NEW": 1}, {"OLD": 0.8, "NEW": 0.2}, {"OLD": 1, "NEW": -0.5}, {"INDEX": -1.5, "NEW": 1}],
    ids=["alone", "long", "hedge", "hedged by its proxy"],
)
def test_var_is_near_the_true_one_and_not_below_it(model, weights):
    outcome = bought(weights, model=model)
    assert 0.9 < last_var(outcome) / true_var(**weights) < 1.6
    horizon = outcome.status.models[0].levels[-1].horizon
    assert 0.85 < horizon.var / (np.sqrt(10) * true_var(**weights)) < 1.65
    parts = outcome.ledger.days[-1].contributions[-1].parts
    assert sum(part[0] for part in parts.values()) == pytest.approx(last_var(outcome))
    if "INDEX" not in weights:
        assert parts["INDEX"][0] == 0


def test_a_normal_model_gives_the_closed_form():
    frame, found = market(), stand_in_of(market())
    outcome = bought({"OLD": 1, "NEW": -0.5}, frame)
    returns = frame[["OLD", "INDEX"]].pct_change()[-301:]  # the window, and the day since the fit
    pnl = 1e6 * returns @ [1, -0.5 * found.scale]
    expected = Z * np.hypot(pnl.std(), 0.5e6 * 1.25 * found.own_deviation) - pnl.mean()
    assert last_var(outcome) == pytest.approx(expected, rel=1e-6)
    assert f"its proxy INDEX, at a scale of {found.scale:.3g}," in short_history(outcome)[0]


@pytest.mark.parametrize(
    "model", ["ewma", "portfolio-garch", "diagonal-bekk", "dcc-copula-t", "clayton"]
)
def test_every_kind_of_model_lets_it_hedge(model):
    weights = {"OLD": 1, "NEW": -0.5}
    assert 0.7 < last_var(bought(weights, model=model)) / true_var(**weights) < 1.6


@pytest.mark.parametrize(
    "spoil",
    [
        lambda frame: frame.drop(columns="INDEX"),
        lambda frame: frame.assign(INDEX=frame.INDEX[-50:]),
        lambda frame: frame.assign(INDEX=frame.INDEX[:-20]),
    ],
    ids=["no prices", "too young", "no longer quoted"],
)
def test_a_proxy_that_cannot_stand_in_leaves_the_add_on(spoil):
    weights = {"OLD": 1, "NEW": -0.5}
    outcome = bought(weights, spoil(market()))
    assert last_var(outcome) == last_var(bought(weights, instruments={}))
    (detail,) = short_history(outcome)
    assert "its proxy INDEX has no recent prices, or too short a history" in detail


def test_a_mature_factor_does_not_depend_on_its_proxy():
    frame = market(listed=200)
    frame.loc[DAY[350:355], ["OLD", "NEW"]] = np.nan  # days that only the proxy would make
    weights = {"OLD": 0.5, "NEW": 0.5}
    with_it, without = (run(frame, (), each, ["ewma"], weights=weights) for each in (PROXY, {}))
    assert with_it.ledger.forecasts() == without.ledger.forecasts()
    assert with_it.status == without.status


def test_the_proxy_is_let_go_when_the_listing_has_grown_up():
    frame = market()[250:]
    events = [position(DAY[LISTED], weights={"OLD": 0.5, "NEW": 0.5}, value=1e6)]
    with_it, without = (
        run(frame, events, each, ["ewma"], weights={"OLD": 1}) for each in (PROXY, {})
    )
    young = [day for day, *_ in flags(with_it, "short_history")]
    assert young == list(DAY[LISTED : LISTED + 60])
    using = [
        day.date
        for day in with_it.ledger.days
        for each in day.contributions[:1]
        if "INDEX" in each.parts
    ]
    assert using == [day.date() for day in young]
    assert (var(with_it, "ewma")[young] < var(without, "ewma")[young]).all()
    pd.testing.assert_series_equal(var(with_it, "ewma")[-10:], var(without, "ewma")[-10:])


@pytest.mark.parametrize(("listed", "waits"), [(LISTED, True), (200, False)])
def test_a_day_waits_for_the_proxy_only_while_it_stands_in(listed, waits):
    frame = market(listed=listed)
    frame.loc[DAY[-1], "INDEX"] = np.nan
    engine = Engine(bought({"OLD": 1, "NEW": 1}, frame[:-1]).portfolio)
    list(replay(engine, to_table(frame[:-1])))
    assert next_days(engine, to_table(frame), 2) == ((DAY[-1].date(), not waits),)


def test_what_if_and_a_parent_give_the_figure_of_the_book_itself():
    frame, model = market(), {"models": ["uncalibrated"], "levels": [0.975, 0.99]}
    document = {
        "portfolios": {
            "book": model | {"weights": {"OLD": 1.0}, "value": 1e6},
            "listing": model | {"weights": {"NEW": 1.0}, "value": 5e5},
            "firm": model | {"children": ["book", "listing"]},
        },
        "models": {"uncalibrated": {"min_history": 390, "window": 300}},
        "instruments": PROXY,
    }
    chosen, source = parse_settings(document, "test"), to_table(frame)
    book, firm, _ = map(Engine, portfolios_of(chosen, ()))
    for engine in (book, firm):
        list(replay(engine, source))
    options = document["models"]["uncalibrated"]
    expected = last_var(bought({"OLD": 1.0, "NEW": 0.5}, frame, "uncalibrated", options=options))
    _, traded = what_if(book, Trade({"NEW": 5e5}, {}), chosen.instruments, source)
    assert traded.forecasts[-1].var == pytest.approx(expected, rel=1e-6)
    assert firm.open_forecasts()[-1].var == pytest.approx(expected, rel=1e-6)
    parts = {each.member: each.var for each in firm.breakdown(source) if each.level == 0.99}
    assert parts["listing"] == pytest.approx(traded.contributions[-1].parts["NEW"][0], rel=1e-6)


def test_the_store_equals_a_backtest_though_the_proxy_comes_late(desk):
    frame = market()[260:].round(4)
    desk.document["instruments"] = PROXY
    desk.portfolio.update(weights={"OLD": 1.0}, models=["default"])
    held = desk.folder / "positions.csv"
    held.write_text(
        f"portfolio,date,symbol,quantity\nmacro,{DAY[335].date()},OLD,10\nmacro,{DAY[335].date()},NEW,5\n"
    )
    desk.more = ["--positions", held]
    desk.do("load", *desk.more)
    desk.load_and_run(frame[["OLD", "NEW"]][:80])
    assert "no recent prices" in desk.export("flags").detail.iloc[-1]
    for rows in (90, 130, 140):  # the listing grows up in the last of these
        desk.load_and_run(frame[:rows])
    desk.assert_store_equals_backtest(frame)
    assert desk.export("flags").detail.str.contains("moves with its proxy").sum() == 55
    assert NeededSymbols(desk.settings).unheld(["INDEX", "OTHER"]) == ["OTHER"]


@pytest.mark.parametrize(
    ("instruments", "message"),
    [
        ({"NEW": {"proxy": "NEW"}}, "cannot stand in for itself"),
        ({"NEW": {"proxy": "CASH"}, "CASH": {"kind": "cash"}}, "'CASH' has no quotes"),
        ({"CASH": {"kind": "cash", "proxy": "NEW"}}, "has no quotes of its own"),
        ({"NEW": {"proxy": "A"}, "A": {"proxy": "NEW"}}, "in a circle, NEW to A to NEW"),
        ({"NEW": {"proxy": "A"}, "A": {"proxy": "B"}, "B": {"proxy": "A"}}, "A to B to A"),
    ],
)
def test_a_proxy_that_could_never_stand_in_is_refused(instruments, message):
    document = {"portfolios": {"book": {"weights": {"NEW": 1}}}, "instruments": instruments}
    with pytest.raises(InputError, match=rf"instruments\.\w+\.proxy: .*{message}"):
        parse_settings(document, "test")


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.floats(-1, 1), min_size=2, max_size=2), st.floats(0.01, 1))
def test_an_independent_normal_loss_is_one_more_factor_of_a_normal_model(amounts, own):
    levels, covariance = [0.95, 0.99], np.array([[1.0, 0.6, 0], [0.6, 2.0, 0], [0, 0, 1.0]])

    def measured(sizes):
        moves = ClosedForm(np.zeros(3), covariance)
        return measure_closed_form(moves, sizes, levels, lambda simple: sizes * simple)

    found = with_independent_loss(measured(np.array([*amounts, 0])), np.array([0, 0, own]), levels)
    expected = measured(np.array([*amounts, own]))
    for name in ("var", "es", "var_parts", "es_parts", "knot_losses", "deviation"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-5)


def straddle(volatility):
    terms = {"kind": "option", "underlying": "NEW", "volatility": volatility, "rate": 0.0}
    terms |= {"strike": market().NEW.iloc[-1], "expiry": DAY[-1].date() + dt.timedelta(days=30)}
    return {"PUT": terms | {"right": "put"}, "CALL": terms | {"right": "call"}}


def true_var_of_a_short_straddle(volatility, of_volatility=lambda index, own: 0.0):
    """Revalue it by Black and Scholes, a weekend later, in the market as it was simulated."""
    index, own, other = np.random.default_rng(0).normal(size=(3, 100_000))
    strike = market().NEW.iloc[-1]

    def value(spot, volatility, days):
        deviation = volatility / 100 * np.sqrt(days / 365)
        d1 = np.log(spot / strike) / deviation + deviation / 2
        return spot * (2 * norm.cdf(d1) - 1) - strike * (2 * norm.cdf(d1 - deviation) - 1)

    spot = strike * np.exp(SCALE * OF_INDEX * index + OWN * own)
    later = value(spot, volatility * np.exp(of_volatility(index, other)), 27)
    return np.quantile(later - value(strike, volatility, 30), 0.99)


def test_a_short_straddle_on_a_new_listing_and_a_new_volatility_is_covered():
    frame = market()
    own = np.random.default_rng(2).normal(0, 0.02, len(DAY)).cumsum()
    frame["VOL"] = (35 * (frame.INDEX / frame.INDEX.iloc[-1]) ** -3 * np.exp(own))[LISTED:]
    events = [position(DAY[-1], quantities={"PUT": -1.0, "CALL": -1.0})]
    instruments = straddle("VOL") | PROXY | {"VOL": {"proxy": "INDEX"}}
    outcome = run(frame, events, instruments, ["uncalibrated"], LONG)

    expected = true_var_of_a_short_straddle(
        frame.VOL.iloc[-1], lambda index, own: -3 * OF_INDEX * index + 0.02 * own
    )
    assert 0.95 < last_var(outcome) / expected < 1.7
    assert "at a scale of -2." in short_history(outcome)[1]
    parts = {each.member: each.var for each in outcome.breakdown if each.level == 0.99}
    assert sum(parts.values()) == pytest.approx(last_var(outcome))
    assert parts["INDEX"] == pytest.approx(0, abs=1e-9)
    assert parts["(time)"] < 0 < min(parts["NEW"], parts["VOL"])
    assert outcome.status.models[0].levels[-1].horizon.var > 2 * last_var(outcome)


def test_a_bond_on_a_new_pillar_is_hedged_by_one_on_its_proxy():
    frame = market(scale=1.0, own=0.002)[["INDEX", "NEW"]].apply(lambda each: 5 * np.log(each) - 19)
    today = DAY[-1].date()

    def zero(years):
        matures = today + dt.timedelta(days=365 * years)
        return {"kind": "bond", "curve": "USD", "coupon": 0.0, "matures": matures}

    def var_of(proxy, **quantities):
        document = {
            "portfolios": {"book": {"models": ["historical"], "levels": [0.99]}},
            "instruments": {"TEN": zero(10), "THIRTY": zero(30)} | proxy,
            "curves": {"USD": {"pillars": {"INDEX": 10, "NEW": 30}}},
        }
        events = [position(DAY[-1], quantities=quantities)]
        (outcome,) = backtest(parse_settings(document, "test"), to_table(frame), events=events)
        return last_var(outcome)

    pillar = {"NEW": {"kind": "yield", "maturity": 30, "proxy": "INDEX"}}
    worth = 1e6 * np.exp(-0.3 * frame.NEW.iloc[-1])
    hedge = -3 * worth / np.exp(-0.1 * frame.INDEX.iloc[-1])
    true_own_var = Z * worth * 0.3 * 5 * 0.002
    hedged = var_of(pillar, THIRTY=1e6, TEN=hedge)
    assert true_own_var < hedged < 0.6 * var_of(pillar, THIRTY=1e6)
    assert hedged < 0.2 * var_of({}, THIRTY=1e6, TEN=hedge)


@pytest.mark.parametrize(
    ("quotation", "of_proxy", "scale", "words"),
    [
        (Ratio(), Ratio(), 1.5, "1.5"),
        (ZeroYield(7), ZeroYield(10), 0.7, "1bp for each 1bp"),
        (CreditSpread(5), Ratio(), 0.1, "-2bp for each 1%"),
        (InverseRatio(), Ratio(), 0.5, "-0.5"),
        (AbsoluteChange(), Ratio(), 80, "0.8 pt for each 1%"),
    ],
)
def test_a_scale_is_shown_in_the_terms_of_the_quotes(quotation, of_proxy, scale, words):
    factors = RiskFactors([RiskFactor("NEW", quotation), RiskFactor("OLD", of_proxy)])
    assert scale_in_words(factors, "NEW", StandIn("OLD", scale, 0, 0), dt.date(2020, 1, 1)) == words
