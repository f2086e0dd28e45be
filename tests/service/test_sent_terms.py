"""Terms and dividends that arrive by file or message, in any order, give the backtest's figures."""

import json
import random

import pandas as pd
import pytest

from streamrisk.feeds.feed import MemoryFeed
from streamrisk.rules import catalogue
from streamrisk.service.monitor import Monitor
from streamrisk.store.database import Database
from streamrisk.store.engines import latest_engine
from tests.desk import catch_up, to_messages, to_toml
from tests.markets import walks

PRICES = walks(75, seed=3, SPX=2500, VIX=20, Y2=2, Y10=3).assign(Y2=lambda frame: frame.Y2 - 2.2)
DAYS = [str(day) for day in PRICES.index.date]
PRICES.loc[DAYS[69] :, "SPX"] += 150  # so that every short book has an exception
CURVE = {"pillars": {"Y2": 2, "Y10": 10}}
BOND = {"kind": "bond", "curve": "USD", "coupon": 3.0, "matures": "2027-05-15"}


def option(right, strike, expiry):
    terms = {"underlying": "SPX", "volatility": "VIX", "multiplier": 100}
    return {"kind": "option", "right": right, "strike": strike, "expiry": expiry} | terms


def strangles(*rolls):
    """The terms and the dated books of a strangle that is sold anew on each of these days."""
    terms, books = {}, {}
    for row in rolls:
        spot, expiry = PRICES.SPX.iloc[row], str(PRICES.index[row].date() + pd.Timedelta(days=45))
        legs = {
            f"P{row}": option("put", round(0.97 * spot), expiry),
            f"C{row}": option("call", round(1.03 * spot), expiry),
        }
        terms, books[DAYS[row]] = terms | legs, dict.fromkeys(legs, -10)
    return terms, books


def message(kind, /, **fields):
    return json.dumps({"type": kind} | fields).encode()


def of_terms(terms):
    return [message("instrument", symbol=symbol, **each) for symbol, each in terms.items()]


def of_books(books, portfolio="macro"):
    return [
        message("positions", portfolio=portfolio, date=day, quantities=book)
        for day, book in books.items()
    ]


def files(desk, terms, books=None, curves=None):
    (path := desk.folder / "terms.toml").write_text(
        to_toml({"instruments": terms, "curves": curves or {}})
    )
    if not books:
        return ["--instruments", path]
    rows = [("macro", day, *line) for day, book in books.items() for line in book.items()]
    held = pd.DataFrame(rows, columns=["portfolio", "date", "symbol", "quantity"])
    held.to_csv(desk.folder / "held.csv", index=False)
    return ["--instruments", path, "--positions", desk.folder / "held.csv"]


def quick(desk, **portfolios):
    options = {"models": ["historical"], "levels": [0.9], "horizon": 1}
    portfolios = portfolios or {"macro": {}}
    desk.document["portfolios"] = {name: options | each for name, each in portfolios.items()}
    desk.document["models"] = {"historical": {"min_history": 30, "window": 30}}
    return desk


def reasons(desk):
    return desk.sql("SELECT portfolio, reason FROM revision_rows ORDER BY portfolio, revision")


def warnings(desk):
    return " ".join(desk.status()["warnings"])


class Running:
    """A daemon that keeps its engines from one delivery to the next."""

    def __init__(self, desk, database):
        self.topic = []
        self.monitor = Monitor(desk.settings, database, feed=MemoryFeed(self.topic))
        self.monitor.prepare()

    def send(self, *messages):
        self.topic += messages
        self.monitor.catch_up()


def test_a_rolled_strangle_through_kafka_equals_its_backtest(desk, topic):
    quick(desk).document["kafka"] = topic.settings
    desk.portfolio.update(models=["default"], horizon=10)
    desk.document["models"] = {"default": {"min_history": 60, "window": 60, "scenarios": 1024}}
    terms, books = strangles(61, 66, 71)
    desk.more = files(desk, terms, books)
    sent = desk.do("publish", desk.file(PRICES), *desk.more)
    assert "warning" not in (sent.out + sent.err).lower()
    desk.do("run", "--once")
    desk.assert_store_equals_backtest(PRICES)
    assert desk.export("holdings").delta.notna().all()


def test_terms_and_curves_in_any_order_and_corrected_equal_the_backtest(any_desk):
    desk = quick(any_desk, macro={}, firm={"children": ["macro"]})
    terms, books = strangles(35, 50, 65)
    terms["T"], books[DAYS[50]]["T"] = BOND, 1e6
    wrong = of_terms({"P35": terms["P35"] | {"strike": 1, "underlying": "Y10"}})
    wrong.append(message("curve", name="USD", pillars={"Y10": 7}))
    messages = [*of_terms(terms), *of_books(books), message("curve", name="USD", **CURVE)]
    random.Random(1).shuffle(messages)
    messages = [*to_messages(PRICES), *wrong, *messages]
    for count in range(len(messages) - 10, len(messages) + 1, 5):
        catch_up(desk, messages[:count])
    desk.more = files(desk, terms, books, {"USD": CURVE})
    desk.assert_store_equals_backtest(PRICES)


