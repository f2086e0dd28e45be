"""A firm of three levels in the store equals its backtest, whatever is sent or edited."""

import json

import pytest

from streamrisk.config.loading import load_settings
from tests import firms
from tests.desk import read_csv, streamrisk, to_messages
from tests.firms import day

PRICES = firms.market(95)


def as_firm(desk, model="default"):
    desk.document |= firms.document(model)
    desk.more = ["--positions", desk.folder / "holdings.csv"]
    return desk


def holdings(desk, *rows):
    lines = [f"{day(PRICES, number)},{rest}\n" for number, rest in rows]
    desk.more[1].write_text("date,portfolio,symbol,quantity,Style\n" + "".join(lines))
    return desk.more


def position(number, name, **quantities):
    fields = {"portfolio": name, "date": str(day(PRICES, number)), "quantities": quantities}
    return json.dumps({"type": "positions"} | fields).encode()


def assert_equals_backtest(desk, prices=PRICES):
    desk.assert_store_equals_backtest(prices)
    firms.assert_breakdown_equals_backtest(desk)


def test_a_firm_runs_through_kafka_and_the_daemon_and_equals_its_backtest(desk, topic, postgres):
    as_firm(desk).document["store"]["url"] = postgres.new_database()
    desk.document["kafka"] = topic.settings
    wrong = PRICES.copy()
    wrong.loc[wrong.index[80], "D"] *= 1.02
    rows = [(70, "eq-late,D,5000,Value"), (70, "eq-late,A,-800,Growth")]
    desk.do("publish", desk.file(wrong[:90]), *holdings(desk, *rows))
    daemon = desk.daemon()
    daemon.until_closed(day(PRICES, 89), "firm")

    topic.send([position(85, "eq-late", D=-2000, A=-800), position(92, "eq-short", B=-100, C=900)])
    topic.send([position(92, "firm", A=1), *to_messages(PRICES[80:])])
    rows += [
        (85, "eq-late,D,-2000,"),
        (85, "eq-late,A,-800,"),
        (92, "eq-short,B,-100,"),
        (92, "eq-short,C,900,"),
    ]
    holdings(desk, *rows)
    desk.until_store_equals_backtest(PRICES, daemon)
    firms.assert_breakdown_equals_backtest(desk)
    [(refusal,)] = desk.sql("SELECT detail FROM rejected_messages")
    assert "'firm' is the sum of its children" in refusal

    parts = desk.export("breakdown").query(f"as_of == '{day(PRICES, 94)}' and level == 0.99")
    assert set(parts.dimension) == {"child", "region", "sector", "style"}
    for part in parts.query("dimension == 'child'").itertuples():
        assert part.standalone_var == daemon.metric("var", portfolio=part.member, level="0.99")
    assert daemon.stop() == 0


@pytest.fixture
def firm(desk):
    as_firm(desk, "ewma")
    desk.do("load", *holdings(desk, (70, "eq-late,D,5000,Value")))
    desk.load_and_run(PRICES)
    return desk


def revised_from(desk):
    query = "SELECT portfolio, min(as_of) FROM forecast_revisions WHERE superseded_in > 0"
    return dict(desk.sql(f"{query} GROUP BY portfolio"))


def test_new_and_regrouped_children_reach_every_ancestor_from_their_first_position(firm):
    portfolios = firm.document["portfolios"]
    portfolios["eq-new"] = portfolios["eq-late"]
    firm.do("load", *holdings(firm, (70, "eq-late,D,5000,Value"), (88, "eq-new,B,70,")))
    firm.do("run", "--once")
    assert_equals_backtest(firm)
    assert revised_from(firm) == dict.fromkeys(["equities", "firm"], str(day(PRICES, 88)))

    portfolios["equities"]["children"] = ["eq-late", "eq-new", "eq-short"]
    portfolios["firm"]["children"] += ["eq-long"]
    firm.do("run", "--once")
    assert_equals_backtest(firm)
    assert revised_from(firm) == {"equities": str(day(PRICES, 60)), "firm": str(day(PRICES, 88))}


