"""Positions, P&L, splits and calendars, through the store."""

import json
import random

import numpy as np
import pandas as pd
import pytest

from streamrisk.service.monitor import Monitor
from streamrisk.store.database import Database
from tests.desk import catch_up, to_messages


def write(desk, name, rows):
    pd.DataFrame(rows).to_csv(path := desk.folder / f"{name}.csv", index=False)
    return [f"--{name}", path]


def test_a_book_sent_in_any_order_and_corrected_equals_its_backtest(any_desk, prices):
    desk, days = any_desk, [str(day) for day in prices.dropna().index.date]
    prices["NEW"], prices["FX"] = prices.SPX[days[120] :] ** 2, prices.NASDAQ**0.2
    prices.loc[days[140] :, "SPX"] /= 2
    desk.document["portfolios"]["macro"] = {}
    desk.document["instruments"] = {"WTI": {"kind": "difference", "fx": "FX"}}
    books = {
        days[70]: {"SPX": 900},
        days[100]: {"SPX": 50, "WTI": -900},
        days[121]: {"NEW": 0.1, "SPX": 700},
    }
    pnl = {day: {"actual": 9e3 * np.sin(n), "hypothetical": 2.0 * n} for n, day in enumerate(days)}
    split = {"symbol": "SPX", "date": days[140], "ratio": 2}

    def sent(kind, day, body):
        return json.dumps({"type": kind, "portfolio": "macro", "date": day} | body).encode()

    messages = [sent("positions", day, {"quantities": book}) for day, book in books.items()]
    messages += [sent("pnl", day, figures) for day, figures in pnl.items()]
    messages += [sent("split", days[140], split), *to_messages(prices)]
    random.Random(0).shuffle(messages)
    wrong = sent("positions", days[100], {"weights": {"NASDAQ": 1}, "value": 5e5})
    messages = [wrong, *messages, *messages[:99]]
    for count in (0, 300, 900, len(messages)):
        catch_up(desk, messages[:count])

    held = [{"date": d, "symbol": s, "quantity": q} for d in books for s, q in books[d].items()]
    desk.more = [
        *write(desk, "positions", held),
        *write(desk, "pnl", [{"date": day} | figures for day, figures in pnl.items()]),
        *write(desk, "splits", [split]),
    ]
    desk.assert_store_equals_backtest(prices)
    assert desk.sql("SELECT symbol, ratio FROM splits") == [("SPX", 2)]
    assert len(desk.sql("SELECT * FROM positions")) == 3
    assert desk.sql("SELECT count(DISTINCT date) FROM desk_pnl") == [(len(days) - 71,)]
    assert {"short_history"} == set(desk.export("flags").kind) & {
        "short_history",
        "suspected_split",
    }
    page = (desk.folder / "out/report.html").read_text()
    assert all(text in page for text in ("Actual P&amp;L", "Spearman", "Too short a history"))


def test_pnl_that_comes_a_day_late_opens_no_revision(desk, prices):
    for count in (150, 151, 152):
        desk.load_and_run(prices.iloc[:count])
    desk.do("load", *write(desk, "pnl", [{"date": prices.index[151], "actual": 1}]))
    desk.do("run", "--once")
    desk.do("load", *write(desk, "pnl", [{"date": prices.index[150], "actual": 1}]))
    desk.do("run", "--once")
    desk.do("rebuild")
    assert desk.sql("SELECT reason FROM revision_rows") == []
    assert len(desk.sql("SELECT * FROM horizon_forecasts")) == 9


@pytest.mark.parametrize("restarts", [True, False])
def test_a_loss_repeated_on_a_day_without_prices_counts_once(any_desk, prices, restarts):
    desk, prices = any_desk, prices.dropna().iloc[:66]
    desk.portfolio.update(models=["historical"], levels=[0.99], horizon=1)
    earlier, eve, unpriced, last = prices.index[-4:]
    loss = {"actual": -9e5}
    evenings = [
        (prices[:eve], [{"date": earlier, "actual": 1, "hypothetical": 1}, {"date": eve} | loss]),
        (prices[last:], [{"date": unpriced} | loss, {"date": last, "actual": 2}]),
    ]
    with Database(desk.settings.store.url) as database:
        monitor = None
        for quotes, pnl in evenings:
            desk.do("load", desk.file(quotes), *write(desk, "pnl", pnl))
            if restarts or monitor is None:
                monitor = Monitor(desk.settings, database)
                monitor.prepare()
            monitor.closer.run(monitor.closing_pass(monitor.stored_watermark()))
        monitor.closer.close()
    status = desk.status()
    score = status["models"][0]["levels"][0]["windows"]["250"]
    assert (status["as_of"], score["exceptions"]) == (f"{last:%F}", 0)
    assert score["deciding_exceptions"] == 1


