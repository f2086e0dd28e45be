"""Makes the stores of a release, which test_upgrade.py then upgrades with every later one.

Run it once for each release that has a new schema, in a checkout of that release:

    python -m tests.releases.make

It needs PostgreSQL's server and `pg_dump`. It writes a folder beside this file, named after the
schema version, and the tests find that folder by themselves. Commit it, and never make it again:
its worth is that the released code wrote it. Before a release, add to the settings below whatever
that release saves for the first time.

| File | Holds |
|---|---|
| `streamrisk.toml` | The settings, without a `[store]` |
| `store.sqlite.xz` | The SQLite file |
| `store.postgresql.sql.xz` | A plain dump, which the owner of any empty database can restore |
| `later-prices.csv`, `correction.csv` | What the tests load after the upgrade |
| `answers.DATABASE.json.xz` | What the release itself answered; see `record_answers` |
"""

import json
import lzma
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
import pandas as pd

import streamrisk
from streamrisk.feeds.demo import demo_prices
from streamrisk.feeds.feed import MemoryFeed
from streamrisk.service.monitor import Monitor
from streamrisk.store import schema
from streamrisk.store.database import Database
from tests.desk import Desk, to_frame
from tests.releases import stores
from tests.servers.postgres import Postgres

# Days are numbered from 0, which is the first trading day of 2006.
DAYS = 510
"""The bare presets need 250 returns, and a scorecard folds its first tally 250 days after that."""
LATER_DAYS = 30
LATE_START = 440
"""Most portfolios begin here, with a dated position. That keeps the stores small."""
CORRECTED_DAY = 450
"""Every portfolio keeps a state from its 448th return, so a restatement starts from that."""
LISTING_DAY = 465
"""NEWCO is short of history at the last close, and joins the models during the later days."""
SPLIT_DAY = 470
TRADE_DAY = 490

SETTINGS = """\
# The three default models, as bare presets. Oil and stocks have different holidays.
[portfolios.macro]
value = 10_000_000
weights = { SPX = 0.5, NASDAQ = 0.3, WTI = 0.2 }
var_limit = 300_000

# These prices have no gap, so a change in how dirty prices are treated leaves its figures alone.
[portfolios.stocks]
value = 1_000_000
weights = { SPX = 0.6, NASDAQ = 0.4 }
models = ["default", "uncalibrated", "historical", "ewma"]
levels = [0.99]

# Dated quantities, a split, a new listing, and the desk's own P&L.
[portfolios.desk]
models = ["calibrated"]
levels = [0.9, 0.99]

# Every kind of model that saves a state of its own. It holds SPX and WTI.
[portfolios.pair]
models = [
    "dcc-copula-t", "dcc-t", "tv-gaussian", "tv-sjc", "auto-copula", "clayton", "asymmetric",
    "tse-tsui", "diagonal-bekk", "portfolio-pareto", "variance-covariance",
]
levels = [0.99]
horizon = 2

# A model with factors. It holds FUND.
[portfolios.fund]
models = ["mapped"]
levels = [0.99]
stagger_refits = true

# Every kind of instrument.
[portfolios.kinds]
models = ["calibrated"]
levels = [0.99]
horizon = 1

# It has too few returns for a first forecast.
[portfolios.new]
quantities = { NEWCO = 1000 }

[instruments]
ACME = { calendar = "XNYS" }
YIELD = { kind = "yield", maturity = 10 }
CDS = { kind = "spread", duration = 4.5 }
BASIS = { kind = "difference" }
USDJPY = { kind = "inverse" }
TOKYO = { fx = "USDJPY" }

[models.calibrated]
preset = "default"
min_history = 60
window = 80
scenarios = 2048

[models.mapped]
preset = "dcc-copula-t"
factors = { stocks = ["SPX", "NASDAQ"], oil = ["WTI"] }
window = 80
scenarios = 1024
refit_every = 40

[models.asymmetric]
preset = "uncalibrated"
dynamics = "asymmetric-dcc"
variance = "egarch"
innovations = "ged"
residuals = "pareto"
window = 80
scenarios = 1024
refit_every = 40

[models.tse-tsui]
preset = "dcc-gaussian"
dynamics = "tse-tsui"
mean = "arma"
ar_order = 1
ma_order = 1
window = 80
scenarios = 1024
refit_every = 40

[models]
dcc-copula-t = { window = 80, scenarios = 1024, refit_every = 40 }
dcc-t = { window = 80, scenarios = 1024, refit_every = 40 }
tv-gaussian = { window = 80, scenarios = 1024, refit_every = 40 }
tv-sjc = { window = 80, scenarios = 1024, refit_every = 40 }
auto-copula = { window = 80, scenarios = 1024, refit_every = 40 }
clayton = { window = 80, scenarios = 1024, refit_every = 40 }
diagonal-bekk = { window = 80, scenarios = 1024, refit_every = 40 }
portfolio-pareto = { window = 250, scenarios = 1024, refit_every = 40 }
variance-covariance = { window = 80, scenarios = 1024, refit_every = 40 }
"""