def test_a_split_a_flat_child_and_an_offset_name_survive_restarts_and_a_withdrawal(desk):
    desk.document |= firms.document(
        firm={"children": ["long", "short"]},
        long={"quantities": {"A": 900, "D": 500}},
        short={"quantities": {"D": -500, "C": 300}},
    )
    prices = PRICES[:84].copy()
    prices.loc[prices.index[40] :, "A"] /= 3
    (splits := desk.folder / "splits.csv").write_text(f"date,symbol,ratio\n{day(PRICES, 40)},A,3\n")
    desk.more = ["--positions", desk.folder / "holdings.csv"]
    desk.do("load", *holdings(desk, (82, "short,C,0,")), "--splits", splits)
    for days in (81, 82, 84):
        desk.load_and_run(prices[:days])
    for symbol in "AD":
        desk.do("withdraw", symbol, day(PRICES, 83))
    desk.do("run", "--once")
    prices.loc[prices.index[83], ["A", "D"]] = None
    desk.more += ["--splits", splits]
    desk.backtest(prices)
    for what in ("forecasts", "holdings", "contributions"):
        assert desk.do("export", what).out == (desk.folder / f"out/{what}.csv").read_text()
    firms.assert_breakdown_equals_backtest(desk)
    assert [line["quantity"] for line in desk.status("firm")["holdings"]] == [2700, 500]
    errors = desk.sql("SELECT var_error, es_error FROM contributions WHERE portfolio = 'firm'")
    assert min(map(min, errors)) > 0


def test_a_trade_in_a_childs_settings_reaches_its_ancestors_at_the_next_close(firm):
    firm.document["portfolios"]["eq-long"]["weights"] = {"A": 0.1, "D": -0.9}
    firm.do("run", "--once")
    longer = firms.market(98)
    firm.load_and_run(longer)
    pnl = firm.export("forecasts").query("level == 0.99").dropna(subset="date")
    pnl = pnl.pivot(index="date", columns="portfolio", values="pnl").fillna(0)
    assert pnl.firm.tolist() == pytest.approx(
        (pnl.filter(like="eq-").sum(axis=1) + pnl.macro).tolist()
    )
    assert not revised_from(firm)

    firm.do("rebuild", "--portfolio", "eq-long", "--reset-positions")
    firm.do("run", "--once")
    assert_equals_backtest(firm, longer)


def test_new_tags_regroup_the_latest_close_and_restate_nothing(firm):
    firm.document["instruments"]["A"]["tags"]["sector"] = "Oil"
    firm.do("run", "--once")
    assert_equals_backtest(firm)
    firm.do("load", *holdings(firm, (70, "eq-late,D,5000,Growth")))
    firm.do("run", "--once")
    assert_equals_backtest(firm)
    assert not firm.sql("SELECT * FROM revision_rows")
    every = firm.export("breakdown", "--revisions").query("portfolio == 'firm'")
    assert set(every.member) - set(every[every.superseded_in.isna()].member) == {"Energy", "Value"}


def test_a_book_with_history_becomes_a_parent_only_by_a_rebuild(firm):
    portfolios = firm.document["portfolios"]
    portfolios["rates"] = portfolios["macro"] | {"weights": {"D": 2.0}}
    portfolios["macro"] = portfolios["firm"] | {"children": ["rates"]}
    assert "'macro' has history as positions of its own" in firm.try_to("run", "--once").err
    firm.do("rebuild", "--portfolio", "macro")
    firm.do("run", "--once")
    assert_equals_backtest(firm)


def days_of_the_firm(desk):
    return desk.export("forecasts").query("portfolio == 'firm'").as_of.tolist()


