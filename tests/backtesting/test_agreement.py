"""Each statistic against another library, or against its formula worked on the whole series."""

import itertools
import json
from dataclasses import asdict

import numpy as np
import pytest
import statsmodels.api as sm
import vartests
from arch.univariate import backtest as arch
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from benchmarks.size_and_power import correct, too_low, too_slow, too_thin
from streamrisk.backtesting import clustering, e_process
from streamrisk.backtesting.catalogue import TESTS
from streamrisk.backtesting.saved_tally import dump_tally, load_tally
from streamrisk.backtesting.score import score
from streamrisk.backtesting.series import Series
from streamrisk.backtesting.tally import Tally
from streamrisk.reporting.verdicts import verdict
from streamrisk.store.forms.state import decode, encode

LEVEL, P = 0.975, 0.025


def run(series, level=LEVEL):
    return score(Tally.of(series, level)).tests


def of_hits(hits):
    return Series(-2.0 * np.array(hits), np.ones(len(hits)))


@pytest.fixture(params=[correct, too_low, too_slow, too_thin])
def series(request):
    return request.param(np.random.default_rng(3), 800, LEVEL)


def test_arch(series):
    found = run(series)
    for name, theirs in [
        ("kupiec", arch.kupiec_pof),
        ("conditional_coverage", arch.christoffersen_conditional_coverage),
    ]:
        expected = theirs(series.pnl, series.var, P)
        assert (found[name].statistic, found[name].p_value) == pytest.approx(
            (expected.stat, expected.pval)
        )
    expected = arch.christoffersen_independence(series.pnl, series.var)
    assert found["independence"].statistic == pytest.approx(expected.stat)


def test_vartests_and_scipy(series):
    found = run(series)
    weibull = vartests.duration_test(series.hits.astype(int))
    assert found["duration"].statistic == pytest.approx(weibull["statistic"], abs=1e-6)
    assert found["duration"].details["shape"] == pytest.approx(
        weibull["weibull shape (b)"], abs=1e-4
    )
    tail = vartests.berkowitz_tail_test(series.pnl, series.var, LEVEL)
    if series.pit.min() > 1e-12:  # beyond which a PIT is held finite
        assert found["berkowitz_tail"].statistic == pytest.approx(tail["statistic"], abs=1e-6)
    else:
        assert tail["statistic"] > found["berkowitz_tail"].statistic > 50
    count = int(series.hits.sum())
    assert found["binomial"].p_value == pytest.approx(stats.binomtest(count, 800, P).pvalue)
    assert found["z_one_tailed"].exact_p_value == pytest.approx(stats.binom.sf(count - 1, 800, P))


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")  # a constant VaR
def test_regressions_against_statsmodels(series):
    found, hit = run(series), series.hits - P
    lags = [hit[4 - lag : -lag] for lag in range(1, 5)]
    fit = sm.OLS(hit[4:], np.column_stack([np.ones(796), series.var[4:], *lags])).fit()
    statistic = fit.fittedvalues @ fit.fittedvalues / (P * LEVEL)
    assert found["dynamic_quantile"].statistic == pytest.approx(statistic)
    assert found["dynamic_quantile"].p_value == pytest.approx(
        stats.chi2.sf(statistic, fit.model.rank)
    )
    z = stats.norm.ppf(series.pit.clip(1e-12, 1 - 1e-12))
    unrestricted = sm.OLS(z[1:], sm.add_constant(z[:-1])).fit().llf
    ratio = 2 * (unrestricted - stats.norm.logpdf(z[1:]).sum())
    assert found["berkowitz"].statistic == pytest.approx(ratio)


