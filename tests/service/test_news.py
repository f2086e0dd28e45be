"""Which exceptions page someone, however their prices arrive."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest

from streamrisk.service import portfolio_close
from streamrisk.store import claims
from tests.desk import WEIGHTS, catch_up, to_messages


@pytest.fixture
def desk(desk, request):
    if getattr(request, "param", None) == "postgresql":
        desk.document["store"]["url"] = request.getfixturevalue("postgres").new_database()
    desk.portfolio["models"] = ["historical"]
    return desk


on_both_databases = pytest.mark.parametrize("desk", ["sqlite", "postgresql"], indirect=True)


@pytest.fixture
def prices(prices):
    """They end on the last weekday but one, with a calm fortnight that has no holiday."""
    prices = prices.dropna().iloc[:190]
    calm = 1 + 1e-3 * np.random.default_rng(1).standard_normal((10, 3))
    closes = np.vstack([prices, prices.iloc[-1].to_numpy() * calm])
    yesterday = dt.datetime.now(dt.UTC).date() - dt.timedelta(days=2)
    return pd.DataFrame(closes, pd.bdate_range(end=yesterday, periods=200), prices.columns)


def news(desk):
    rows = desk.sql("SELECT date, news FROM notice_rows ORDER BY date")
    return {str(date): kind for date, kind in rows}


def paged_at(desk):
    return desk.sql("SELECT exception_noticed_at FROM portfolio_rows")[0][0]


def day(prices, row):
    return str(prices.index[row].date())


def fails_on(desk, condition):
    ran = desk.try_to("run", "--once", "--fail-on", condition)
    assert ran.status in (0, 3), ran.err
    return ran.status == 3


def test_history_is_no_news_even_when_it_is_saved_in_parts(desk, prices, monkeypatch):
    monkeypatch.setattr(portfolio_close, "_SAVE_EVERY_SECONDS", 0.02)
    prices.iloc[129] *= 0.8
    ran = desk.load_and_run(prices.iloc[:130])
    assert f"warning: Exception on {day(prices, 129)}" in ran.out
    assert (news(desk), paged_at(desk)) == ({}, None)
    desk.document["models"]["historical"]["window"] = 5
    desk.do("rebuild")
    assert paged_at(desk) is None


@on_both_databases
def test_a_recent_day_of_a_first_replay_pages_once_even_with_a_calm_day_after_it(desk, prices):
    prices.iloc[198:] *= 0.93
    ran = desk.load_and_run(prices)
    assert news(desk) == {day(prices, 198): "confirmed"}
    loss = -1e6 * prices.pct_change().iloc[198] @ pd.Series(WEIGHTS)
    assert f"critical: Exception on {day(prices, 198)}: a loss of {loss:,.0f} against" in ran.out
    assert "largest loss in SPX" in ran.out
    first = paged_at(desk)
    prices.iloc[198:] *= 0.99
    desk.load_and_run(prices)
    assert paged_at(desk) == first is not None


def test_a_crash_that_comes_with_the_whole_adjusted_history_pages(desk, prices):
    desk.load_and_run(prices.iloc[:-1])
    prices *= 0.99
    prices.iloc[-1] *= 0.93
    desk.do("load", desk.file(prices))
    assert fails_on(desk, "exception")
    assert news(desk) == {day(prices, -1): "confirmed"}


def test_an_exception_that_is_withdrawn_and_comes_back_pages_again(desk, prices):
    crashed = prices.copy()
    crashed.iloc[-1] *= 0.9
    desk.load_and_run(crashed)
    first = paged_at(desk)
    assert "critical: Exception" not in desk.load_and_run(prices).out
    assert news(desk) == {}
    desk.load_and_run(crashed)
    assert paged_at(desk) > first


@pytest.mark.parametrize("pieces", ["earlier first", "later first", "by symbol", "day by day"])
def test_history_in_pieces_never_pages(desk, prices, pieces):
    prices.iloc[150:] *= 0.9
    parts = {
        "earlier first": [prices.iloc[:151], prices],
        "later first": [prices.iloc[125:], prices],
        "by symbol": [prices.iloc[:100], *(prices[[symbol]] for symbol in prices)],
        "day by day": [prices.iloc[:149], prices.iloc[149:150], prices.iloc[150:151], prices],
    }
    for part in parts[pieces]:
        desk.load_and_run(part)
    assert day(prices, 150) in set(desk.export("exceptions").query("level == 0.99").date)
    assert paged_at(desk) is None


def test_what_a_correction_reveals_pages_only_if_it_is_recent(desk, prices):
    desk.load_and_run(prices)
    prices.iloc[170] *= 0.8
    desk.do("load", desk.file(prices))
    assert not fails_on(desk, "exception")
    assert f"warning: Exception on an old day, {day(prices, 170)}" in desk.do("status").out
    prices.iloc[198] *= 0.7
    desk.do("load", desk.file(prices))
    assert fails_on(desk, "exception")
    assert news(desk) == {day(prices, 170): "old", day(prices, 198): "confirmed"}


def test_a_feed_that_runs_late_can_page_for_longer(desk, prices):
    desk.document["alerts"] = {"recent_days": 30}
    prices.iloc[189] *= 0.8
    desk.load_and_run(prices.iloc[:190])
    assert news(desk)[day(prices, 189)] == "confirmed"


class TestALateLeg:
    @pytest.fixture
    def late(self, desk, prices):
        """The long leg of a hedge falls 6% on the last day but one, and the short is missing."""
        desk.portfolio["weights"] = {"SPX": 1, "NASDAQ": -0.5}
        prices.loc[prices.index[-2] :, "SPX"] *= 0.94
        sent = prices.iloc[:-1].copy()
        sent.loc[sent.index[-1], "NASDAQ"] = np.nan
        ran = desk.load_and_run(sent)
        assert f"warning: Provisional exception on {day(prices, -2)}" in ran.out
        assert "A price of NASDAQ is missing" in ran.out
        assert "critical: Exception" not in ran.out
        status = json.loads(desk.do("status", "--json").out)
        assert status["provisional_exceptions"] == {"macro": [day(prices, -2)]}
        assert (fails_on(desk, "provisional"), fails_on(desk, "exception")) == (True, False)
        return prices

    def test_that_undoes_the_loss_never_pages(self, desk, late):
        late.loc[late.index[-2] :, "NASDAQ"] *= 0.87
        desk.load_and_run(late)
        assert (news(desk), paged_at(desk)) == ({}, None)

    def test_that_confirms_the_loss_pages(self, desk, late):
        desk.load_and_run(late.iloc[:-1])
        assert news(desk) == {day(late, -2): "confirmed"}

    def test_that_never_comes_pages_if_the_next_prices_show_the_loss(self, desk, late):
        desk.do("load", desk.file(late.iloc[-1:]))
        assert fails_on(desk, "exception")
        assert news(desk) == {day(late, -2): "confirmed"}

    def test_that_never_comes_stays_a_warning_if_the_next_prices_undo_it(self, desk, late):
        late.loc[late.index[-1], "NASDAQ"] *= 0.87
        desk.load_and_run(late.iloc[-1:])
        assert (news(desk), paged_at(desk)) == ({day(late, -2): "provisional"}, None)


def test_a_leg_that_catches_up_the_next_day_pages_no_loss_for_that(desk, prices):
    desk.portfolio["weights"] = {"SPX": 1, "NASDAQ": -0.5}
    prices.iloc[-2:] *= pd.Series({"SPX": 0.94, "NASDAQ": 0.88, "WTI": 1})
    prices.loc[prices.index[-2], "SPX"] = np.nan
    desk.load_and_run(prices)
    assert news(desk) == {day(prices, -1): "provisional"}


def test_a_crash_pages_at_once_if_the_missing_price_could_not_undo_it(desk, prices):
    desk.portfolio["weights"] = {"SPX": 0.6, "NASDAQ": 0.3, "WTI": 0.1}
    prices.iloc[-1] *= pd.Series({"SPX": 0.93, "NASDAQ": 0.93, "WTI": np.nan})
    desk.load_and_run(prices)
    assert news(desk) == {day(prices, -1): "confirmed"}


@on_both_databases
def test_one_crash_pages_once_though_a_leg_shows_it_a_day_late(desk, prices):
    desk.portfolio["weights"] = {"SPX": 0.45, "WTI": 0.55}
    prices.iloc[-2:] *= 0.6
    prices.loc[prices.index[-2], "WTI"] = np.nan
    desk.load_and_run(prices)
    assert news(desk) == {day(prices, -2): "confirmed", day(prices, -1): "provisional"}


@pytest.mark.parametrize(("multiple", "expected"), [(1.5, "provisional"), (2.5, "confirmed")])
def test_a_loss_after_a_whole_day_without_prices(desk, prices, multiple, expected):
    prices.index = pd.date_range(end=prices.index[-1], periods=len(prices))
    desk.document["instruments"] = {"SPX": {"calendar": "24/7"}}
    desk.portfolio["weights"] = {"SPX": 1}
    desk.load_and_run(prices.iloc[:-2])
    var = desk.status()["models"][0]["levels"][2]["var"]
    prices.iloc[-1] = prices.iloc[-3] * (1 - multiple * var / 1e6)
    desk.load_and_run(prices.iloc[-1:])
    assert news(desk) == {day(prices, -1): expected}


@pytest.mark.parametrize(("ratio", "at_first"), [(0.995, "confirmed"), (0.5, "provisional")])
def test_a_readjustment_holds_a_crash_back_only_if_it_could_explain_it(
    desk, prices, ratio, at_first
):
    prices.iloc[-1] *= 0.9
    desk.load_and_run(prices.iloc[:-1])
    desk.do("load", desk.file(prices))
    prices.loc[prices.index[:-1], "WTI"] *= ratio
    prices.loc[prices.index[-1], ["SPX", "NASDAQ"]] *= 1 if ratio > 0.9 else 0.7
    desk.do("load", desk.file(prices[["SPX", "NASDAQ"]]))
    assert "readjusted_prices" in desk.do("load", desk.file(prices.iloc[:-1])).out
    desk.do("run", "--once")
    assert news(desk) == {day(prices, -1): at_first}
    desk.load_and_run(prices)  # it changes no price, and shows that the last one was meant
    assert news(desk) == {day(prices, -1): "confirmed"}


def test_a_history_in_two_pieces_does_not_page_an_exception_again(desk, prices):
    desk.portfolio["models"], desk.document["models"] = ["ewma"], {"ewma": {"min_history": 60}}
    prices.iloc[-2:] *= 0.93
    desk.load_and_run(prices)
    first = paged_at(desk)
    desk.load_and_run(prices.iloc[:-7] / 2)
    assert day(prices, -2) not in set(desk.export("exceptions").query("level == 0.99").date)
    desk.load_and_run(prices / 2)
    assert (news(desk), paged_at(desk)) == ({day(prices, -2): "confirmed"}, first)


def test_status_gives_a_paged_loss_as_it_is_now(desk, prices):
    desk.portfolio["weights"] = {"SPX": 1}
    for fall in (0.5, 0.07):
        prices.iloc[-2:] = prices.iloc[-3].to_numpy() * [[1 - fall], [1.001 - fall]]
        ran = desk.load_and_run(prices)
    assert "a loss of 70,000 (first given as 500,000)" in ran.out


def test_a_model_that_is_put_first_pages_its_own_recent_exception(desk, prices):
    desk.document["models"]["short"] = {"preset": "ewma", "min_history": 60, "decay": 0.5}
    desk.portfolio["models"] = ["historical", "short"]
    prices.iloc[-1] *= 0.99
    desk.load_and_run(prices)
    assert news(desk) == {}
    desk.portfolio["models"].reverse()
    desk.do("run", "--once")
    assert news(desk)[day(prices, -1)] == "confirmed"


@on_both_databases
def test_the_false_move_of_a_readjusted_overlap_never_pages(desk, prices):
    desk.load_and_run(prices)
    prices["SPX"] *= 0.9
    desk.load_and_run(prices.iloc[-3:])
    assert news(desk) == {day(prices, -3): "provisional"}
    desk.load_and_run(prices)
    assert (news(desk), paged_at(desk)) == ({}, None)


@on_both_databases
def test_a_loss_that_is_corrected_while_it_is_computed_never_pages(desk, prices, monkeypatch):
    desk.load_and_run(prices.iloc[:-1])
    desk.do("load", desk.file(prices.iloc[-1:] * 0.5))
    load_engine = claims.load_engine

    def correct_and_load(*arguments):
        desk.do("load", desk.file(prices.iloc[-1:]))
        return load_engine(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(claims, "load_engine", correct_and_load)
        desk.do("run", "--once")
    assert news(desk) == {day(prices, -1): "provisional"}
    desk.do("run", "--once")
    assert (news(desk), paged_at(desk)) == ({}, None)


@pytest.mark.parametrize(
    ("close", "last_moment"),
    [({}, "2002-01-15T23:29Z"), ({"time": "06:00", "next_day": True}, "2002-01-16T10:59Z")],
)
def test_ticks_close_nothing_before_the_cut_off(desk, prices, close, last_moment):
    desk.document["close"] = close | {"only_at_cutoff": True}
    prices.index = pd.bdate_range(end="2002-01-15", periods=len(prices))
    messages = to_messages(prices.iloc[:-1])
    for move in (0.9, 1.02, 0.85, 1):
        messages += to_messages(prices.iloc[-1:] * move)
        (entry,) = catch_up(desk, messages, last_moment).entries
        assert str(entry.status.as_of) == "2002-01-14"
    overview = catch_up(
        desk, messages, (pd.Timestamp(last_moment) + pd.Timedelta("1min")).isoformat()
    )
    assert str(overview.entries[0].status.as_of) == "2002-01-15"
    assert (desk.sql("SELECT max(revision) FROM forecast_revisions"), news(desk)) == ([(0,)], {})
    desk.assert_store_equals_backtest(prices)


def test_a_limit_is_shown_and_restates_nothing(desk, prices):
    assert "over the limit" not in desk.load_and_run(prices).out
    desk.portfolio["var_limit"] = 1000
    assert "over the limit of 1,000" in desk.do("run", "--once").out
    assert desk.sql("SELECT max(revision) FROM forecast_revisions") == [(0,)]


@pytest.mark.parametrize(("power", "expected"), [(-1, "provisional"), (1, "confirmed")])
def test_a_late_exchange_rate_holds_a_page_back_if_it_tends_to_offset(
    desk, prices, power, expected
):
    prices["FX"] = (prices.NASDAQ / 1000) ** (power / 2)
    desk.document["instruments"] = {"SPX": {"fx": "FX"}}
    desk.portfolio["weights"] = {"SPX": 1}
    prices.iloc[-1] *= pd.Series({"SPX": 0.9, "NASDAQ": 1, "WTI": 1, "FX": np.nan})
    desk.load_and_run(prices)
    assert news(desk) == {day(prices, -1): expected}


@pytest.mark.parametrize(("crashes", "severity"), [(7, "warning"), (8, "critical")])
def test_a_red_zone_is_critical_unless_a_provisional_exception_makes_it_red(
    desk, prices, crashes, severity
):
    """Of 139 scored days at 99%, 7 exceptions are the fewest in the red zone."""
    desk.portfolio["weights"] = {"SPX": 1, "NASDAQ": -0.5}
    prices.iloc[-1] *= pd.Series({"SPX": 0.94, "NASDAQ": np.nan, "WTI": 1})
    actual = pd.Series(0, prices.index[61:].rename("date"), name="actual")
    actual.iloc[-crashes:] = -1_000_000
    actual.to_csv(desk.folder / "pnl.csv")
    desk.do("load", "--pnl", desk.folder / "pnl.csv")
    assert f"{severity}: Red zone at 99%" in desk.load_and_run(prices).out
