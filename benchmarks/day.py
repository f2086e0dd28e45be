"""A day between refits, ten days by paths, the precision of both, and a whole backtest."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.data import AHEAD, DAYS, MANY_DAYS, Data, as_prices
from benchmarks.first_release import COMMIT, run_first_release, run_this_release
from benchmarks.timing import Comparison, median_seconds
from streamrisk.arrays import Floats
from streamrisk.reporting.exports import write_csv

_SCRIPT = Path(__file__).with_name("day_script.py")
_FEWER_SCENARIOS = 4096
_HUGE = 2000  # factors


def _measure(run: Callable[..., Any], returns: Floats, **task: object) -> dict[str, Any]:
    """Fit on all but the last AHEAD days, in a process of its own. `task` is the script's."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder) / "returns.npy", returns)
        return run(_SCRIPT, file, len(returns) - AHEAD, json.dumps(task))


def _in_both_releases(returns: Floats, **task: object) -> list[dict[str, Any]]:
    return [_measure(run, returns, **task) for run in (run_this_release, run_first_release)]


def day(data: Data) -> Iterator[Comparison]:
    """Time the update and 99% VaR, with its ES and contributions, and give the errors too."""
    from benchmarks import peers

    seconds, its_error = peers.forecast_seconds(data), peers.forecast_error(data)
    for scenarios in (None, _FEWER_SCENARIOS):
        found = _measure(run_this_release, data.stocks, levels=[0.99], scenarios=scenarios)
        ours, count = found["day"], f"{found['scenarios']:,} scenarios"
        work = f"A day: update and 99% VaR, by {count if scenarios else f'the default {count}'}"
        yield Comparison(work, ours["seconds"], "multiarch", seconds, at_least=2000)
        work = "Its standard error"
        yield Comparison(work, ours["var"][0], "multiarch", its_error, at_most=1, unit="%")


def error(data: Data) -> Iterator[Comparison]:
    """Measure the spread over seeds at the default's count, for 20 stocks long and short."""
    task = {"is_hedged": True, "levels": [0.99, 0.999], "seeds": 100}
    ours, theirs = (found["day"] for found in _in_both_releases(data.stocks[:, :20], **task))
    yield Comparison(
        "A day of 20 stocks, long and short", ours["seconds"], COMMIT, theirs["seconds"]
    )
    for figure, name, k, target in (
        ("99% VaR", "var", 0, 0.3),
        ("99.9% VaR", "var", 1, 1.0),
        ("99% ES", "es", 0, None),
        ("the worst contribution, of 99% VaR", "part", 0, 1.5),
    ):
        work = f"Standard error of {figure}"
        yield Comparison(work, ours[name][k], COMMIT, theirs[name][k], unit="%")
        if target:
            yield Comparison("The same", ours[name][k], "the target", target, at_most=1, unit="%")
    work = "Stated error of 99.9% VaR"
    yield Comparison(work, ours["stated"][1], "its spread over seeds", ours["var"][1], unit="%")
    yield from _paths(data.stocks[:, :20])


def _paths(returns: Floats) -> Iterator[Comparison]:
    for book, task in (
        ("20 stocks", {}),
        ("20 stocks, long and short", {"is_hedged": True}),
        ("20 stocks, by `historical`", {"preset": "historical"}),
    ):
        both = _in_both_releases(returns, has_paths=True, runs=9, **task)
        ours, theirs = (found["paths"] for found in both)
        work = f"Ten days of {book}"
        # The targets are the default's. Historical simulation's paths are plain in both releases.
        faster, target = (None, None) if "preset" in task else (4, 1)
        yield Comparison(work, ours["seconds"], COMMIT, theirs["seconds"], at_least=faster)
        for figure, name in (("VaR", "var"), ("ES", "es")):
            work, errors = f"Standard error of its 99% {figure}", (ours[name][-1], theirs[name][-1])
            yield Comparison(work, errors[0], COMMIT, errors[1], at_most=target, unit="%")


def many(data: Data) -> Iterator[Comparison]:
    """Time large books. Their errors are the stated ones."""
    task = {"has_paths": True, "runs": 3, "seeds": 0}
    ours, theirs = _in_both_releases(data.many, **task)
    for part, work in (("day", "A day"), ("paths", "Ten days")):
        work += f" of {data.many.shape[1]} instruments"
        yield Comparison(work, ours[part]["seconds"], COMMIT, theirs[part]["seconds"])
        errors = ours[part]["var"][-1], COMMIT, theirs[part]["var"][-1]
        yield Comparison("Stated error of its 99% VaR", *errors, unit="%")
    yield Comparison("Their peak memory", ours["megabytes"], COMMIT, theirs["megabytes"], unit="MB")

    huge = _measure(run_this_release, _of_one_market(MANY_DAYS + AHEAD, _HUGE), **task)
    errors = " and ".join(f"{huge[part]['var'][-1]:.2f}%" for part in ("day", "paths"))
    work = f"A day and ten days of {_HUGE:,} factors, with stated errors of {errors}"
    yield Comparison(
        work, huge["day"]["seconds"] + huge["paths"]["seconds"], "the budget", 5, at_most=1
    )
    work = "Their peak memory, with the fit"
    yield Comparison(work, huge["megabytes"], "the budget", 2000, at_most=1, unit="MB")


def _of_one_market(days: int, count: int) -> Floats:
    """Simulate GJR variances and t(6) shocks that share one factor, at no cost in matrices."""
    random = np.random.default_rng(0)
    shocks = 0.6 * random.standard_t(6, (days, 1)) + 0.8 * random.standard_t(6, (days, count))
    variances, returns = np.full(count, 2e-4), np.empty((days, count))
    for t, z in enumerate(shocks / np.sqrt(1.5)):
        e = returns[t] = np.sqrt(variances) * z
        variances = 4e-6 + (0.03 + 0.08 * (e < 0)) * e * e + 0.91 * variances
    return returns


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