def test_formulas_on_the_whole_series(series):
    found, tail = run(series), series[np.flatnonzero(series.hits)]
    waits = np.diff(np.flatnonzero(series.hits), prepend=-1)
    ratios = 2 * (stats.geom.logpmf(waits, 1 / waits) - stats.geom.logpmf(waits, P))
    violation = np.maximum(P - series.pit, 0) / P - P / 2
    moments = [violation[j:] @ violation[: 800 - j] / (800 - j) for j in range(6)]
    expected = {
        "time_until_first_failure": ratios[0],
        "time_between_failures": ratios.sum(),
        "acerbi_szekely_z1": np.mean(tail.pnl / tail.es) + 1,
        "acerbi_szekely_z2": np.sum(tail.pnl / tail.es) / (800 * P) + 1,
        "mcneil_frey": stats.ttest_1samp((-tail.pnl - tail.es) / tail.var, 0).statistic,
        "du_escanciano": 800**0.5 * violation.mean() / (P * (1 / 3 - P / 4)) ** 0.5,
        "du_escanciano_conditional": 800 * sum((each / moments[0]) ** 2 for each in moments[1:]),
    }
    assert {name: found[name].statistic for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(("days", "level"), [(2, 0.7), (8, 0.7), (9, 0.95)])
def test_exact_p_values_against_every_possible_series(days, level):
    every = list(itertools.product([0, 1], repeat=days))
    chances = np.array([(1 - level) ** sum(hits) * level ** (days - sum(hits)) for hits in every])
    results = [run(of_hits(hits), level) for hits in every]
    counts = np.sum(every, axis=1)
    for name in ("kupiec", "independence", "conditional_coverage", "z"):
        statistics = np.abs([each[name].statistic for each in results])
        given = chances * ((counts == counts[:, None]) | (name != "independence"))
        expected = (given * (statistics >= statistics[:, None] - 1e-9)).sum(axis=1) / given.sum(
            axis=1
        )
        np.testing.assert_allclose(
            [each[name].exact_p_value for each in results], expected, atol=1e-9
        )


@pytest.mark.parametrize(("days", "level"), [(250, 0.99), (10_000, 0.95), (3000, 0.6)])
def test_the_exact_distribution_leaves_out_nothing_that_matters(days, level):
    """Every arrangement has a ratio above the smallest positive number, but for a few ties."""
    tables = clustering._tables(days.bit_length())
    for count in (round(days * (1 - level)) + 1, round(days * (1 - level) * 1.3)):
        total = clustering._tail_given_the_count(1e-300, days, count, *tables)
        assert total == pytest.approx(1, abs=1e-6)


def test_a_wrong_rate_does_not_fail_independence():
    hits = np.random.default_rng(0).random((300, 250)) < 0.05
    rejected = [run(of_hits(each), 0.99)["independence"].verdict == "reject" for each in hits]
    assert np.mean(rejected) < 0.07


def test_an_alarm_that_has_faded_is_remembered():
    result = run(of_hits([1] * 10 + [0] * 3000), 0.99)["e_process"]
    assert (result.verdict, result.details["alarming"], result.details["peak_day"]) == (
        "reject",
        False,
        10,
    )


def test_the_monitor_has_expectation_one():
    every = np.array(list(itertools.product([0.0, 1.0], repeat=7)))
    chances = np.where(every, 0.1, 0.9).prod(axis=1)
    paths = np.array([e_process.path(hits / 0.1, 0.9) for hits in every])
    np.testing.assert_allclose(chances @ paths, 1, rtol=1e-12)
    assert paths[-1, -1] == pytest.approx(run(of_hits([1] * 7), 0.9)["e_process"].statistic)
    assert paths[-1, -1] > 10


@given(st.lists(st.integers(0, 300), max_size=5), st.sampled_from([1e-3, 1, 1e12]))
def test_neither_parts_nor_saving_nor_the_unit_matters(cuts, unit):
    whole = too_thin(np.random.default_rng(0), 300, 0.95)
    scaled = Series(whole.pnl * unit, whole.var * unit, whole.es * unit, whole.pit)
    tally = Tally(0.95)
    for start, stop in itertools.pairwise([0, *sorted(cuts), 300]):
        tally = load_tally(decode(encode(dump_tally(tally.extend(scaled[start:stop])))))
    found, expected = score(tally).tests, run(whole, 0.95)
    for name in TESTS:
        assert found[name].statistic == pytest.approx(expected[name].statistic, rel=1e-7), name


@st.composite
def awkward_series(draw):
    days = draw(st.sampled_from([0, 1, 2, 7, 40]))

    def column(*values):
        return draw(arrays(float, days, elements=st.sampled_from(values)))

    var = column(1.0, 0.0, -1.0, 1e-300, 2.0)
    pit = column(0.0, 1.0, 0.5, 0.001, 0.01)
    return Series(column(-3.0, 0.0, -1e15, 1.0), var, var + column(0.0, 1.0), pit)


@given(awkward_series(), st.sampled_from([0.51, 0.95, 0.99, 0.9999]))
def test_any_series_gives_figures_or_a_reason_and_never_nan(series, level):
    found = score(Tally.of(series, level))
    figures = asdict(found) | {"tests": {name: list(each) for name, each in found.tests.items()}}
    assert json.loads(json.dumps(figures, allow_nan=False)) == figures
    for name, result in found.tests.items():
        assert (result.verdict == "undefined") == bool(result.undefined)
        if not result.undefined:
            assert 0 <= result.p_value <= 1
            decisive = result.p_value if result.exact_p_value is None else result.exact_p_value
            assert (result.verdict == "reject") == (0 <= decisive <= 0.05), name
        assert verdict(name, found).endswith(".")
