"""What is timed on: a seeded simulation, and the files of a folder where they are large enough."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.feeds.files import read_prices
from streamrisk.market.prices import PriceTable

INSTRUMENTS, DAYS, AHEAD = 30, 2000, 100
MANY, MANY_DAYS = 471, 1000


@dataclass(frozen=True)
class Data:
    """Log returns have shape (days, instruments), and no gaps, which the peers do not take."""

    folder: Path | None
    portfolios: int

    @cached_property
    def tables(self) -> dict[str, PriceTable]:
        """The folder's files that have a column for each of INSTRUMENTS or more."""
        paths = sorted(self.folder.glob("*.csv")) if self.folder else []
        wide = (path for path in paths if _first_line(path).count(b",") >= INSTRUMENTS)
        return {path.stem: read_prices([path]) for path in wide}

    @cached_property
    def stocks(self) -> Floats:
        """DAYS to fit, and AHEAD more."""
        for name, table in self.tables.items():
            if len(returns := _complete(table.prices[:, :INSTRUMENTS])) >= DAYS + AHEAD:
                print(f"| *{name}* |")
                return returns[-DAYS - AHEAD :]
        return simulated(DAYS + AHEAD, INSTRUMENTS)

    @cached_property
    def many(self) -> Floats:
        """Of hundreds of stocks, from all the files that have a hundred or more."""
        wide = {name: table for name, table in self.tables.items() if len(table.symbols) >= 100}
        joined = PriceTable.from_quotes(q for table in wide.values() for q in table.quotes())
        if wide and len(returns := _complete(joined.prices)) >= MANY_DAYS + AHEAD:
            print(f"| *{', '.join(wide)}* |")
            return returns[-MANY_DAYS - AHEAD :]
        return simulated(MANY_DAYS + AHEAD, MANY)


def _first_line(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.readline()


def _complete(prices: Floats) -> Floats:
    return np.diff(np.log(prices[(prices > 0).all(axis=1)]), axis=0)


def simulated(days: int, instruments: int) -> Floats:
    """Like stocks: GJR variances, and t(8) shocks with a DCC correlation around 0.4."""
    rng = np.random.default_rng(0)
    target = q = 0.4 + 0.6 * np.eye(instruments)
    variances = np.full(instruments, 2e-4)
    returns = np.empty((days, instruments))
    for day in range(days):
        normal = np.linalg.cholesky(q) @ rng.standard_normal(instruments) / np.sqrt(np.diag(q))
        z = normal * np.sqrt(6 / rng.chisquare(8))
        e = returns[day] = np.sqrt(variances) * z
        variances = 4e-6 + (0.03 + 0.08 * (e < 0)) * e * e + 0.91 * variances
        q = 0.02 * target + 0.01 * np.outer(z, z) + 0.97 * q
    return returns


def names(count: int) -> list[str]:
    return [f"S{i:03}" for i in range(count)]


def as_prices(returns: Floats) -> PriceTable:
    """On weekdays from 1980."""
    prices = 100 * np.exp(np.cumsum(np.vstack([0 * returns[0], returns]), axis=0))
    dates = np.busday_offset("1980-01-01", np.arange(len(prices)))
    return PriceTable(dates, tuple(names(returns.shape[1])), prices)