def make_prices():
    """The demo's prices, and further symbols that borrow their moves from other years."""
    demo = to_frame(demo_prices())
    prices = demo.loc["2006-01-03":].iloc[: DAYS + LATER_DAYS].copy()

    def growth(symbol, year):
        borrowed = demo[symbol].loc[str(year) :].dropna().to_numpy()[: len(prices)]
        return pd.Series(borrowed / borrowed[0], prices.index).where(prices.SPX.notna())

    prices["ACME"] = 120 * growth("NASDAQ", 2003)
    prices.loc[prices.index[SPLIT_DAY] :, "ACME"] /= 2
    prices["NEWCO"] = (20 * growth("WTI", 2002)).iloc[LISTING_DAY:]
    prices["FUND"] = prices.SPX**0.6 * prices.WTI.ffill() ** 0.2 * growth("SPX", 2004) ** 0.3
    prices["YIELD"] = 4.5 * growth("SPX", 1999)
    prices["CDS"] = 80 * growth("WTI", 1999)
    prices["BASIS"] = 30 * (growth("WTI", 2004) - 1.5)
    prices["USDJPY"] = 115 * growth("SPX", 2001) ** 0.5
    prices["TOKYO"] = 5000 * growth("NASDAQ", 2005)
    # The last saved states are in the middle of a gap, which the next day's price closes.
    prices.loc[prices.index[DAYS - 1], "WTI"] = np.nan
    return prices.round(4)


def make_events(prices):
    """The tables for `load`, each with the flag that takes it."""
    day = prices.index
    books = [
        (day[245], "desk", {"ACME": 5000, "WTI": -2000}),
        (day[400], "desk", {"ACME": 6000, "WTI": -2000, "SPX": 200}),
        (day[480], "desk", {"ACME": 12000, "WTI": -2000, "SPX": 200, "NEWCO": 3000}),
        (day[LATE_START], "fund", {"FUND": 5000}),
        (day[LATE_START], "kinds", {"YIELD": 2e6, "CDS": 1e6, "BASIS": 9000, "TOKYO": 15000}),
    ]
    quantities = pd.DataFrame(
        [(date, name, *holding) for date, name, book in books for holding in book.items()],
        columns=["date", "portfolio", "symbol", "quantity"],
    )
    weights = pd.DataFrame({"symbol": ["SPX", "WTI"], "weight": [0.7, 0.3]})
    weights = weights.assign(date=day[LATE_START], portfolio="pair", value=2_000_000)
    splits = pd.DataFrame({"date": [day[SPLIT_DAY]], "symbol": "ACME", "ratio": 2})

    # The desk's P&L is near that of its first book. One day has no actual figure.
    unsplit = prices.ACME * np.where(day >= day[SPLIT_DAY], 2, 1)
    worth = 5000 * unsplit.ffill() - 2000 * prices.WTI.ffill()
    hypothetical = worth.diff().iloc[246:DAYS]
    actual = (0.9 * hypothetical + 150).drop(day[500])
    pnl = pd.DataFrame({"actual": actual, "hypothetical": hypothetical}).round(2)
    pnl = pnl.reset_index().assign(portfolio="desk")
    return [
        ("--positions", quantities),
        ("--positions", weights),
        ("--splits", splits),
        ("--pnl", pnl),
    ]


