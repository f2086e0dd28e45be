"""Dirty prices, through Apache Kafka and the daemon, into a store that an earlier release made."""

import json

import numpy as np
import pandas as pd

from tests.desk import Desk, to_messages
from tests.releases.stores import restore


def stocks_var(desk):
    forecasts = desk.export("forecasts").query("portfolio == 'stocks'")
    return forecasts.pivot(index="as_of", columns="model", values="var")


def test_padding_stale_marks_and_a_stray_date_end_in_clean_figures_or_a_flag(
    any_desk, topic, tmp_path_factory
):
    desk, reference = any_desk, Desk(tmp_path_factory.mktemp("clean"))
    clean = restore(reference).later_prices
    reference.do("db", "upgrade")
    reference.load_and_run(clean)
    expected = stocks_var(reference)

    padded = clean.asfreq("D").ffill()
    stale_days, saturday = clean.index[8:12], padded.index[padded.index.day_of_week == 5][-1]
    dirty = padded.copy()
    dirty.loc[stale_days[0] : stale_days[-1], "NASDAQ"] = clean.NASDAQ[: stale_days[0]].iloc[-2]
    dirty.loc[saturday : saturday + pd.Timedelta(days=1), "SPX"] *= 1.002

    desk.document["kafka"] = topic.settings
    restore(desk)
    desk.do("db", "upgrade")
    daemon = desk.daemon()
    topic.send(to_messages(dirty))
    daemon.until_closed(clean.index[-1], "stocks")
    flags = desk.export("flags").query("portfolio == 'stocks'")
    assert {
        (f"{stale_days[-1]:%F}", "frozen_price", "NASDAQ"),
        (f"{saturday:%F}", "stray_date", "SPX"),
    } <= set(zip(flags.date, flags.kind, flags.symbol, strict=True))
    assert daemon.metric("flags_recorded", portfolio="stocks", kind="stray_date") == 1
    assert f"streamrisk withdraw SPX {saturday:%F}" in daemon.get("/page/view?portfolio=stocks")[1]
    np.testing.assert_allclose(stocks_var(desk).iloc[-1], expected.iloc[-1], rtol=0.1)

    # Doing what the flags say gives the clean figures, with the padding still in the store.
    withdrawals = [
        json.dumps({"type": "withdraw", "symbol": "SPX", "date": f"{day:%F}"}).encode()
        for day in (saturday, saturday + pd.Timedelta(days=1))
    ]
    topic.send([*withdrawals, *to_messages(padded.loc[stale_days[0] : stale_days[-1], ["NASDAQ"]])])
    daemon.until(lambda: stocks_var(desk).reindex(expected.index).equals(expected))
    reasons = desk.sql("SELECT reason FROM revision_rows WHERE portfolio = 'stocks'")
    assert any("withdrawn prices: SPX" in reason for (reason,) in reasons)
    assert daemon.stop() == 0
