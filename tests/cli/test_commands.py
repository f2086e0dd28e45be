import json

import pandas as pd
import pytest

from tests.desk import read_csv, streamrisk, to_frame


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_backtest_without_settings_holds_equal_weights(desk, real_prices):
    prices = to_frame(real_prices).iloc[:300]
    ran = streamrisk("backtest", desk.file(prices), "--model", "ewma", "--out", "a/b")
    assert ran.status == 0
    lines = (desk.folder / "a/b/forecasts.csv").read_text().splitlines()
    assert lines[0].startswith("portfolio,model,as_of,date,level,var,es,pnl,exception,")
    assert {line.split(",")[8] for line in lines[1:-3]} == {"0", "1"}
    still_open = lines[-1].split(",")
    assert still_open[3] == still_open[7] == still_open[8] == ""
    found = read_csv("\n".join(lines))
    assert len(found) == 3 * 50
    assert found.pnl.iloc[-4] == pytest.approx(1e6 * prices.pct_change().iloc[-1].mean())
    summary = json.loads((desk.folder / "a/b/summary.json").read_text())
    assert (
        summary["portfolios"]["portfolio"]["models"][0]["levels"][2]["var"] == found["var"].iloc[-1]
    )
    assert "ewma" in ran.out
    assert "ewma" in (desk.folder / "a/b/report.html").read_text()


def test_init_writes_settings_that_work_and_never_overwrites(desk, prices):
    prices.columns = ["RBS.L", 'say "x"', "Société $G"]
    assert streamrisk("init", desk.file(prices)).status == 0
    written = desk.config.read_text()
    assert streamrisk("load", desk.file(prices)).status == 0
    assert "No forecast until 51 more days" in streamrisk("run", "--once").out
    assert streamrisk("init").status == 2
    assert desk.config.read_text() == written

    head, _, commented = written.partition("# Without [kafka]")
    examples = [
        line for line in commented.splitlines() if "=" in line or line.startswith(("# [", "["))
    ]
    desk.config.write_text(head + "\n".join(line.removeprefix("# ") for line in examples))
    assert streamrisk("status").status == 0


def test_names_stay_text(desk, prices):
    prices = prices[["SPX"]].rename(columns={"SPX": "=1+1"})
    names = ["<script>", "=1+1", "[bold]'; --"]
    book = {"weights": {"=1+1": 1}, "models": ["historical"]}
    desk.document["portfolios"] = dict.fromkeys(names, book)
    shown = desk.load_and_run(prices).out
    assert all(name in shown for name in names)
    assert set(desk.export("forecasts").portfolio) == {"<script>", "'=1+1", "[bold]'; --"}
    desk.backtest(prices)
    assert "&lt;script&gt;" in (desk.folder / "out/report.html").read_text()

    exported = desk.do("export", "prices").out
    assert exported.startswith("date,symbol,price\n2001-04-02,'=1+1,")
    (desk.folder / "again.csv").write_text(exported)
    assert "0 new, 0 changed" in desk.do("load", "again.csv").out


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda frame: frame.assign(WTI=-37.0), "prices.csv: WTI is -37 on 2001-04-02"),
        (lambda frame: frame.set_axis(frame.index + pd.DateOffset(years=200)), "in the future"),
    ],
)
def test_load_refuses_a_file_whole(desk, prices, spoil, message):
    ran = desk.try_to("load", desk.file(spoil(prices)))
    assert ran.status == 2
    assert message in ran.err
    assert desk.export("prices").empty


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["status", "--config", "no.toml"], "no.toml: no such settings file"),
        (["load", "no.csv"], "no.csv: No such file"),
        (["publish", "prices.csv"], "has no [kafka] section"),
        (["backtest", "prices.csv", "--out", "o", "--model", "ewm"], "did you mean 'ewma'?"),
        (["backtest", "prices.csv", "--out", "prices.csv"], "cannot be made a folder"),
        (["run", "--fail-on", "red"], "--fail-on needs --once"),
        (["rebuild", "--portfolio", "macr"], "did you mean 'macro'?"),
        (["export", "everything"], "everything"),
    ],
)
def test_bad_usage_exits_2(desk, prices, arguments, message):
    desk.save(), desk.file(prices)
    ran = streamrisk(*arguments)
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err


@pytest.mark.parametrize(
    ("client", "message"),
    [
        ({"sasl_mechanizm": "x"}, "'sasl_mechanism'?"),
        ({"enable_auto_commit": True}, "remove it"),
        ({"security_protocol": "TLS"}, "should be one of"),
        ({"sasl_mechanism": "PLAIN"}, "would ignore"),
    ],
)
def test_kafka_options_are_checked_before_connecting(desk, client, message):
    desk.document["kafka"] = {"bootstrap_servers": "127.0.0.1:1", "client": client}
    ran = desk.try_to("run")
    assert ran.status == 2
    assert message in ran.err


def test_load_can_fill_gaps_without_undoing_corrections(desk, prices):
    desk.do("load", desk.file(2 * prices.iloc[:100]))
    for scale in (1, 3):
        desk.do("load", desk.file(scale * prices), "--only-missing")
    prices.iloc[:100] *= 2
    assert sorted(desk.export("prices").price) == sorted(prices.stack().dropna())


def test_fail_on(desk, prices):
    def failing(frame):
        desk.do("load", desk.file(frame))
        every = [f"--fail-on={each}" for each in ("exception", "yellow", "red", "stale")]
        ran = desk.try_to("run", "--once", *every)
        assert ran.status == 3
        return {
            each for each in ("exception", "yellow", "red", "stale") if f"on {each}:" in ran.err
        }

    desk.portfolio["models"] = ["historical"]
    assert failing(prices.iloc[:100]) == {"stale"}
    assert desk.try_to("run", "--once", "--fail-on", "exception").status == 0
    prices.iloc[102:] *= 0.9
    assert failing(prices.iloc[:105]) == {"stale", "exception", "yellow"}
    for day in range(105, 111):
        prices.iloc[day:] *= 0.9 - (day - 104) / 100
    assert failing(prices.iloc[:111]) == {"stale", "exception", "yellow", "red"}
