"""Limits on VaR, ES and stress losses: their settings, their states, and where those are shown."""

import re

import pytest

from streamrisk.config.loading import parse_settings
from streamrisk.errors import InputError
from streamrisk.reporting.exposition import ExpositionWriter
from streamrisk.reporting.limits import LimitCheck
from tests import firms
from tests.desk import Desk, catch_up, find_metric

BOOK = {"value": 1e6, "weights": {"A": 0.6, "B": 0.4}}
SCENARIOS = {"small": {"shocks": {"A": "-10%"}}, "Big one": {"shocks": {"A": "-50%"}}}
"""The book loses 60,000 and 300,000."""


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    """B has no prices in the first week, so the scenario `early` leaves it out."""
    desk, prices = Desk(tmp_path_factory.mktemp("limits")), firms.market(75)
    prices.iloc[:8, 1] = None
    desk.document |= firms.document("ewma", macro=BOOK, firm={"children": ["macro"]})
    desk.document["stress"] = SCENARIOS | {"early": {"from": "2020-01-06", "to": "2020-01-09"}}
    desk.load_and_run(prices)
    return desk


@pytest.fixture
def desk(closed):
    sections = {name: dict(each) for name, each in closed.document["portfolios"].items()}
    yield closed
    closed.document["portfolios"] = sections


def run(desk):
    return desk.try_to("run", "--once", "--fail-on", "limit")


def states(desk, portfolio="macro"):
    return [(each["measure"], each["state"]) for each in desk.status(portfolio)["limits"]]


@pytest.mark.parametrize(
    ("figure", "why", "state"),
    [
        *((-5, None, "within"), (80, None, "within"), (81, None, "warning")),
        *((100, None, "warning"), (101, None, "exceeded"), (101, "a gap", "exceeded")),
        *((90, "a gap", "unchecked"), (None, "no figure", "unchecked")),
    ],
)
def test_the_gravest_state_counts(figure, why, state):
    assert LimitCheck("stress", None, 100, 0.8, figure, None, why).state == state


@pytest.mark.parametrize("measure", ["var", "es"])
def test_a_limit_on_the_forecast_warns_and_then_fails(desk, measure):
    figure = desk.status()["models"][0]["levels"][-1][measure]
    found = []
    for use in (0.5, 0.9, 1.1):
        desk.portfolio[f"{measure}_limit"] = figure / use
        ran = run(desk)
        severity = re.findall(r"(\w+): Tomorrow's \w+ at 99% is .* the limit", ran.out)
        found.append((ran.status, severity, *states(desk)))
    assert found == [
        (0, [], (measure, "within")),
        (0, ["warning"], (measure, "warning")),
        (3, ["critical"], (measure, "exceeded")),
    ]
    desk.portfolio.update({f"{measure}_limit": figure / 0.9, "limit_warning": 0.95})
    assert states(desk) == [(measure, "within")]


def test_a_scenarios_own_limit_takes_it_out_of_the_general_one(desk):
    firm = desk.document["portfolios"]["firm"]
    firm["stress_limit"] = 200_000
    ran = run(desk)
    assert (ran.status, ran.err.strip()[-21:]) == (3, "--fail-on limit: firm")
    assert "critical: The loss in Big one is 300,000, over the limit of 200,000." in ran.out
    firm["stress_limits"] = {"Big one": 400_000, "early": 1e6}
    limits = desk.status("firm")["limits"]
    assert [(each["scenario"], each["worst_scenario"], each["state"]) for each in limits] == [
        (None, "small", "within"),
        ("Big one", "Big one", "within"),
        ("early", "early", "unchecked"),
    ]
    assert [each["use"] for each in limits[:2]] == pytest.approx([0.3, 0.75])


def test_a_figure_that_leaves_something_out_does_not_pass(desk):
    assert "warning: Left out of early: B." in desk.do("status").out
    desk.portfolio["stress_limits"] = {"small": 1e6}
    assert run(desk).status == 0
    desk.portfolio["stress_limit"] = 1e9
    ran = run(desk)
    assert ran.status == 3
    assert "on stress losses cannot be checked: early leaves out B." in ran.out


def test_a_limit_without_a_forecast_or_a_new_stress_test_does_not_pass(tmp_path):
    desk = Desk(tmp_path)
    desk.document |= firms.document("ewma", macro=BOOK | {"es_limit": 1e9})
    assert (run(desk).status, states(desk)) == (3, [("es", "unchecked")])
    desk.load_and_run(firms.market(65))
    desk.document["stress"] = SCENARIOS
    desk.portfolio["stress_limit"] = 1e9
    assert states(desk) == [("es", "within"), ("stress", "unchecked")]
    assert run(desk).status == 0