@pytest.mark.parametrize("route", ["settings", "file"])
def test_a_new_book_without_prices_does_not_withdraw_its_parents_history(desk, route):
    desk.document |= firms.document(
        "ewma", firm={"children": ["old", "new"]}, old={"quantities": {"A": 900}}, new={}
    )
    prices = PRICES[:70].copy()
    prices.loc[: prices.index[66], "D"] = None
    prices.loc[prices.index[63] :, "B"] /= 2
    (splits := desk.folder / "splits.csv").write_text(f"date,symbol,ratio\n{day(PRICES, 63)},B,2\n")
    desk.more = ["--splits", splits]
    desk.do("load", *desk.more)
    desk.load_and_run(prices[:65].drop(columns="D"))
    before = days_of_the_firm(desk)
    assert before

    if route == "settings":
        desk.document["portfolios"]["new"]["quantities"] = {"B": 10, "D": 1}
    else:
        (book := desk.folder / "new.csv").write_text(
            "portfolio,symbol,quantity\nnew,B,10\nnew,D,1\n"
        )
        desk.do("load", "--positions", book)
    desk.try_to("run", "--once")
    assert days_of_the_firm(desk) == before
    flags = desk.status("firm")["flags"]
    assert ("unvalued_position", "D") in {(flag["kind"], flag["symbol"]) for flag in flags}

    desk.load_and_run(prices)
    assert days_of_the_firm(desk)[: len(before)] == before
    assert "short_history" in {flag["kind"] for flag in desk.status("firm")["flags"]}
    assert [line["quantity"] for line in desk.status("firm")["holdings"]] == [900, 10, 1]
    if route == "settings":
        # A backtest refuses a book too young to forecast, unless it has a dated position.
        rows = "".join(f"{day(PRICES, 69)},new,{line}\n" for line in ("B,10", "D,1"))
        (book := desk.folder / "new.csv").write_text(f"date,portfolio,symbol,quantity\n{rows}")
        desk.more += ["--positions", book]
        desk.backtest(prices)
        assert desk.do("export", "forecasts").out == (desk.folder / "out/forecasts.csv").read_text()


def test_commands_work_on_a_parent(firm):
    var = firm.status("firm")["models"][0]["levels"][-1]["var"]
    trade = firm.do("what-if", "--portfolio", "firm", "--amount", "A=0", "--json").out
    assert trade.count(f"{var:.6f}"[:-1]) >= 2
    assert "by child, at 99%" in firm.do("status").out
    assert "<th>By sector" in firm.do("report", "--portfolio", "firm", "--out", "-").out
    ran = firm.try_to("load", *holdings(firm, (70, "firm,D,5000,")))
    assert "line 2: 'firm' is the sum of its children" in ran.err
    del firm.document["portfolios"]["eq-late"]
    assert "firm" in firm.do("fit", firm.file(PRICES), "--json").out


def test_a_file_of_holdings_is_enough_to_run_a_firm(desk, monkeypatch):
    monkeypatch.chdir(desk.folder)
    prices = firms.market(260)
    (desk.folder / "books.csv").write_text(
        "Portfolio,Parent,Symbol,Name,Quantity,Sector,Trader\n"
        "one,firm,A,Alpha,100,Energy,Ann\none,firm,B,Beta,300,Banks,Ann\ntwo,firm,A,Alpha,-40,Energy,Bo\n"
    )
    given = desk.file(prices), "--positions", "books.csv"
    ran = streamrisk("backtest", *given, "--model", "ewma", "--out", "out")
    assert "sector as a tag" in ran.err
    assert "trader as no tag, since it differs between the rows of A" in ran.err
    parts = read_csv((desk.folder / "out/breakdown.csv").read_text()).query("portfolio == 'firm'")
    assert set(parts.member) == {"one", "two", "Energy", "Banks"}

    desk.document = {
        "portfolio_list": {"file": "books.csv"},
        "portfolio_options": {"*": {"models": ["ewma"]}},
    }
    desk.do("load", *given)
    desk.do("run", "--once")
    firms.assert_breakdown_equals_backtest(desk)
    assert streamrisk("init", *given, "--config", "new.toml").status == 0
    assert load_settings(desk.folder / "new.toml").descendants("firm") == ["one", "two"]
