"""A day between refits, the precision of its figures, and a whole backtest."""

import multiprocessing
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.data import DAYS, MANY_DAYS, Data, as_prices, names
from benchmarks.timing import Comparison, median_seconds, megabytes
from streamrisk.arrays import Floats
from streamrisk.config.models import PRESETS
from streamrisk.config.settings import DEFAULT_LEVELS
from streamrisk.engine.forecasting import forecast_horizon, forecast_next_day
from streamrisk.engine.threads import one_thread
from streamrisk.models.catalogue import build
from streamrisk.models.simulation import sobol
from streamrisk.pricing.linear_book import LinearBook
from streamrisk.reporting.exports import write_csv

SPEC = PRESETS["default"]
_SEEDS = 40


def _timed_days(returns: Floats, fitted_days: int, runs: int) -> tuple[float, float, float]:
    """Time a day, its bare matrix product, and ten days by paths."""
    count = returns.shape[1]
    model, book = build(SPEC, names(count)), LinearBook.of(np.ones(count))
    ahead = iter(returns[fitted_days:])
    points = np.random.default_rng(0).standard_normal((count, SPEC.scenarios), np.float32)
    root, variates = points[:, :count].copy(), np.empty_like(points)

    def day() -> None:
        model.update(next(ahead))
        forecast_next_day(model, book, DEFAULT_LEVELS)

    with one_thread():
        product = median_seconds(lambda: np.matmul(root, points, out=variates), runs)
        points = variates = None
        model.fit(returns[:fitted_days])
        paths = median_seconds(
            lambda: forecast_horizon(model, book, DEFAULT_LEVELS, 10, SPEC.scenarios), 1
        )
        return median_seconds(day, runs), product, paths


def day(data: Data) -> Iterator[Comparison]:
    from benchmarks import peers

    ours, product, paths = _timed_days(data.stocks, DAYS, runs=99)
    work = "A day: update, 65,536 scenarios, VaR, ES, contributions"
    yield Comparison(work, ours, "multiarch", peers.forecast_seconds(data), at_least=400)
    yield Comparison("The same", ours, "its matrix product", product, at_most=4)
    yield Comparison("Ten days by 8,192 paths", paths, "a day", ours)


def _many_alone(returns: Floats) -> tuple[float, float, float, float]:
    return *_timed_days(returns, MANY_DAYS, runs=9), megabytes("self", "VmHWM")


def many(data: Data) -> Iterator[Comparison]:
    """Time a large book in a process of its own, so that the peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        ours, product, paths, peak = pool.submit(_many_alone, data.many).result()
    work = f"A day of {data.many.shape[1]} instruments"
    yield Comparison(work, ours, "its matrix product", product, at_most=3)
    yield Comparison("Their ten days by paths", paths, "a day", ours)
    yield Comparison("Their peak memory", peak, "the budget", 1500, at_most=1, unit="MB")


def error(data: Data) -> Iterator[Comparison]:
    """Measure the spread of 99% VaR over seeds, with Sobol points and with as many plain draws."""
    count = data.stocks.shape[1]
    model, book = build(SPEC, names(count)), LinearBook.of(np.ones(count))
    model.fit(data.stocks[:DAYS])

    def sobol_points(seed: int) -> Floats:
        with mock.patch.object(sobol, "SEED", seed):
            return drawn(count, SPEC.scenarios)

    def plain(seed: int) -> Floats:
        return np.random.default_rng(seed).standard_normal((1 + count, SPEC.scenarios), np.float32)

    drawn, spreads = sobol._drawn.__wrapped__, []
    for points in (sobol_points, plain):
        with mock.patch.object(sobol, "_drawn", side_effect=map(points, range(_SEEDS))):
            var = [forecast_next_day(model, book, [0.99]).var[0] for _ in range(_SEEDS)]
        spreads.append(100 * np.std(var, ddof=1) / np.mean(var))
    work = "Standard error of 99% VaR"
    yield Comparison(work, spreads[0], "plain draws", spreads[1], at_most=0.5, unit="%")


def backtest(data: Data) -> Iterator[Comparison]:
    """Time the command with the three usual models, beside a peer's 50 fits and 1,000 forecasts."""
    from benchmarks import peers
    from benchmarks.data import simulated

    prices = as_prices(np.vstack([simulated(1000, data.stocks.shape[1]), data.stocks[:DAYS]]))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with (folder / "prices.csv").open("w") as file:
            write_csv(file, ["date", *prices.symbols], ([d, *p.tolist()] for d, p in prices.days()))
        lines = ["[portfolios.all.weights]", *(f"{symbol} = 1" for symbol in prices.symbols)]
        for model in ("default", "uncalibrated", "historical"):
            lines += [f"[models.{model}]", f"min_history = {DAYS}"]
            lines += [f"window = {DAYS}"] * (model != "historical")
        (folder / "streamrisk.toml").write_text("\n".join(lines))
        command = [sys.executable, "-m", "streamrisk", "backtest", "prices.csv", "--out", "out"]
        ours = median_seconds(
            lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True), runs=1
        )
    theirs = 50 * peers.fit_seconds(data)[1] + 1000 * peers.forecast_seconds(data)
    work = "`backtest` of 1,000 days, with start-up and report"
    yield Comparison(work, ours, "its fits and forecasts", theirs, at_least=150)
