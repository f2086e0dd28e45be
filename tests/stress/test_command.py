"""`streamrisk stress`, on a store."""

import json

import pytest

from tests.desk import Desk
from tests.markets import walks

PRICES = walks(70, SPX=2500, AAPL=100, KO=50, US_10Y=3)
FIRST, LAST = (str(PRICES.index[row].date()) for row in (10, 30))
RETURNS = PRICES.iloc[30] / PRICES.iloc[10] - 1


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("stress"))
    models = {"models": ["ewma"], "horizon": 1}
    desk.document |= {
        "models": {"ewma": {"min_history": 60}},
        "portfolios": {
            "[b]tech": {"value": 1000, "weights": {"AAPL": 1}} | models,
            "drinks": {"value": 2000, "weights": {"KO": 1}} | models,
            "firm": {"children": ["[b]tech", "drinks"]} | models,
        },
        "stress": {"crash": {"shocks": {"SPX": "-20%"}, "propagate": True}},
    }
    desk.document["stress"]["rates"] = {"shocks": {"US_10Y": "-50bp"}}
    (desk.folder / "terms.toml").write_text("[curves.USD]\npillars = { US_10Y = 10 }\n")
    desk.do("load", "--instruments", desk.folder / "terms.toml")
    desk.load_and_run(PRICES)
    return desk


def answers(desk, *arguments):
    found = json.loads(desk.do("stress", *arguments, "--json").out)["portfolios"]
    return {each["portfolio"]: each for each in found}


def test_a_period_gives_the_pnl_of_each_line_of_each_portfolio(desk):
    found = answers(desk, "--from", FIRST, "--to", LAST)
    (firm,) = found["firm"]["scenarios"]
    assert firm["lines"] == pytest.approx({"AAPL": 1000 * RETURNS.AAPL, "KO": 2000 * RETURNS.KO})
    assert (firm["from_date"], firm["pnl"]) == (FIRST, pytest.approx(sum(firm["lines"].values())))
    assert found["drinks"]["scenarios"][0]["pnl"] == pytest.approx(2000 * RETURNS.KO)


def test_flags_give_what_the_same_section_does_and_store_nothing(desk):
    before = (desk.folder / "streamrisk.db").read_bytes()
    (typed,) = answers(desk, "--shock", "spx=-20%", "--propagate")["firm"]["scenarios"]
    (named,) = answers(desk, "crash", "--portfolio", "firm")["firm"]["scenarios"]
    assert typed | {"scenario": "crash"} == named
    assert [each["origin"] for each in named["moves"]] == ["implied", "implied", "given"]
    assert (desk.folder / "streamrisk.db").read_bytes() == before


@pytest.mark.parametrize("question", [["rates"], ["--shock", "US_10Y=-50bp"]])
def test_a_pillar_of_a_curve_that_was_sent_is_shocked_as_a_yield(desk, question):
    (move,) = answers(desk, *question)["firm"]["scenarios"][0]["moves"]
    assert (move["move"], move["unit"]) == (-50, "bp")


def test_the_table_marks_each_move(desk):
    out = desk.do("stress", "--shock", "AAPL=-10%", "--propagate", "--portfolio", "firm").out
    rows = [line.split() for line in out.splitlines()]
    (aapl,) = (row for row in rows if row[0] == "AAPL")
    assert (*aapl[1:3], float(aapl[3])) == ("given", "-10.00%", -100)
    assert ["KO", "implied"] in [row[:2] for row in rows]


def test_without_a_scenario_it_lists_them_all(desk):
    out = desk.do("stress").out
    assert "[b]tech  close of" in out
    assert all(out.count(f"\n{name} ") == 3 for name in ("crash", "beyond_var", "worst_day_5"))
    assert "it needs 250 days of history, and there are 69" in out
    (worst,) = answers(desk, "worst_day_1")["drinks"]["scenarios"]
    assert worst["lines"] == pytest.approx({"KO": 2000 * PRICES.KO.pct_change().min()})


def test_a_question_that_has_no_figure_fails_and_says_why(desk):
    ran = desk.try_to("stress", "--from", FIRST, "--to", "2030-01-01", "--portfolio", "firm")
    assert (ran.status, ran.err) == (1, "error: there is no figure for firm\n")
    assert "the period ends after the close" in ran.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["crsh"], "did you mean 'crash'?"),
        (["crash", "--propagate"], "but not both"),
        (["--propagate"], "needs a shock"),
        (["--from", FIRST], "both --from and --to"),
        (["--from", LAST, "--to", FIRST], "must be before"),
        (["--from", "12/09/2008", "--to", FIRST], "is not a date"),
        (["--from", FIRST, "--to", LAST, "--shock", "KO=-5%"], "but not both"),
        (["--shock", "APPL=-5%"], "did you mean 'AAPL'?"),
        (["--shock", "KO"], "a symbol and a change"),
        (["--shock", "KO=5"], "a level or a change"),
        (["--shock", "KO=-5bp"], "basis points are for"),
        (["--shock", "KO=-5%", "--shock", "ko=-6%"], "shocked twice"),
    ],
)
def test_a_wrong_question_is_refused(desk, arguments, message):
    ran = desk.try_to("stress", *arguments)
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err


def test_a_portfolio_that_has_closed_no_day_is_named(tmp_path):
    ran = Desk(tmp_path).try_to("stress")
    assert (ran.status, ran.err) == (1, "error: there is no figure for macro\n")
    assert "it has closed no day yet" in ran.out