def test_a_position_is_flagged_until_its_terms_come_and_only_its_books_are_restated(desk):
    quick(desk, macro={}, other={"weights": {"SPX": 1}}, firm={"children": ["macro"]})
    terms, books = strangles(60)
    books = {DAYS[0]: {"SPX": 5}, DAYS[60]: books[DAYS[60]] | {"SPX": 5}}
    with Database(desk.settings.store.url) as database:
        daemon = Running(desk, database)
        daemon.send(*to_messages(PRICES), *of_books(books))
        flags = desk.status()["flags"]
        assert {f["symbol"] for f in flags if f["kind"] == "unvalued_position"} == {"P60", "C60"}
        daemon.send(*of_terms({"UNHELD": terms["P60"]}))
        assert reasons(desk) == []
        daemon.send(*of_terms(terms))
        terms["P60"]["strike"] += 50
        daemon.send(*of_terms(terms))
    late = f"late or changed terms: C60 from {DAYS[60]}, P60 from {DAYS[60]}"
    changed = f"late or changed terms: P60 from {DAYS[60]}"
    assert reasons(desk) == [(name, why) for name in ("firm", "macro") for why in (late, changed)]
    desk.do("run", "--once")  # a restart takes sent terms for no edit of the settings
    desk.more = files(desk, terms, books)
    desk.assert_store_equals_backtest(PRICES)


def test_each_roll_resolves_only_its_own_terms(desk, monkeypatch):
    terms, books = strangles(40, 72, 73)
    old = {f"OLD{n}": option("put", 2000 + n, "2020-06-19") for n in range(50)}
    sizes, resolved = [], catalogue.resolved
    with Database(quick(desk).settings.store.url) as database:
        daemon = Running(desk, database)
        first = {symbol: terms[symbol] for symbol in books[DAYS[40]]}
        daemon.send(*of_terms(old | first), *of_books(books)[:1], *to_messages(PRICES[:72]))
        monkeypatch.setattr(
            catalogue,
            "resolved",
            lambda some, curves: sizes.append(len(some)) or resolved(some, curves),
        )
        for row in (72, 73):
            book = books[DAYS[row]]
            daemon.send(*of_books({DAYS[row]: book}))
            daemon.send(*of_terms({symbol: terms[symbol] for symbol in book}))
            daemon.send(*to_messages(PRICES[row : row + 1]))
    assert 0 < max(sizes) <= 2
    assert reasons(desk) == []
    desk.more = files(desk, terms, books)
    desk.assert_store_equals_backtest(PRICES[:74])


def test_a_book_drops_the_terms_of_expired_options_and_is_still_restated_for_them(desk):
    quick(desk, macro={}, firm={"children": ["macro"]})
    terms, books = strangles(0, 31, 60)
    with Database(desk.settings.store.url) as database:
        Running(desk, database).send(*of_terms(terms), *of_books(books), *to_messages(PRICES))
    for (options,) in desk.sql("SELECT recipe FROM portfolio_rows"):
        assert {"P0", "P31"} & json.loads(options)["instruments"].keys() == {"P31"}
    terms["P0"]["strike"] += 100
    desk.more = files(desk, terms, books)
    desk.do("load", *desk.more)
    desk.load_and_run(PRICES.assign(VIX=PRICES.VIX.mask(PRICES.index == DAYS[31], 25)))
    assert all(f"terms: P0 from {DAYS[0]}" in reason for _, reason in reasons(desk))
    desk.load_and_run(PRICES)  # which goes back to a checkpoint that holds the first strangle
    desk.assert_store_equals_backtest(PRICES)


def test_a_bond_in_the_settings_waits_for_a_curve_which_the_settings_may_bring(desk):
    quick(desk, macro={"quantities": {"T": 1e6, "SPX": 1}})
    desk.more = files(desk, {"T": BOND})
    assert (
        "there is no curve 'USD'"
        in desk.try_to("backtest", desk.file(PRICES), *desk.more, "--out", desk.folder).err
    )
    desk.do("load", *desk.more)
    desk.load_and_run(PRICES.assign(T=PRICES.SPX / 25))
    assert "The terms of T are not in use" in warnings(desk)
    desk.document["curves"] = {"USD": CURVE}
    desk.do("run", "--once")
    assert reasons(desk) == [("macro", "the settings completed the terms of T")]
    desk.assert_store_equals_backtest(PRICES)


def test_the_settings_have_the_last_word_and_a_section_may_move_to_a_file(desk):
    quick(desk, macro={"quantities": {"SPX": 1, "VIX": 1}})
    future = {"kind": "future", "multiplier": 50}
    desk.document["instruments"] = {"SPX": dict(future), "VIX": {"multiplier": 1000}}
    desk.do("load", *files(desk, {"SPX": future | {"multiplier": 5}, "VIX": future}))
    desk.load_and_run(PRICES)
    held = desk.status()["holdings"]
    assert [line["amount"] / line["price"] for line in held] == pytest.approx([50, 1000])
    assert "overrule the terms that were sent for SPX, VIX" in warnings(desk)

    del desk.document["instruments"]["SPX"]
    assert "its settings have changed" in desk.try_to("run", "--once").err
    desk.do("load", *files(desk, {"SPX": future}))
    desk.do("run", "--once")
    assert reasons(desk) == []


