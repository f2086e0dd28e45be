"""Which exceptions are news, and so page someone."""

import pytest

from streamrisk.service import closer


@pytest.fixture
def desk(any_desk):
    any_desk.portfolio["models"] = ["historical"]
    return any_desk


def noticed(desk):
    return desk.sql("SELECT exception_noticed_at FROM portfolio_rows")[0][0]


def test_history_is_no_news_even_when_it_is_saved_in_parts(desk, prices, monkeypatch):
    monkeypatch.setattr(closer, "_SAVE_EVERY_SECONDS", 0)
    desk.load_and_run(prices.iloc[:130])
    assert desk.status()["models"][0]["levels"][2]["last_exception"]
    assert desk.sql("SELECT live FROM portfolio_rows") == [(True,)]
    desk.document["models"]["historical"]["window"] = 5
    desk.do("rebuild")
    assert noticed(desk) is None


def test_the_last_day_of_history_is_news(desk, prices):
    prices.iloc[-1] *= 0.8
    desk.load_and_run(prices)
    assert noticed(desk)


def test_an_exception_is_news_once_even_with_a_calm_day_after_it(desk, prices):
    prices.iloc[190:] *= 0.8
    desk.load_and_run(prices.iloc[:189])
    assert noticed(desk) is None
    desk.load_and_run(prices.iloc[:192])
    assert (first := noticed(desk))
    prices.iloc[190:] *= 0.99
    desk.load_and_run(prices)
    assert noticed(desk) == first


def test_an_exception_that_a_correction_reveals_is_news(desk, prices):
    desk.load_and_run(prices)
    prices.iloc[195:] *= 0.8
    desk.do("load", desk.file(prices))
    assert desk.try_to("run", "--once", "--fail-on", "exception").status == 3
    assert noticed(desk)


def test_older_prices_bring_no_news(desk, prices):
    desk.load_and_run(prices.iloc[125:])
    desk.load_and_run(prices)
    assert desk.status()["models"][0]["levels"][2]["last_exception"]
    assert noticed(desk) is None


def test_a_limit_is_shown_and_restates_nothing(desk, prices):
    assert "over the limit" not in desk.load_and_run(prices).out
    desk.portfolio["var_limit"] = 1000
    assert "over the limit of 1,000" in desk.do("run", "--once").out
    assert desk.sql("SELECT max(revision) FROM forecast_revisions") == [(0,)]
