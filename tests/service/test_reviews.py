"""Exceptions get explained."""

import json

import pytest

COMMENT = '=1+1 <script>alert("σ")</script>\nIt\'s two lines'


@pytest.fixture
def desk(any_desk, prices):
    any_desk.portfolio["models"] = ["historical"]
    any_desk.load_and_run(prices)
    return any_desk


def unexplained(desk):
    return json.loads(desk.do("status", "--json").out)["unexplained_exceptions"]["macro"]


def test_a_review_is_kept_shown_and_never_changed(desk, prices):
    dates = desk.export("exceptions").query("level == 0.99").date.tolist()
    assert unexplained(desk) == dates != []
    desk.do("review", "macro", dates[0], "--cause", "data", "--by", "Market data")
    ran = desk.do(
        "review", "macro", dates[0], "--cause", "market", "--comment", COMMENT, "--by", "Risk"
    )
    assert "The earlier review, by Market data, stays" in ran.out
    assert unexplained(desk) == dates[1:]
    assert desk.sql(
        "SELECT portfolio, cause, comment, reviewed_by FROM exception_reviews ORDER BY reviewed_at"
    ) == [("macro", "data", "", "Market data"), ("macro", "market", COMMENT, "Risk")]
    assert desk.export("exception-reviews").comment.iloc[-1] == f"'{COMMENT}"

    report = desk.do("report", "--out", "-").out
    assert "Data, later replaced" in report
    assert "&lt;script&gt;alert(" in report
    assert '<script>alert("σ")' not in report
    daemon = desk.daemon()
    assert daemon.metric("unexplained_exceptions", portfolio="macro") == len(dates) - 1
    assert "<h2>Reviews" in daemon.get("/page/view?portfolio=macro")[1]
    desk.do("review", "macro", dates[0], "--cause", "model", "--comment", "On second thoughts")
    assert "On second thoughts" in daemon.get("/page/view?portfolio=macro")[1]


def test_the_desks_own_exceptions_and_withdrawn_ones_can_be_explained(desk, prices):
    calm = "2001-12-05"
    assert calm not in unexplained(desk)
    (desk.folder / "pnl.csv").write_text(f"date,actual\n{calm},-500000\n")
    desk.do("load", "--pnl", desk.folder / "pnl.csv")
    prices.iloc[-1] *= 0.5
    desk.load_and_run(prices)
    last = str(prices.index[-1].date())
    assert {calm, last} <= set(unexplained(desk))
    prices.iloc[-1] *= 2
    desk.load_and_run(prices)
    assert last not in unexplained(desk)
    desk.do("review", "macro", calm, "--cause", "position")
    desk.do("review", "macro", last, "--cause", "data")
    assert calm not in unexplained(desk)


def test_a_review_of_nothing_is_refused(desk):
    date = unexplained(desk)[0]
    for arguments, complaint in [
        (["marco", date], "did you mean 'macro'"),
        (["macro", "2001-12-05"], "no exception on 2001-12-05; the nearest are on 2001-"),
        (["macro", "5 Dec"], "is not a date like"),
        (["macro", date, "--by", " "], "--by: a name cannot be empty"),
        (["macro", date, "--comment", "a\0b"], "--comment: holds a control character"),
        (["macro", date, "--comment", "\udcff"], "bytes that are not text"),
    ]:
        ran = desk.try_to("review", *arguments, "--cause", "market")
        assert (ran.status, complaint in ran.err) == (2, True), ran.err
    assert desk.sql("SELECT * FROM exception_reviews") == []