def test_a_line_that_is_left_out_of_var_does_not_pass_and_cash_alone_does(tmp_path):
    desk, prices = Desk(tmp_path), firms.market(75)
    books = {name: {"var_limit": 1e9} for name in ("macro", "cash")}
    desk.document |= firms.document("ewma", **books)
    positions, date = tmp_path / "positions.csv", prices.index[-3].date()
    lines = ("macro,A,1000", "macro,MISTYPED,1000000", "cash,(cash),500")
    positions.write_text(
        "date,portfolio,symbol,quantity\n" + "".join(f"{date},{each}\n" for each in lines)
    )
    desk.do("load", desk.file(prices), "--positions", positions)
    ran = run(desk)
    assert ran.status == 3
    assert "the forecast leaves out MISTYPED" in ran.out
    assert (states(desk), states(desk, "cash")) == ([("var", "unchecked")], [("var", "within")])


def test_the_metrics_and_the_page_show_limits_and_stress(desk):
    desk.portfolio.update(var_limit=1e6, es_limit=2e6, stress_limit=1e5, limit_warning=0.7)
    desk.portfolio["stress_limits"] = {"Big one": 400_000}
    overview = catch_up(desk, [])
    every, alerting = (
        b"".join(ExpositionWriter().write(overview, in_full).text()).decode()
        for in_full in (True, False)
    )

    def metric(name, **labels):
        return find_metric(alerting, name, portfolio="macro", **labels)

    assert [metric(name) for name in ("var_limit", "es_limit", "limit_warning")] == [1e6, 2e6, 0.7]
    assert metric("limit_use", measure="es") == metric("es", level="0.99") / 2e6
    assert metric("limit_use", scenario="Big one") == pytest.approx(0.75)
    assert metric("stress_limit", scenario="Big one") == 400_000
    assert 'streamrisk_limit_unchecked{portfolio="macro",measure="stress"} 1.0' in alerting
    assert metric("stress_pnl", scenario="small") == pytest.approx(-60_000)
    assert (metric("stress_failing"), metric("stress_left_out")) == (0, 1)
    assert ("worst_day_1" in every, "worst_day_1" in alerting) == (True, False)
    assert not re.search(r'limit\w*\{portfolio="firm"', every)
    page = desk.do("report", "--portfolio", "macro", "--out", "-").out
    for shown in ("Loss in Big one", "75.0%", "Unchecked", "leaves out B", "Why VaR changed"):
        assert shown in page


def test_limits_come_from_options_the_list_and_the_section(tmp_path):
    (listed := tmp_path / "books.csv").write_text(
        "portfolio,ES limit,stress_limit,stress_limits.Big one,limit_warning\nfx,5,6,7,0.875\n"
    )
    document = {
        "stress": SCENARIOS,
        "portfolio_list": {"file": str(listed)},
        "portfolio_options": {"*": {"es_limit": 1, "stress_limits": {"small": 2, "Big one": 3}}},
        "portfolios": {"own": {"stress_limits": {"small": 4}}},
    }
    found = {
        name: (each.es_limit, each.stress_limit, each.stress_limits, each.limit_warning)
        for name, each in parse_settings(document, "test").portfolios.items()
    }
    assert found == {
        "fx": (5, 6, {"small": 2, "Big one": 7}, 0.875),
        "own": (1, None, {"small": 4, "Big one": 3}, 0.8),
    }
    listed.write_text("portfolio,stress_limits\nfx,5\n")
    with pytest.raises(InputError, match="line 1: the column 'stress_limits' should be"):
        parse_settings(document, "test")


@pytest.mark.parametrize(
    ("section", "scenarios", "cause"),
    [
        ({"stress_limits": {"smal": 1}}, SCENARIOS, "called 'smal'; did you mean 'small'?"),
        ({"stress_limits": {"worst_day_1": 1}}, SCENARIOS, "no [stress] section is called"),
        ({"stress_limit": 1}, {}, "a.stress_limit: there is no scenario"),
        ({"stress_limit": {"small": 1}}, SCENARIOS, "limits by scenario go in stress_limits"),
        ({"stress_limit": -5e5}, SCENARIOS, "a.stress_limit: should be greater than 0"),
        ({"es_limit": 0}, {}, "a.es_limit: should be greater than 0"),
        ({"limit_warning": 80}, {}, "is a share of the limit up to 1, such as 0.8; got 80"),
    ],
)
def test_a_limit_that_could_never_alert_is_refused(section, scenarios, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        parse_settings({"portfolios": {"a": BOOK | section}, "stress": scenarios}, "test")
