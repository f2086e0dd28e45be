"""Each compiled kernel against the same mathematics in plain NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from scipy import optimize, stats

from streamrisk.backtesting import e_process
from streamrisk.backtesting.frequency import kupiec_ratio
from streamrisk.backtesting.score import score
from streamrisk.backtesting.series import Series
from streamrisk.backtesting.tally import Tally

LEVEL, P, DAYS = 0.9, 0.1, 400


@st.composite
def tallied(draw):
    """A series, and its tally as made in two parts. Its VaR may be constant, and far too low."""
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    deviation = np.exp(rng.normal(0, draw(st.sampled_from([0, 0.3])), DAYS))
    z = rng.normal(0, draw(st.sampled_from([1, 2])), DAYS).clip(-6, 6)
    series = Series(z * deviation, 1.2816 * deviation, 1.755 * deviation, stats.norm.cdf(z))
    cut = draw(st.sampled_from([1, 3, 200, DAYS - 1]))
    return series, Tally.of(series[:cut], LEVEL).extend(series[cut:])


@given(tallied())
def test_the_sums_of_a_tally(case):
    series, tally = case
    hits, loss = series.hits, -series.pnl
    assert tally.counts == (DAYS, hits.sum(), (hits[1:] & hits[:-1]).sum(), hits[0], hits[-1])

    days = np.flatnonzero(hits) + 1
    assert tally.durations[:2] == (days[0], DAYS - days[-1])
    assert_allclose(tally.durations[2:], np.unique(np.diff(days), return_counts=True))

    powers = np.arange(4)[:, None]
    assert_allclose(tally.tail.ratios, ((loss / series.es - 1)[hits] ** powers).sum(axis=1))
    residuals = (loss - series.es) / series.var
    assert_allclose(tally.tail.residuals, (residuals[hits] ** powers).sum(axis=1))

    z, centred = stats.norm.ppf(series.pit), np.maximum(P - series.pit, 0) / P - P / 2
    rows, beyond = np.column_stack([np.ones(DAYS - 1), z[:-1], z[1:]]), z[series.pit < P]
    assert tally.pits.violations == pytest.approx((centred + P / 2).sum())
    assert_allclose(tally.pits.lagged, [centred[j:] @ centred[: DAYS - j] for j in range(6)])
    assert_allclose(tally.pits.products, rows.T @ rows)
    assert_allclose(tally.pits.tail, [len(beyond), beyond.sum(), beyond @ beyond])


@given(tallied())
def test_the_statistics_that_take_a_fit(case):
    series, tally = case
    found = {name: result.statistic for name, result in score(tally).tests.items()}

    *lags, hit = sliding_window_view(series.hits - P, 5).T
    x = np.column_stack([np.ones(DAYS - 4), series.var[4:], *lags])
    fitted = x @ np.linalg.lstsq(x, hit, rcond=1e-9)[0]
    assert found["dynamic_quantile"] == pytest.approx(fitted @ fitted / (P * LEVEL))

    days = np.flatnonzero(series.hits) + 1
    waits = np.diff(days, prepend=0)
    assert found["time_between_failures"] == pytest.approx(kupiec_ratio(waits, 1, LEVEL).sum())

    ends = [end for end in (days[0] * (days[0] > 1), DAYS - days[-1]) if end]
    every = np.append(waits[1:], ends).astype(float)

    def minus_weibull(b):
        return -(np.log(b / (every**b).sum()) + (b - 1) * np.log(waits[1:])).sum()

    best = optimize.minimize_scalar(minus_weibull, bounds=(0.1, 10))
    assert found["duration"] == pytest.approx(2 * (minus_weibull(1) - best.fun), abs=1e-6)

    seen, cut = stats.norm.ppf(series.pit[series.pit < P]), stats.norm.ppf(P)

    def minus_censored(point):
        mean, deviation = point[0], np.exp(point[1])
        unseen = (DAYS - len(seen)) * stats.norm.logsf(cut, mean, deviation)
        return -stats.norm.logpdf(seen, mean, deviation).sum() - unseen

    best = optimize.minimize(minus_censored, [0, 0])
    expected = 2 * (minus_censored([0, 0]) - best.fun)
    assert found["berkowitz_tail"] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("bad_days", [0, 20, 600])
def test_the_monitor_rises_past_what_a_number_holds_and_falls_again(bad_days):
    pnl = np.append(np.full(bad_days, -3.0), np.random.default_rng(0).normal(size=9000))
    series = Series(pnl, np.full(len(pnl), 1.2816), np.full(len(pnl), 1.755))
    evidence = np.maximum(-pnl - series.var, 0) / (series.es - series.var) / P
    assert_allclose(e_process.es_evidence(series, LEVEL), evidence)

    stakes = np.minimum((np.array([[1.5], [2], [3], [5], [10]]) - 1) * P / LEVEL, 0.5)
    gains = np.log1p(stakes * (evidence - 1))
    growth, k = gains.cumsum(axis=1), 2500 + np.arange(1.0, len(pnl) + 1)
    entering = np.log(2500 / ((k - 1) * k)) - (growth - gains)
    logs = growth + np.logaddexp.accumulate(entering, axis=1)
    values = np.exp(np.minimum(logs, 700)).mean(axis=0) + 2500 / k
    assert (logs.max() > 1000) == (bad_days == 600)
    assert_allclose(e_process.path(evidence, LEVEL), values, rtol=1e-8)
    wealth = e_process.Wealth().extend(evidence[:700], LEVEL).extend(evidence[700:], LEVEL)
    assert_allclose(wealth.logs, logs[:, -1], rtol=1e-9)
    assert (wealth.peak, wealth.peak_day) == pytest.approx((values.max(), values.argmax() + 1))
