"""Seeded simulations. Bounds leave room for the sampling error of this many runs."""

import numpy as np
import pytest

from benchmarks import size_and_power as study
from streamrisk.backtesting.catalogue import TESTS
from streamrisk.backtesting.durations import Durations, weibull

POWERFUL_AGAINST = {
    study.too_low: "kupiec z z_one_tailed binomial conditional_coverage time_between_failures "
    "dynamic_quantile acerbi_szekely_z2 du_escanciano berkowitz berkowitz_tail e_process "
    "e_process_es",
    study.too_slow: "independence duration dynamic_quantile du_escanciano_conditional",
    study.too_thin: "acerbi_szekely_z1 mcneil_frey berkowitz_tail",
}


def test_a_correct_model_is_seldom_rejected():
    rates = study.rejections(study.correct, 2000, 0.95, runs=400)
    assert {name: rate for name, rate in rates.items() if rate > 0.09} == {}
    assert rates["kupiec"] > 0.02


def test_few_exceptions_do_not_distort_the_size_of_the_tests_of_timing():
    rates = study.rejections(study.correct, 1000, 0.99, runs=1000)
    for name in ("duration", "dynamic_quantile", "du_escanciano_conditional"):
        assert 0.025 < rates[name] < 0.07, name


def test_whole_days_do_not_distort_the_size_of_the_duration_test():
    every = np.random.default_rng(0).random((4000, 2000)) < 0.1
    rate = np.mean([weibull(Durations().extend(hits)).verdict == "reject" for hits in every])
    assert 0.035 < rate < 0.06


@pytest.mark.parametrize("world", POWERFUL_AGAINST)
def test_a_wrong_model_is_usually_rejected(world):
    rates = study.rejections(world, 4000, 0.95, runs=60)
    assert [name for name in POWERFUL_AGAINST[world].split() if rates[name] < 0.6] == []


def test_every_test_has_power_against_something():
    rates = study.rejections(
        lambda random, days, level: study.normal_model(
            random.normal(size=days), 0.3 + 0 * random.random(days), level
        ),
        100,
        0.999,
        runs=60,
    )
    assert rates["time_until_first_failure"] > 0.6
    covered = " ".join(POWERFUL_AGAINST.values()).split()
    assert set(TESTS) == {*covered, "time_until_first_failure"}


def test_the_monitor_keeps_its_bound_where_rolling_kupiec_does_not():
    var, es, kupiec = study.false_alarms(years=30, runs=150)
    assert max(var, es) <= 0.05
    assert kupiec > 0.7


def test_good_years_hardly_delay_the_alarm():
    fresh, seasoned = (study.median_delay(years, 0.05, runs=40) for years in (0, 20))
    assert fresh < seasoned < 2 * fresh < 500
