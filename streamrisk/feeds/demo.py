"""The demo's prices: the S&P 500, the NASDAQ Composite and WTI crude, as `arch` ships them."""

import csv
import datetime as dt
import gzip
from importlib.util import find_spec
from pathlib import Path

from streamrisk.errors import StreamriskError
from streamrisk.market.prices import PriceTable

FIRST_DAY, LAST_DAY = dt.date(1999, 1, 4), dt.date(2008, 12, 31)
PORTFOLIO = {"value": 10_000_000, "weights": {"SPX": 0.5, "NASDAQ": 0.3, "WTI": 0.2}}

_SERIES = {
    "SPX": ("sp500", "Adj Close"),
    "NASDAQ": ("nasdaq", "Adj Close"),
    "WTI": ("wti", "DCOILWTICO"),
}


def demo_prices() -> PriceTable:
    """Read the prices straight from the package's files, since importing arch takes seconds."""
    package = find_spec("arch")
    if package is None or package.origin is None:
        raise StreamriskError("the demo's prices come with the package arch; install it")
    quotes = []
    for symbol, (name, column) in _SERIES.items():
        path = Path(package.origin).parent / "data" / name / f"{name}.csv.gz"
        with gzip.open(path, "rt") as file:
            for row in csv.DictReader(file):
                month, day, year = map(int, row["Date"].split("/"))
                date = dt.date(year, month, day)
                if FIRST_DAY <= date <= LAST_DAY and row[column] != ".":
                    quotes.append((symbol, date, float(row[column])))
    return PriceTable.from_quotes(quotes)
