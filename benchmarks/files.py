"""What a file ten times the usual size costs to read, in time and in memory."""

import contextlib
import io
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.data import Data, simulated
from benchmarks.timing import Comparison, median_seconds
from streamrisk.cli import offline
from streamrisk.cli.file_flags import FileFlags
from streamrisk.cli.reading import InputPaths
from streamrisk.feeds.files import read_prices, read_table
from streamrisk.feeds.files.dates import read_date
from streamrisk.feeds.outcomes import read_outcomes

DAYS, SYMBOLS = 2500, 20

Work = Callable[[], object]


def files(data: Data) -> Iterator[Comparison]:
    with TemporaryDirectory() as name:
        for what, make in _KINDS.items():
            paths = {times: Path(name) / f"{make.__name__}{times}" for times in (1, 10)}
            usual, large = (partial(_cold, make(path, times)) for times, path in paths.items())
            # In turn, so that a drift in the machine's speed falls on both.
            pairs = [(median_seconds(large, 1, k == 0), median_seconds(usual, 3)) for k in range(3)]
            ours, theirs = sorted(pairs, key=lambda pair: pair[0] / pair[1])[1]
            yield Comparison(f"Ten times {what}", ours, "once", theirs, at_most=12)
            yield Comparison("Its memory", _peak(large), "once", _peak(usual), None, 12, "MB")


def _cold(work: Work) -> None:
    """As a new process would do it."""
    read_date.cache_clear()
    work()


def _peak(work: Work) -> float:
    """Of what Python and NumPy allocate. The spreadsheet library's own memory is not seen."""
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def _prices(days: int, symbols: int) -> pd.DataFrame:
    levels = 100 * np.exp(simulated(days, symbols).cumsum(axis=0) / 4)
    dates = pd.bdate_range("1920-01-01", periods=days, name="date")
    return pd.DataFrame(levels.round(3), dates, [f"S{n}" for n in range(symbols)])


def _days(path: Path, times: int) -> Work:
    _prices(DAYS * times, SYMBOLS).to_csv(path)
    return partial(read_prices, [path])


def _symbols(path: Path, times: int) -> Work:
    _prices(DAYS, SYMBOLS * times).to_csv(path)
    return partial(read_prices, [path])


def _long(path: Path, times: int) -> Work:
    rows = _prices(DAYS, SYMBOLS * times).stack().rename_axis(["date", "ticker"]).to_frame("close")
    rows.assign(currency="USD").to_csv(path)
    return partial(read_prices, [path])


def _blocks(path: Path, times: int) -> Work:
    columns = _prices(DAYS, SYMBOLS * times).items()
    blocks = [column.iloc[n % 3 :].reset_index() for n, (_, column) in enumerate(columns)]
    pd.concat(blocks, axis=1).to_csv(path, index=False)
    return partial(read_prices, [path])


def _workbook(path: Path, times: int) -> Work:
    _prices(DAYS * times, SYMBOLS).to_excel(path := path.with_suffix(".xlsx"))
    return partial(read_prices, [path])


def _holdings(path: Path, times: int) -> Work:
    prices = _prices(20, 200 * times)
    prices.to_csv(of_prices := path.with_suffix(".prices"))
    lots = prices.stack().rename_axis(["Date", "Symbol"]).to_frame("Price")
    lots.assign(Quantity=100, Side="Long", Value=100 * lots.Price).to_csv(path)
    return partial(_quietly, InputPaths([of_prices], positions=path))


def _forecasts(path: Path, times: int) -> Work:
    pnl = _prices(DAYS * times, 1).S0.diff().to_frame("P&L")
    pnl.assign(VaR95=1.6, VaR99=2.3).to_csv(path)
    return lambda: read_outcomes(read_table(path))


def _quietly(paths: InputPaths) -> None:
    with contextlib.redirect_stderr(io.StringIO()):
        offline.read(paths, None, None, FileFlags())


_KINDS = {
    "the days, in a wide CSV": _days,
    "the symbols, in a wide CSV": _symbols,
    "the symbols, in a long CSV": _long,
    "the blocks side by side": _blocks,
    "the days, in an xlsx": _workbook,
    "4,000 lines of holdings": _holdings,
    "the days, for `evaluate`": _forecasts,
}
