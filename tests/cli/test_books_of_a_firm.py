"""Books that would silently count wrongly in their firm: young, left out, or without a value."""

from pathlib import Path

import pandas as pd
import pytest

from tests.desk import read_csv, streamrisk
from tests.markets import ewma_var, walks

PRICES = walks(255, AAPL=100, KO=50, XOM=80, IPO=20)
PRICES["IPO"] = PRICES.IPO.iloc[-3:]
EVE, LISTING, LAST = (f"{PRICES.index[row]:%F}" for row in (-4, -3, -1))
YOUNG = "portfolio,symbol,quantity\na,KO,100\nb,XOM,100\nb,IPO,10\n"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("prices.csv")


def firm(a="", b="", more=""):
    Path("streamrisk.toml").write_text(
        '[portfolio_options."*"]\nmodels = ["ewma"]\nhorizon = 1\nlevels = [0.99]\n'
        f'[portfolios]\nfirm = {{children = ["a", "b"]}}\na = {{{a}}}\nb = {{{b}}}\n{more}'
    )


def do(*arguments, holdings=None):
    if holdings:
        Path("h.csv").write_text(holdings)
        arguments += ("--positions", "h.csv")
    ran = streamrisk(*arguments)
    assert ran.status == 0, ran.err
    return ran


def backtest(holdings=None):
    return do("backtest", "prices.csv", "--out", "out", holdings=holdings)


def load(holdings):
    return do("load", "prices.csv", holdings=holdings)


def status():
    do("run", "--once")
    return streamrisk("status").out


def var_of(portfolio, forecasts=None):
    forecasts = pd.read_csv("out/forecasts.csv") if forecasts is None else forecasts
    its_own = forecasts[forecasts.portfolio == portfolio]
    return dict(zip(its_own.as_of.astype(str), its_own["var"], strict=True))


def expected_var(day, **quantities):
    prices = PRICES.loc[:day]
    return pytest.approx(
        ewma_var(prices, {each: size * prices[each].iloc[-1] for each, size in quantities.items()}),
        rel=1e-5,
    )


def test_a_firm_holds_the_rest_of_a_leaf_before_its_new_listing():
    firm()
    ran = backtest(YOUNG)
    assert f"own figures begin for b on {LISTING} with the first price of IPO" in ran.err
    assert var_of("firm")[EVE] == expected_var(EVE, KO=100, XOM=100)
    assert min(var_of("b")) == LISTING

    load(YOUNG)
    status()
    stored = read_csv(do("export", "forecasts").out)
    for portfolio in ("firm", "b"):
        assert var_of(portfolio, stored) == pytest.approx(var_of(portfolio))


def test_a_leaf_that_is_too_young_is_named_and_does_not_stop_the_backtest():
    firm("quantities = {KO = 100}", "quantities = {XOM = 100, IPO = 10}")
    assert "No forecast until 248 more days of prices" in backtest().out.partition("\nb ")[2]
    assert var_of("firm")[EVE] == expected_var(EVE, KO=100, XOM=100)


def test_nor_does_a_leaf_that_begins_after_the_last_price():
    firm("quantities = {KO = 100}")
    ran = backtest("date,portfolio,symbol,quantity\n2099-01-05,b,XOM,1\n2099-01-06,b,XOM,2\n")
    assert "No backtest of b," in ran.out
    assert var_of("firm")[LAST] == expected_var(LAST, KO=100)


@pytest.mark.parametrize("is_closed", [False, True])
def test_a_book_that_drops_out_of_a_dated_file_is_named_until_it_is_closed(is_closed):
    firm()
    rows = [f"{EVE},a,KO,100", f"{EVE},b,XOM,100", f"{LAST},a,KO,100", f"{LAST},a,XOM,100"]
    rows += [f"{LAST},b,XOM,0"] * is_closed
    ran = backtest("\n".join(["date,portfolio,symbol,quantity", *rows]))
    assert (f"there are no rows of b on its latest date, {LAST}." in ran.out) != is_closed
    assert var_of("firm")[LAST] == expected_var(LAST, KO=100, XOM=100 if is_closed else 200)


def test_books_that_trade_on_dates_of_their_own_are_not_taken_for_missing():
    firm()
    ran = backtest(f"date,portfolio,symbol,quantity\n{EVE},a,KO,100\n{LAST},b,XOM,100\n")
    assert "no rows" not in ran.out
    assert var_of("firm")[LAST] == expected_var(LAST, KO=100, XOM=100)


def test_a_nightly_file_names_the_books_of_its_tree_that_it_leaves_out():
    firm(
        more='group = {children = ["firm", "c", "empty", "fixed"]}\nc = {}\nempty = {}\n'
        "fixed = {quantities = {KO = 1}}\napart = {quantities = {KO = 1}}\n"
    )
    header = "portfolio,symbol,quantity\n"
    night = header + "a,KO,9\nb,XOM,9\n"
    assert "there are no rows of fixed. " in load(night + "c,AAPL,9\n").out
    assert "there are no rows of c, fixed. " in load(night).out
    assert "no rows" not in load(header + "c,AAPL,0\n").out
    assert "no rows" not in load(header + "fixed,KO,0\n").out
    assert "no rows" not in load(night).out


@pytest.mark.parametrize(
    ("a", "b", "is_in_doubt"),
    [
        ("quantities = {KO = 100}", "weights = {XOM = 1}", True),
        ("weights = {KO = 1}, value = 5000", "weights = {XOM = 1}", True),
        ("weights = {KO = 1}", "weights = {XOM = 1}", False),
        ("quantities = {KO = 100}", "weights = {XOM = 8000}", False),
        ("quantities = {KO = 100}", "weights = {XOM = 1}, value = 1", False),
    ],
)
def test_weights_without_a_value_are_in_doubt_beside_money(a, b, is_in_doubt):
    firm(a, b)
    assert ("warning: The weights of b have no value" in backtest().out) == is_in_doubt


def test_tags_that_differ_in_case_or_spaces_are_in_doubt_until_they_are_spelt_alike():
    firm(more='[instruments.KO]\ntags = {Region = "US"}\n')
    holdings = "portfolio,symbol,quantity,sector,region\na,AAPL,9,Big Tech,US\na,KO,9,Food,US\n"
    misspelt = holdings + "b,XOM,9,bigtech,US\n"
    values = "'Big Tech' (AAPL) and 'bigtech' (XOM)"
    names = "'Region' (KO) and 'region' (AAPL)"
    backtest(misspelt)
    load(misspelt)
    for shown in (Path("out/summary.json").read_text(), status()):
        assert values in shown
        assert names in shown

    firm()
    load(holdings + "b,XOM,9,Big Tech,US\n")
    assert "differ only in" not in status()
