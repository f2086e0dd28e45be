"""How often each backtest rejects, in simulation: python -m benchmarks.size_and_power"""

from collections import Counter
from collections.abc import Callable

import numpy as np
from scipy import stats

from streamrisk.backtesting import e_process
from streamrisk.backtesting.catalogue import TESTS
from streamrisk.backtesting.frequency import kupiec_ratio
from streamrisk.backtesting.score import score
from streamrisk.backtesting.series import Series
from streamrisk.backtesting.tally import Tally

World = Callable[[np.random.Generator, int, float], Series]


def normal_model(pnl: np.ndarray, deviation: np.ndarray, level: float) -> Series:
    z = stats.norm.ppf(level)
    es = deviation * stats.norm.pdf(z) / (1 - level)
    return Series(pnl, deviation * z, es, stats.norm.cdf(pnl / deviation))


def _volatility(random: np.random.Generator, days: int) -> np.ndarray:
    """It wanders by a factor of about 1.5 either way, over some weeks."""
    shocks = np.convolve(random.normal(size=days + 199), 0.97 ** np.arange(200), "valid")
    return np.exp(0.1 * shocks)


def correct(random: np.random.Generator, days: int, level: float) -> Series:
    deviation = _volatility(random, days)
    return normal_model(deviation * random.normal(size=days), deviation, level)


def too_low(random: np.random.Generator, days: int, level: float) -> Series:
    """The forecast volatility is 80% of the true one."""
    deviation = _volatility(random, days)
    return normal_model(deviation * random.normal(size=days), 0.8 * deviation, level)


def too_slow(random: np.random.Generator, days: int, level: float) -> Series:
    """The exception rate is right, and changes in volatility are ignored."""
    pnl = _volatility(random, days) * random.normal(size=days)
    return normal_model(pnl, np.full(days, np.quantile(-pnl, level) / stats.norm.ppf(level)), level)


def too_thin(random: np.random.Generator, days: int, level: float) -> Series:
    """VaR is right, and the tail beyond it is that of a t(3) where the model has a normal one."""
    deviation = _volatility(random, days)
    scale = stats.norm.ppf(level) / stats.t.ppf(level, 3)
    return normal_model(deviation * scale * random.standard_t(3, days), deviation, level)


def rejections(world: World, days: int, level: float, runs: int) -> dict[str, float]:
    random, rejected = np.random.default_rng(0), Counter()
    for _ in range(runs):
        tests = score(Tally.of(world(random, days, level), level)).tests
        rejected.update(name for name, result in tests.items() if result.verdict == "reject")
    return {name: rejected[name] / runs for name in TESTS}


def alarms(random: np.random.Generator, rates: np.ndarray) -> np.ndarray:
    """The days on which the monitor of a 99% VaR is at its threshold, given each day's rate."""
    evidence = (random.random(len(rates)) < rates) / 0.01
    return np.flatnonzero(e_process.path(evidence, 0.99) >= e_process.THRESHOLD)


def false_alarms(years: int, runs: int) -> tuple[float, float, float]:
    """Of the monitors of VaR and of ES, and of a rolling 250-day Kupiec test, all read daily."""
    random, counts = np.random.default_rng(0), np.zeros(3)
    for _ in range(runs):
        series = correct(random, 250 * years, 0.99)
        for k, evidence in enumerate((e_process.var_evidence, e_process.es_evidence)):
            counts[k] += e_process.path(evidence(series, 0.99), 0.99).max() >= e_process.THRESHOLD
        rolling = np.convolve(series.hits, np.ones(250), "valid")
        counts[2] += kupiec_ratio(250, rolling, 0.99).max() > stats.chi2.ppf(0.95, 1)
    return tuple(counts / runs)


def median_delay(good_years: int, rate: float, runs: int) -> float:
    random, good = np.random.default_rng(0), 250 * good_years
    rates = np.append(np.full(good, 0.01), np.full(5000, rate))
    found = (alarms(random, rates) - good + 1 for _ in range(runs))
    return float(np.median([days[days > 0][0] if (days > 0).any() else np.inf for days in found]))


def main(runs: int = 2000) -> None:
    cases = [(correct, 250, 0.99), (correct, 1000, 0.975), (correct, 5000, 0.95)]
    cases += [(world, 1000, 0.975) for world in (too_low, too_slow, too_thin)]
    columns = [rejections(*case, runs) for case in cases]
    print("test", *(f"{world.__name__} {days} {level}" for world, days, level in cases), sep=" | ")
    for name in TESTS:
        print(name, *(f"{100 * column[name]:.0f}" for column in columns), sep=" | ")
    for years in (4, 5, 30):
        var, es, kupiec = false_alarms(years, runs)
        print(f"False alarm in {years} years: VaR {var:.1%}, ES {es:.1%}, Kupiec {kupiec:.1%}")
    for rate in (0.02, 0.03, 0.05, 0.1):
        delays = [median_delay(years, rate, runs // 4) for years in (0, 4, 20)]
        print(f"Median days to the alarm at a rate of {rate:.0%}, after 0, 4, 20 years:", *delays)


if __name__ == "__main__":
    main()
