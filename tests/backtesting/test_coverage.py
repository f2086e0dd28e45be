from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrisk.backtesting.clustering import conditional_coverage, independence
from streamrisk.backtesting.counts import Counts
from streamrisk.backtesting.frequency import kupiec, z_test
from streamrisk.backtesting.score import score
from streamrisk.backtesting.series import Series
from streamrisk.backtesting.shortfall import Tail, z2
from streamrisk.backtesting.tally import Tally
from streamrisk.backtesting.traffic_light import cumulative_probability, thresholds, zone
from streamrisk.reporting.verdicts import verdict


def scored(days, exceptions, level=0.99, days_without_var=0):
    pnl = -2.0 * (np.arange(days) >= days - exceptions)
    return score(Tally.of(Series(pnl, np.ones(days)), level), days_without_var)


@pytest.mark.parametrize(
    ("exceptions", "repeats", "level", "p_values"),
    [
        (15, 2, 0.95, (0.078, 0.089, 0.050)),
        (11, 1, 0.95, (0.005, 0.258, 0.011)),
        (2, 0, 0.99, (0.178, 0.894, 0.400)),
        (0, 0, 0.995, (0.033, 1, 0.103)),
    ],
)
def test_published_backtests_of_a_bond_portfolio(exceptions, repeats, level, p_values):
    counts = Counts(454, exceptions, repeats)
    found = (
        kupiec(454, exceptions, level),
        independence(counts),
        conditional_coverage(counts, level),
    )
    assert [result.p_value for result in found] == pytest.approx(p_values, abs=5.1e-4)


@pytest.mark.parametrize(
    ("days", "exceptions", "level", "field", "published"),
    [
        (1043, 57, 0.95, "statistic", "0.46147"),
        (1043, 57, 0.95, "p_value", "0.49694"),
        (2869, 28, 0.99, "statistic", "0.02"),
        (2869, 277, 0.90, "statistic", "0.3835"),
        (249, 11, 0.95, "p_value", "0.6674"),
        (249, 20, 0.95, "p_value", "0.0428"),
        (250, 0, 0.99, "statistic", "5.0252"),
        (250, 0, 0.99, "p_value", "0.0250"),
        (4000, 216, 0.95, "statistic", "1.3146"),
    ],
)
def test_published_values_of_kupiec(days, exceptions, level, field, published):
    found = getattr(kupiec(days, exceptions, level), field)
    assert f"{found:.{len(published) - 2}f}" == published


def test_basel_table():
    found = [round(100 * cumulative_probability(250, n, 0.99), 2) for n in (4, 5, 9, 10)]
    assert found == [89.22, 95.88, 99.97, 99.99]
    assert [zone(250, n, 0.99) for n in range(12)] == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    assert round(100 * cumulative_probability(2869, 28, 0.99), 2) == 49.81


def test_too_short_a_sample_has_no_zone():
    assert [zone(days, 0, 0.99) for days in (0, 5, 6)] == [None, None, "green"]


@pytest.mark.parametrize(
    ("days", "level", "region"),
    [(601, 0.95, [21, 41]), (601, 0.99, [2, 11]), (651, 0.99, [3, 12]), (675, 0.95, [24, 45])],
)
def test_acceptance_regions(days, level, region):
    assert kupiec(days, 0, level).details["acceptance_region"] == region


def test_published_z():
    assert round(z_test(2869, 28, 0.99).statistic, 2) == -0.13


def test_regulatory_tables():
    scores = [scored(250, count) for count in range(4, 14)]
    assert [each.basel_plus_factor for each in scores[:8]] == [0, 0.4, 0.5, 0.65, 0.75, 0.85, 1, 1]
    assert [each.frtb_multiplier for each in scores[:8]] == [1.5, 1.7, 1.76, 1.83, 1.88, 1.92, 2, 2]
    assert [each.frtb_desk_breached for each in scores[-2:]] == [False, True]
    assert [scored(250, count, 0.975).frtb_desk_breached for count in (30, 31)] == [False, True]
    assert scored(250, 12, days_without_var=1).frtb_desk_breached
    assert scored(245, 0, days_without_var=5).frtb_multiplier == 1.7
    assert scored(244, 0, days_without_var=5).frtb_multiplier is None
    assert scored(500, 12).frtb_multiplier is scored(250, 12, 0.95).frtb_desk_limit is None
    assert thresholds(250, 0.99) == (5, 10)


@pytest.mark.parametrize(("statistic", "p_value"), [(-0.70, (0.04, 0.06)), (-1.8, (5e-5, 3e-4))])
def test_the_published_thresholds_of_z2(statistic, p_value):
    def at(value):
        ratios = (1 - value) * 6.25 / 12 * np.linspace(0.8, 1.2, 12)
        tail = Tail().extend(Series(-ratios, np.full(12, 0.1), np.ones(12)))
        return z2(tail, 250, 0.975)

    assert at(statistic).statistic == pytest.approx(statistic)
    assert p_value[0] < at(statistic).p_value < p_value[1]
    assert at(statistic + 0.01).details["zone"] != at(statistic - 0.01).details["zone"] != "green"


def test_a_single_day_passes_nothing():
    assert {result.verdict for result in scored(1, 0).tests.values()} == {"undefined"}


def test_too_few_is_its_own_finding():
    few, many = scored(1000, 1), scored(1000, 30)
    assert (few.zone, few.coverage, many.zone, many.coverage) == (
        "green",
        "too_few",
        "red",
        "too_many",
    )
    for name in ("kupiec", "z", "binomial", "conditional_coverage"):
        assert "too few" in verdict(name, few).lower()
        assert "too many" in verdict(name, many).lower()
    assert few.tests["kupiec"].details["direction"] == "too_few"
    assert "too late" in verdict("time_until_first_failure", few)
    assert few.tests["z_one_tailed"].verdict == few.tests["e_process"].verdict == "pass"


@pytest.mark.parametrize("exceptions", [0, 1, 250])
def test_independence_without_evidence_is_no_pass(exceptions):
    result = scored(250, exceptions).tests["independence"]
    assert (result.statistic, result.verdict) == (0, "undefined")


@given(st.lists(st.booleans(), min_size=2, max_size=60), st.data())
def test_counts_agree_with_counting(hits, data):
    cut = data.draw(st.integers(1, len(hits) - 1))
    counts = Counts().extend(np.array(hits[:cut])).extend(np.array(hits[cut:]))
    pairs = list(pairwise(hits))
    assert counts.transitions == tuple(pairs.count((i, j)) for i in (0, 1) for j in (0, 1))
