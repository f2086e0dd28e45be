"""A year of a short strangle and of a bond ladder, on real prices, through Kafka."""

import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.desk import to_messages
from tests.pricing import quantlib
from tests.pricing.desks import BOOKS


def message(of, **fields):
    return json.dumps({"type": of, **fields}, default=str).encode()


@pytest.mark.parametrize(("name", "file"), [("strangle", "spx-vix"), ("ladder", "us-zero")])
def test_the_daemon_equals_the_backtest_and_quantlib(desk, topic, data, name, file):
    prices = pd.read_csv(data / f"{file}.csv", index_col=0, parse_dates=True)["2007":"2008"]
    prices = prices.dropna(how="all")
    year = prices.loc["2008"]
    book = BOOKS[name](year)
    desk.document |= {"kafka": topic.settings, "curves": book.curves}
    desk.document["portfolios"] = {"macro": {"models": ["default", "historical"]}}
    desk.document["models"] = {"default": {"scenarios": 2048}}

    def send(days):
        """Each position comes with the terms that it needs, before its day's prices."""
        for date, sizes in book.positions.items():
            if pd.Timestamp(date) in days.index:
                terms = [message("instrument", symbol=s, **book.instruments[s]) for s in sizes]
                held = message("positions", portfolio="macro", date=date, quantities=sizes)
                topic.send([*terms, held])
        topic.send(to_messages(days))

    for days in (prices[:"2008-09"], prices["2008-10":]):  # with a restart in between
        send(days)
        daemon = desk.daemon()
        daemon.until_closed(days.index[-1])
        assert daemon.stop() == 0

    terms, positions = desk.folder / "terms.csv", desk.folder / "positions.csv"
    pd.DataFrame(book.instruments).T.rename_axis("symbol").to_csv(terms)
    rows = [(date, *line) for date, sizes in book.positions.items() for line in sizes.items()]
    pd.DataFrame(rows, columns=["date", "symbol", "quantity"]).to_csv(positions, index=False)
    desk.more = ["--instruments", terms, "--positions", positions]
    desk.assert_store_equals_backtest(prices)
    desk.assert_latest_analyses_equal_backtest()
    stored = desk.export("forecasts").query("model == 'default' and level == 0.99")
    expected = quantlib.daily_pnl(year, book.instruments, book.held_at, book.curves)
    assert_allclose(stored.pnl[:-1], expected, atol=1e-6)
