"""A parent is the netted book, and its breakdown is right."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import streamrisk
from streamrisk.analysis.backtest import backtest
from streamrisk.config.loading import parse_settings
from streamrisk.engine.netting import Netting
from streamrisk.market.events import PositionEvent, SplitEvent
from streamrisk.market.positions import Quantities, Weights
from tests import firms
from tests.desk import to_table
from tests.firms import day

PRICES = firms.market(80)


def run(document, events=(), prices=PRICES):
    outcomes = backtest(parse_settings(document, "test"), to_table(prices), events=events)
    return {outcome.portfolio.name: outcome for outcome in outcomes}


def figures(outcome):
    return np.array([(f.var, f.es, f.pnl or 0) for f in outcome.ledger.forecasts()])


def pnl(outcome):
    return pd.Series({each.date: each.pnl for each in outcome.ledger.days}, dtype=float)


def parts(outcome, dimension, level=0.99):
    return {p.member: p for p in outcome.breakdown if (p.dimension, p.level) == (dimension, level)}


@pytest.mark.parametrize("kind", ["weights", "quantities"])
def test_a_parent_equals_the_netted_book_without_what_cancels_out(kind):
    found = run(
        firms.document(
            parent={"children": ["one", "two"]},
            one={kind: {"A": 600, "B": 400, "D": 0.1 + 0.2}},
            two={kind: {"A": -100, "C": 300, "D": -0.3}},
            netted={kind: {"A": 500, "B": 400, "C": 300}},
        )
    )
    np.testing.assert_allclose(figures(found["parent"]), figures(found["netted"]), rtol=1e-9)
    assert [line.symbol for line in found["parent"].status.holdings] == ["A", "B", "C"]


def test_a_parent_of_weights_and_dated_quantities_equals_a_book_that_is_netted_each_day():
    prices = PRICES.copy()
    prices.loc[prices.index[70] :, "C"] /= 4
    events = [
        SplitEvent("C", day(prices, 70), 4),
        PositionEvent("eq-late", day(prices, 65), Quantities({"D": 300, "C": -500}), {"D": 100}),
        PositionEvent("eq-late", day(prices, 75), Quantities({"C": -1000})),
    ]
    for number, (date, price) in enumerate(prices.iterrows()):
        shares = 2000 if number < 65 else 1500 if number < 70 else 6000 if number < 75 else 7000
        amounts = {
            "A": 6e5 - 1.5e5,
            "B": 4e5 - 900 * 10 * price.B,
            "C": shares * price.C * price.EUR,
            "D": 5e5 + (65 <= number < 75) * 300 * 100 * price.D,
        }
        events.append(PositionEvent("netted", date.date(), Weights(amounts, value=1.0)))
    document = firms.document()
    document["portfolios"]["netted"] = {"models": ["default"], "horizon": 1}
    found = run(document, events, prices)
    np.testing.assert_allclose(figures(found["firm"]), figures(found["netted"]), rtol=1e-9)
    of_leaves = pd.DataFrame({name: pnl(found[name]) for name in found["firm"].portfolio.leaves})
    np.testing.assert_allclose(pnl(found["firm"])[1:], of_leaves.sum(axis=1)[1:], rtol=1e-9)


@pytest.mark.parametrize("split_on", [3, 8])
def test_quantities_in_the_settings_count_the_shares_of_the_childs_own_first_close(split_on):
    prices = PRICES.copy()
    prices.loc[: prices.index[4], "D"] = prices.loc[: prices.index[9], "B"] = np.nan
    prices.loc[prices.index[split_on] :, "A"] /= 2
    document = firms.document(
        "ewma",
        parent={"children": ["early", "later"]},
        early={"quantities": {"A": 100, "D": 50}},
        later={"quantities": {"B": 10}},
    )
    found = run(document, [SplitEvent("A", day(prices, split_on), 2)], prices)
    held = {line.symbol: line.quantity for line in found["parent"].status.holdings}
    assert held == {"A": 100 if split_on == 3 else 200, "B": 10, "D": 50}
    assert held["A"] == found["early"].status.holdings[0].quantity


@pytest.mark.parametrize("is_dated", [False, True])
def test_a_young_listing_in_one_leaf_leaves_the_parents_earlier_forecasts_as_they_were(is_dated):
    prices = firms.market(135).copy()
    prices.loc[: prices.index[69], "D"] = np.nan
    old = {"A": 900, "B": 400}
    events = [PositionEvent("old", day(prices, 62), Quantities(old))] if is_dated else []
    document = firms.document(
        "ewma",
        parent={"children": ["old", "new"]},
        old={} if is_dated else {"quantities": old},
        new={"quantities": {"D": 1}},
    )
    found = run(document, events, prices)
    parent, alone = figures(found["parent"]), figures(found["old"])
    assert len(parent) == len(alone)
    np.testing.assert_allclose(parent[:10], alone[:10], rtol=1e-9)
    assert {"unvalued_position", "short_history"} <= found["parent"].status.flag_totals.keys()


def test_a_backtest_passes_over_children_that_hold_nothing_with_a_price(caplog):
    document = firms.document(
        "ewma",
        parent={"children": ["book", "desk"]},
        book={"weights": {"A": 1e6}},
        desk={"children": ["empty", "till"]},
        empty={},
        till={},
    )
    found = run(document, [PositionEvent("till", day(PRICES, 0), Quantities({"(cash)": 5e5}))])
    assert list(found) == ["book", "parent"]
    np.testing.assert_allclose(figures(found["parent"]), figures(found["book"]), rtol=1e-9)
    assert all(name in caplog.text for name in ("desk", "empty", "till"))


def test_parts_match_the_closed_form_where_children_offset_each_other():
    books = {"one": {"A": 6e5, "D": 3e5}, "two": {"A": -2e5, "B": 4e5, "D": -3e5}}
    sections = {name: {"weights": sizes} for name, sizes in books.items()}
    sections["two"]["levels"] = [0.9]  # so that its own figure is measured by the parent
    prices = firms.market(280)
    parent = run(firms.document("ewma", parent={"children": list(books)}, **sections), (), prices)

    returns = prices.pct_change().dropna().to_numpy()
    decay = 0.06 * 0.94 ** np.arange(len(returns))[::-1]
    covariance = (returns.T * decay) @ returns
    sizes = pd.DataFrame(books).reindex(firms.SYMBOLS).fillna(0)
    net = sizes.sum(axis=1)
    sizes["Energy"], sizes["Banks"] = net * (net.index == "A"), net * (net.index == "B")
    z = norm.ppf(0.99)
    found = parts(parent["parent"], "child") | parts(parent["parent"], "sector")
    assert list(found) == ["one", "two", "Banks", "Energy"]
    for name, part in found.items():
        own = sizes[name].to_numpy()
        share = own @ covariance @ net / np.sqrt(net @ covariance @ net)
        assert (part.var, part.es) == pytest.approx((z * share, norm.pdf(z) / 0.01 * share))
        alone = z * np.sqrt(own @ covariance @ own)
        assert part.standalone_var == (None if name == "one" else pytest.approx(alone))


def test_simulated_parts_of_an_offset_name_are_those_of_a_nearly_offset_one():
    def of(short):
        one, two = {"A": 6e5, "D": 9e5}, {"B": 4e5, "D": short}
        sections = {"one": {"weights": one}, "two": {"weights": two}}
        document = firms.document(parent={"children": ["one", "two"]}, **sections)
        document["models"]["default"]["scenarios"] = 32768
        parent = run(document, prices=PRICES[:61])["parent"]
        return parts(parent, "child")["one"].es - parts(parent, "sector")["Energy"].es

    assert of(-9e5) == pytest.approx(of(-9e5 + 1), rel=0.02)
    assert abs(of(-9e5)) > 1000


def test_parts_are_sums_of_published_contributions_with_a_short_history_and_a_closed_market():
    prices = firms.market(140).loc[:"2020-05-25"].copy()  # New York is closed on the last day
    prices.loc["2020-05-25", "A"] = prices.loc[:"2020-05-01", "D"] = np.nan
    prices.loc["2020-05-25", ["B", "C"]] *= 0.97
    document = firms.document(
        parent={"children": ["home", "abroad"]},
        home={"weights": {"A": 6e5, "B": 2e5}},
        abroad={"weights": {"C": 3e5}},
    )
    document["instruments"]["A"]["calendar"] = "XNYS"
    events = [PositionEvent("abroad", dt.date(2020, 5, 8), Quantities({"C": 4000, "D": 9000}))]
    parent = run(document, events, prices)["parent"]
    at, lines = parent.status.models[0].headline, parent.ledger.days[-1].contributions[-1].parts
    assert at.calibration_factor != 1
    assert "short_history" in {flag.kind for flag in parent.status.flags}
    members = {
        "child": {"abroad": ["C", "D", "EUR"], "home": ["A", "B"]},
        "sector": {"(untagged)": ["D", "EUR"], "Banks": ["B", "C"], "Energy": ["A"]},
    }
    for dimension, symbols_of in members.items():
        found = parts(parent, dimension)
        assert list(found) == list(symbols_of)
        assert sum(part.es for part in found.values()) == pytest.approx(at.es, rel=1e-12)
        for member, part in found.items():
            var, es, *_ = np.sum([lines[symbol] for symbol in symbols_of[member]], axis=0)
            assert (part.var, part.es) == pytest.approx((var, es), rel=1e-9)


def test_children_that_cancel_out_altogether_leave_a_parent_without_risk():
    sections = {"long": {"weights": {"A": 1e6}}, "short": {"weights": {"A": -1e6}}}
    found = run(firms.document(parent={"children": list(sections)}, **sections))
    assert len(found["parent"].ledger.days) == len(PRICES)
    assert not figures(found["parent"]).any()
    assert [part.var for part in parts(found["parent"], "child").values()] == [0, 0]


def test_the_python_result_has_the_breakdown_and_none_without_tags():
    options = {"weights": {"A": 0.5, "B": 0.5}, "models": {"ewma": {"min_history": 60}}}
    tagged = streamrisk.backtest(PRICES, instruments={"A": firms.INSTRUMENTS["A"]}, **options)
    at_99 = tagged.breakdown.query("level == 0.99")
    assert at_99.member.tolist() == ["(untagged)", "Energy"]
    assert at_99["var"].sum() == pytest.approx(tagged.forecasts["var"].iloc[-1])
    assert (at_99.diversification_var > 0).all()
    assert streamrisk.backtest(PRICES, **options).breakdown.empty


SIZES = st.dictionaries(st.sampled_from("ABC"), st.integers(-3, 3).map(float), min_size=1)


@given(st.lists(st.dictionaries(st.integers(1, 9), SIZES), max_size=4), st.integers(1, 9))
def test_the_sum_on_any_date_is_that_of_each_leafs_latest_position(histories, start):
    leaves = {
        str(k): [Quantities(each[d], dt.date(2020, 1, d)) for d in sorted(each)]
        for k, each in enumerate(histories)
    }
    sums = Netting({}, {}).over_time(leaves, dt.date(2020, 1, start))
    for date in range(start, 10):
        held = [
            each[max(so_far)] for each in histories if (so_far := [d for d in each if d <= date])
        ]
        in_force = [{}, *(each.sizes for each in sums if each.since.day <= date)][-1]
        for symbol in "ABC":
            assert in_force.get(symbol, 0) == sum(sizes.get(symbol, 0) for sizes in held)


def test_a_trade_on_a_leafs_holiday_reaches_its_parent_a_day_sooner():
    """New York was closed on Good Friday, 10 April 2020."""
    prices = PRICES.copy()
    prices.loc["2020-04-09":"2020-04-14", "A"] = [50, np.nan, 52, 51]
    prices.loc["2020-04-09":"2020-04-14", "D"] = [10, 10.1, 10.3, 10.2]
    document = firms.document(
        "ewma",
        firm={"children": ["us", "abroad"]},
        us={"quantities": {"A": 100}},
        abroad={"quantities": {"D": 1000}},
    )
    document["instruments"]["A"]["calendar"] = "XNYS"
    trade = PositionEvent("us", dt.date(2020, 4, 10), Quantities({"A": 900}))
    found = run(document, [trade], prices)
    monday, tuesday = (
        {name: pnl(found[name])[dt.date(2020, 4, d)] for name in found} for d in (13, 14)
    )
    assert monday == pytest.approx({"us": 100 * 2, "abroad": 200, "firm": 900 * 2 + 200})
    assert tuesday == pytest.approx({"us": -900, "abroad": -100, "firm": -1000})
