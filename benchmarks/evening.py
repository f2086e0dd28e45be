"""An evening of many books on SQLite, with the settings as they come, beside the first release."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.data import Data, as_prices
from benchmarks.first_release import COMMIT, run_first_release, run_this_release
from benchmarks.timing import Comparison
from tests.servers.process import Unavailable

SAMPLE = 20
"""The books on which the first release is measured. Its books share no work."""
_SCRIPT = Path(__file__).with_name("evening_script.py")


def evening(data: Data) -> Iterator[Comparison]:
    """Books of 20 that keep their positions."""
    work, peer, ours, theirs = _measure(data, "hold")
    yield Comparison(f"{work}: CPU", ours["seconds"], peer, theirs["seconds"], at_least=6)
    yield _written(ours, peer, theirs, at_least=5)


def trades(data: Data) -> Iterator[Comparison]:
    """Books of 20 that each swap one stock for another every day."""
    work, peer, ours, theirs = _measure(data, "trade")
    work += ", each changing a name daily: CPU"
    yield Comparison(work, ours["seconds"], peer, theirs["seconds"], at_least=12)
    yield _written(ours, peer, theirs, at_least=None)


def _written(ours: dict, peer: str, theirs: dict, at_least: float | None) -> Comparison:
    megabytes = ours["bytes"] / 1e6, peer, theirs["bytes"] / 1e6
    return Comparison("The same: bytes written", *megabytes, at_least=at_least, unit="MB")


def _measure(data: Data, habit: str) -> tuple[str, str, dict, dict]:
    """Name the work and the peer, and give what an evening costs this release and the first."""
    if not Path("/proc/self/io").exists():
        raise Unavailable("bytes are counted by Linux's /proc/self/io")
    prices, books = as_prices(data.many), data.portfolios
    sample = min(SAMPLE, books)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "prices.npz")
        np.savez(file, dates=prices.dates, symbols=prices.symbols, prices=prices.prices)
        theirs = _in_all(run_first_release(_SCRIPT, file, sample, habit), books / sample)
        ours = _in_all(run_this_release(_SCRIPT, file, books, habit), 1)
    work = f"An evening of {books:,} books of 20, on {len(prices.symbols)} stocks"
    return work, COMMIT + (f", scaled from {sample} books" if sample < books else ""), ours, theirs


def _in_all(costs: dict, scale: float) -> dict:
    """Add up an evening. Storing its prices costs the same for any number of books."""
    return {unit: costs["prices"][unit] + scale * costs["books"][unit] for unit in costs["books"]}