def fill_store(desk, prices):
    """Give the store a past: a replay, a trade, a correction, and trouble with the feed."""
    stores.use_settings(desk, SETTINGS)
    history = prices.iloc[:DAYS]
    mistyped = history.copy()
    mistyped.loc[history.index[500], "WTI"] -= 9

    with sent_at("2008-01-01"):
        desk.do("load", desk.file(history.iloc[:TRADE_DAY]))
        for flag, table in make_events(prices):
            table.to_csv(desk.folder / "events.csv", index=False)
            desk.do("load", flag, desk.folder / "events.csv")
    final_weights = desk.portfolio["weights"]
    desk.portfolio["weights"] = {"SPX": 0.4, "NASDAQ": 0.3, "WTI": 0.3}
    desk.do("run", "--once")

    desk.portfolio["weights"] = final_weights
    with sent_at("2008-01-15"):
        desk.load_and_run(mistyped)
    with sent_at("2008-01-16"):
        desk.load_and_run(history)

    # The second topic is shorter than the first, which the store records as a gap.
    read_topic(desk, [b"not JSON", b'{"symbol": "SPX", "date": "2008-01-02", "price": -1}'])
    read_topic(desk, [])


def sent_at(moment):
    """The newest price wins, so the stored ones must be older than the clock of any test."""
    return mock.patch("time.time_ns", return_value=pd.Timestamp(moment).value)


def read_topic(desk, messages):
    with Database(desk.settings.store.url) as database:
        monitor = Monitor(desk.settings, database, feed=MemoryFeed(messages))
        monitor.prepare()
        monitor.catch_up()


def copy_sqlite(desk):
    copy = desk.folder / "copy.db"
    with closing(sqlite3.connect(desk.folder / "streamrisk.db")) as connection:
        connection.execute("VACUUM INTO ?", [str(copy)])
    return copy.read_bytes()


def dump_postgresql(desk, server):
    """SQL alone, without psql's backslash commands, so that any client can run it."""
    command = [server.bin / "pg_dump", "--no-owner", "--no-privileges", "--rows-per-insert=1000"]
    dump = subprocess.check_output([*command, desk.settings.store.url])
    lines = dump.splitlines(keepends=True)
    return b"".join(line for line in lines if not line.startswith((b"--", b"\\")))


def record_answers(desk, release):
    """Ask the release what the tests will ask of later ones. This moves the store on."""
    answers = {}

    # Each view's columns, and a count and a digest of its rows.
    answers["views"] = {}
    for view, columns in stores.view_columns(desk).items():
        rows = stores.view_rows(desk, view, columns)
        assert rows, f"nothing here fills the view {view}, so its upgrade would go untested"
        described = {"columns": columns, "rows": len(rows), "digest": stores.digest(rows)}
        answers["views"][view] = described

    # What `status --json` says.
    answers["status"] = json.loads(desk.do("status", "--json").out)

    # Every portfolio's forecasts on the later days.
    desk.load_and_run(release.later_prices)
    answers["later_forecasts"] = stores.forecasts_from(desk, release.later_prices.index[0])

    # The forecasts of `stocks` from the corrected day on, once it has been restated.
    desk.load_and_run(release.correction)
    restated = stores.forecasts_from(desk, release.correction.index[0])
    answers["restated_forecasts"] = {
        key: figures for key, figures in restated.items() if key.startswith("stocks ")
    }
    return answers


def write_release(folder, scratch, server):
    prices = make_prices()
    (folder / "streamrisk.toml").write_text(SETTINGS)
    prices.iloc[DAYS:].to_csv(folder / "later-prices.csv")
    correction = (0.97 * prices[["SPX"]].iloc[[CORRECTED_DAY]]).round(2)
    correction.to_csv(folder / "correction.csv")

    for database, url in (("sqlite", None), ("postgresql", server.new_database())):
        (scratch / database).mkdir()
        desk = Desk(scratch / database, url)
        fill_store(desk, prices)
        store = copy_sqlite(desk) if database == "sqlite" else dump_postgresql(desk, server)
        assert str(scratch).encode() not in store
        write_packed(folder / stores.STORE_FILES[database], store)
        answers = record_answers(desk, stores.Release(folder, database))
        write_packed(folder / f"answers.{database}.json.xz", json.dumps(answers, indent=1).encode())


def write_packed(path, content):
    path.write_bytes(lzma.compress(content, preset=9 | lzma.PRESET_EXTREME))


def main():
    target = stores.HERE / schema.VERSION
    if target.exists():
        sys.exit(f"{target} exists already, and a release's stores are never made again")
    print(f"Making {target} with the code in {Path(streamrisk.__file__).parent}.")
    server = Postgres().start()
    try:
        with TemporaryDirectory() as name:
            folder = Path(name) / "release"
            folder.mkdir()
            write_release(folder, Path(name), server)
            shutil.move(folder, target)
    finally:
        server.remove()


if __name__ == "__main__":
    main()