def test_sent_terms_say_which_prices_may_be_negative_and_bad_terms_are_rejected(desk):
    quick(desk, macro={"quantities": {"Y2": 1, "SPX": 1}})
    put = option("put", 2400, "2021-06-18")
    messages = [
        message("curve", name="USD", **CURVE),
        *of_terms({"P": put, "BAD": put | {"strike": -1}, "SELF": put | {"underlying": "SELF"}}),
        message("curve", name="EUR", pillars={"A": 2, "B": 2}),
        *of_books({DAYS[1]: {"P": 1}}),
        *(message("price", symbol=symbol, date=DAYS[0], price=-0.2) for symbol in ("Y2", "VIX")),
    ]
    catch_up(desk, messages)
    details = [detail for (detail,) in desk.sql("SELECT detail FROM rejected_messages")]
    starts = ["BAD: strike: should be greater", "SELF.underlying", "the curve EUR: pillars", "VIX"]
    assert len(details) == len(starts)
    assert all(start in detail for start, detail in zip(starts, details, strict=True))
    assert desk.sql("SELECT symbol FROM quotes") == [("Y2",)]
    catch_up(desk, [*messages, *of_terms({"VIX": {"kind": "difference"}})])
    assert sorted(desk.sql("SELECT symbol, price FROM quotes")) == [("VIX", -0.2), ("Y2", -0.2)]


def test_a_proxy_that_the_settings_gain_has_the_history_computed_again(desk):
    prices = PRICES.assign(NEW=PRICES.SPX[DAYS[60] :] / 10 + PRICES.VIX)
    books = {DAYS[0]: {"VIX": -100}, DAYS[62]: {"VIX": -100, "NEW": -10}}
    desk.more = files(quick(desk), {}, books)[2:]
    desk.do("load", *desk.more)
    desk.load_and_run(prices)
    desk.document["instruments"] = {"NEW": {"proxy": "SPX"}}
    desk.do("run", "--once")
    assert reasons(desk) == [("macro", "the proxy of NEW changed in the settings")]
    desk.assert_store_equals_backtest(prices)


def test_commands_know_the_terms_in_the_store(desk):
    quick(desk, macro={"quantities": {"SPX": 100}})
    put = option("put", 2600, "2021-09-17")
    desk.do("load", *files(desk, {"P": put, "T": BOND}, curves={"USD": CURVE}))
    desk.load_and_run(PRICES.assign(IDLE=PRICES.SPX))
    stored = desk.do("what-if", "--quantity", "p=1", "--json").out
    from_a_file = desk.do("what-if", "--quantity", "Q=1", "--json", *files(desk, {"Q": put})).out
    assert stored.replace('"P"', '"Q"') == from_a_file
    assert (
        "other terms"
        in desk.try_to(
            "what-if", "--quantity", "SPX=1", *files(desk, {"SPX": {"multiplier": 2}})
        ).err
    )
    desk.do("db", "prune", "--unheld-prices")
    assert {s for (s,) in desk.sql("SELECT DISTINCT symbol FROM quotes")} == set(PRICES)
    with Database(desk.settings.store.url) as database, database.read() as connection:
        engine = latest_engine(database, connection, "macro", desk.settings.instruments)
    assert engine.portfolio.knowing(["T"], {}).series_needed(["T"]) == ("Y10", "Y2")


def test_dividends_that_come_late_change_and_go_equal_the_backtest(desk):
    quick(desk, macro={"quantities": {"SPX": -3}}, other={"quantities": {"VIX": 1}})
    desk.portfolio["models"] = ["default"]
    desk.document["models"]["default"] = {"min_history": 60, "window": 60, "scenarios": 1024}

    def paid(row, amount):
        return message("dividend", symbol="SPX", date=DAYS[row], amount=amount)

    with Database(desk.settings.store.url) as database:
        daemon = Running(desk, database)
        daemon.send(paid(66, 9), paid(68, 5), *to_messages(PRICES[:72]))
        daemon.send(paid(73, 12), paid(74, 900))
        daemon.send(*to_messages(PRICES[72:]))
        assert reasons(desk) == []
        assert [flag["kind"] for flag in desk.status()["flags"]] == ["ignored_dividend"]
        daemon.send(paid(66, 20), paid(68, 0), paid(74, 9))
    assert reasons(desk) == [("macro", f"late or changed dividends: SPX from {DAYS[66]}")]
    (path := desk.folder / "SPX_dividends.csv").write_text(
        f"Date,Dividends\n{DAYS[66]},20\n{DAYS[73]},12\n{DAYS[74]},9\n"
    )
    desk.more = ["--dividends", path]
    desk.assert_store_equals_backtest(PRICES)