def test_a_split_withdraws_its_exception_and_late_pnl_revises_nothing(desk, prices):
    day = str(prices.index[-1].date())
    prices.iloc[-1, 0] /= 3
    assert "send a split with ratio 3" in desk.load_and_run(prices).out
    desk.do("load", *write(desk, "splits", [{"date": day, "symbol": "SPX", "ratio": 3}]))
    assert "split" not in desk.do("run", "--once").out
    assert not desk.status()["models"][0]["levels"][-1]["exception"]
    desk.do("load", *write(desk, "pnl", [{"date": day, "actual": -1e6}]))
    assert "restated" not in desk.do("run", "--once").err
    assert set(desk.export("desk-pnl").exception) == {1}
    assert desk.sql("SELECT reason FROM revision_rows") == [
        (f"late or changed splits: SPX from {day}",)
    ]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([{"portfolio": "marco", "symbol": "A", "quantity": 1}], "line 2: the settings have no"),
        ([{"symbol": "A", "quantity": 1}, {"symbol": "B", "quantity": None}], "line 3"),
        ([{"symbol": "A", "size": 1}], "quantity"),
    ],
)
def test_a_bad_positions_file_is_refused_whole(desk, rows, message):
    ran = desk.try_to("load", *write(desk, "positions", [{"date": "2020-01-02"} | r for r in rows]))
    assert ran.status == 2
    assert message in ran.err


def test_a_closed_market_is_not_waited_for_and_its_holiday_is_not_stale(desk, prices):
    desk.portfolio["weights"] = {"SPX": 1, "WTI": 1}
    desk.document["instruments"] = {"SPX": {"calendar": "XNYS"}, "WTI": {"calendar": "XLON"}}
    prices = (
        prices.loc[:"2001-11-22"]
        .ffill()
        .reindex(pd.bdate_range("2001-04-02", "2001-11-22"))
        .ffill()
    )
    prices.loc["2001-11-22", "SPX"] = np.nan  # Thanksgiving
    (entry,) = catch_up(desk, to_messages(prices), "2001-11-22T17:00Z").entries
    assert str(entry.status.as_of) == "2001-11-22"
    assert "SPX" not in {flag.symbol for flag in entry.status.flags}

    desk.document["portfolios"] = {"us": {"weights": {"SPX": 1}}}
    for now, stale in (("2001-11-23T12:00Z", False), ("2001-11-23T23:31Z", True)):
        overview = catch_up(desk, to_messages(prices), now)
        assert overview.is_stale(overview.entries[0]) == stale


def test_what_if_foretells_the_trade_and_stores_nothing(desk, prices):
    prices = prices.dropna().iloc[:175]
    desk.portfolio["weights"] = {"SPX": 0.5, "NASDAQ": 0.3}
    desk.load_and_run(prices)
    stored = desk.export("forecasts", "--revisions")
    open_ones = stored[stored.date.isna()].set_index(["model", "level"])

    def what_if(*trade):
        found = json.loads(desk.do("what-if", *trade, "--json").out)["forecasts"]
        return pd.DataFrame(found).set_index(["model", "level"]).reindex(open_ones.index)

    doubled = what_if("--amount", "SPX=5e5", "--quantity", f"NASDAQ={3e5 / prices.NASDAQ.iloc[-1]}")
    np.testing.assert_allclose(doubled[["var_before", "es_before"]], open_ones[["var", "es"]])
    np.testing.assert_allclose(
        doubled[["var_after", "es_after"]], 2 * open_ones[["var", "es"]], rtol=1e-6
    )
    foretold = what_if("--amount", "WTI=-2e5")
    assert "+100.0%" in desk.do("what-if", "--amount", "SPX=5e5", "--amount", "NASDAQ=3e5").out
    assert "no price of 'OIL'" in desk.try_to("what-if", "--amount", "OIL=1").err
    assert desk.try_to("what-if", "--amount", "SPX").status == 2
    assert desk.export("forecasts", "--revisions").equals(stored)

    weights = {"SPX": 0.5, "NASDAQ": 0.3, "WTI": -0.2}
    rows = [{"date": prices.index[-1], "symbol": s, "weight": w} for s, w in weights.items()]
    desk.do("load", *write(desk, "positions", rows))
    desk.do("run", "--once")
    traded = desk.export("forecasts")
    np.testing.assert_allclose(foretold.var_after, traded[traded.date.isna()]["var"])


def test_quantities_edited_for_a_monday_split_count_the_new_shares(desk, prices):
    desk.document["portfolios"]["macro"] = {"quantities": {"SPX": 100}}
    prices.loc["2001-10-15":, "SPX"] /= 4
    desk.load_and_run(prices[:"2001-10-12"])
    desk.portfolio["quantities"] = {"SPX": 400}
    splits = [{"date": "2001-10-15", "symbol": symbol, "ratio": 4} for symbol in ("spx", "OIL")]
    assert "no price of OIL;" in desk.do("load", *write(desk, "splits", splits)).out
    desk.load_and_run(prices)
    assert desk.status()["value"] == pytest.approx(400 * prices.SPX.iloc[-1])


def test_removing_the_section_of_an_instrument_with_history_needs_a_rebuild(desk, prices):
    desk.document["instruments"] = {"WTI": {"fx": "NASDAQ"}}
    desk.portfolio["weights"] = {"SPX": 1}
    desk.more = write(desk, "positions", [{"date": "2001-08-01", "symbol": "WTI", "weight": 1}])
    desk.do("load", *desk.more)
    desk.load_and_run(prices)
    del desk.document["instruments"]
    assert "fx from NASDAQ to None" in desk.try_to("run", "--once").err
    desk.do("rebuild")
    desk.assert_store_equals_backtest(prices)
