"""Times one model's day and its ten days by paths, and measures their errors over seeds.

It runs under this release or the first, through `first_release`. Its arguments are a file of
returns, the days to fit on, and the fields of a `Task` as JSON.
"""

import json
import statistics
import sys
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamrisk.config.models import PRESETS
from streamrisk.models.catalogue import build

IS_FIRST_RELEASE = find_spec("streamrisk.models.horizon") is not None
if IS_FIRST_RELEASE:
    from streamrisk.models import horizon, sobol
else:
    from streamrisk.engine.forecasting import forecast_horizon, forecast_next_day
    from streamrisk.models.simulation import sobol
    from streamrisk.pricing.linear_book import LinearBook


class Task(NamedTuple):
    preset: str = "default"
    scenarios: int | None = None
    """None for the preset's own."""
    is_hedged: bool = False
    """Whether every other instrument is held short."""
    levels: tuple[float, ...] = (0.95, 0.975, 0.99)
    runs: int = 99
    seeds: int = 40
    """The seeds over which the errors are measured. With none, they are those that are stated."""
    has_paths: bool = False


def main() -> None:
    returns, fitted_days = np.load(sys.argv[1]), int(sys.argv[2])
    task, count = Task(**json.loads(sys.argv[3])), returns.shape[1]
    spec, levels = PRESETS[task.preset], tuple(task.levels)
    spec = spec.model_copy(update={"scenarios": task.scenarios or spec.scenarios})
    exposures = np.resize([1.0, -1.0 if task.is_hedged else 1.0], count)
    model, ahead = build(spec, [f"S{i:04}" for i in range(count)]), iter(returns[fitted_days:])
    model.fit(returns[:fitted_days])

    def next_day():
        if IS_FIRST_RELEASE:
            return model.forecast(exposures, levels)
        return forecast_next_day(model, LinearBook.of(exposures), levels)

    def ten_days():
        if IS_FIRST_RELEASE:
            return horizon.horizon_forecast(model, exposures, levels, 10, spec.scenarios)
        return forecast_horizon(model, LinearBook.of(exposures), levels, 10, spec.scenarios)

    def day() -> None:
        model.update(next(ahead))
        next_day()

    # The errors come first, so that they are of the day of the fit however many days are timed.
    found = {"scenarios": spec.scenarios, "day": _errors(next_day, task.seeds)}
    if task.has_paths:
        found["paths"] = _errors(ten_days, task.seeds)
        found["paths"]["seconds"] = _cpu_seconds(ten_days, min(task.runs, 9))
    found["day"]["seconds"] = _cpu_seconds(day, task.runs)
    peak = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    print(json.dumps(found | {"megabytes": int(peak) * 1024 / 1e6}))


def _cpu_seconds(work: Callable[[], object], runs: int) -> float:
    """Give the median. `_errors` has already compiled the kernels and drawn the points."""
    seconds = []
    for _ in range(runs):
        started = time.process_time()
        work()
        seconds.append(time.process_time() - started)
    return statistics.median(seconds)


def _errors(forecast: Callable[[], object], seeds: int) -> dict[str, object]:
    """Give each level's standard errors, in percent. That of the worst contribution is of VaR."""
    if not seeds:
        one = forecast()
        return {"var": list(100 * one.var_error / one.var), "es": list(100 * one.es_error / one.es)}
    forecasts = []
    for seed in range(seeds):
        sobol.SEED = seed
        if IS_FIRST_RELEASE:
            horizon.SEED = seed
            sobol._drawn.cache_clear()
        forecasts.append(forecast())
    var, es, parts, stated = (
        np.array([getattr(each, name) for each in forecasts])
        for name in ("var", "es", "var_parts", "var_error")
    )
    return {
        "var": list(100 * var.std(axis=0, ddof=1) / var.mean(axis=0)),
        "es": list(100 * es.std(axis=0, ddof=1) / es.mean(axis=0)),
        "part": list(100 * parts.std(axis=0, ddof=1).max(axis=1, initial=0) / var.mean(axis=0)),
        "stated": list(100 * np.median(stated, axis=0) / var.mean(axis=0)),
    }


if __name__ == "__main__":
    main()
