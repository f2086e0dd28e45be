"""Compares two folders that `streamrisk backtest` wrote, to show that a change moved no figure.

    python -m benchmarks.same_figures BEFORE AFTER

It prints the largest relative difference of each model, and exits with 1 beyond the tolerance.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

TOLERANCE = 1e-3
"""As a share of ES. It is a third of the standard error of a simulated 99% VaR.

A change that leaves the moves bit for bit should show no more than 1e-13. One that perturbs them
by 1e-7 can still go beyond the tolerance in two places, by up to 1e-2. A contribution to VaR is
a mean over the scenarios near it, so it jumps when two of those swap places. And the likelihood
of a diagonal model is so flat that its search ends elsewhere.
"""
_KEY = ["portfolio", "model", "as_of", "level"]


def differences(before: Path, after: Path) -> pd.DataFrame:
    """Give each portfolio's and model's largest differences, as shares of that day's ES."""
    old, new = (pd.read_csv(each / "forecasts.csv").set_index(_KEY) for each in (before, after))
    if not old.index.equals(new.index):
        raise SystemExit("The two folders have forecasts for different days or models.")
    size = old["es"].abs().where(old["es"] != 0, 1)
    found = (new[["var", "es", "pnl"]] - old[["var", "es", "pnl"]]).abs().div(size, axis=0)
    found["pit"] = (new["pit"] - old["pit"]).abs()
    found["exceptions"] = new["exception"].fillna(-1) != old["exception"].fillna(-1)

    old, new = (
        pd.read_csv(each / "contributions.csv").set_index([*_KEY, "symbol"])[["var", "es"]]
        for each in (before, after)
    )
    parts = (new - old).abs().fillna(float("inf")).max(axis=1).groupby(_KEY).max()
    found["parts"] = parts / size
    largest = found.groupby(_KEY[:2]).max().astype(float)
    largest["horizon"] = _of_horizons(before, after)
    return largest


def _of_horizons(before: Path, after: Path) -> "pd.Series[float]":
    def figures(folder: Path) -> Iterator[tuple[Any, ...]]:
        portfolios = json.loads((folder / "summary.json").read_text())["portfolios"]
        for name, portfolio in portfolios.items():
            for model in portfolio["models"]:
                for at in (at for at in model["levels"] if at["horizon"]):
                    yield name, model["model"], at["horizon"]["var"], at["horizon"]["es"]

    old, new = (
        pd.DataFrame(figures(each), columns=[*_KEY[:2], "var", "es"]).set_index(_KEY[:2])
        for each in (before, after)
    )
    return ((new - old) / old).abs().max(axis=1).groupby(_KEY[:2]).max()


def main(before: Path, after: Path) -> int:
    largest = differences(before, after)
    print(largest.to_string(float_format="{:.0e}".format))
    old, new = (pd.read_csv(each / "flags.csv").drop(columns="detail") for each in (before, after))
    print("The flags are the same." if old.equals(new) else "The flags differ.")
    return int((largest > TOLERANCE).any(axis=None) or not old.equals(new))


if __name__ == "__main__":
    sys.exit(main(*map(Path, sys.argv[1:])))
