"""Two books that a desk might run for years: a short strangle, and a ladder of bonds."""

import datetime as dt
from bisect import bisect_right
from typing import NamedTuple

import pandas as pd

PILLARS = {f"US_{years}Y": years for years in (1, 2, 3, 5, 7, 10, 20, 30)}


class DatedBook(NamedTuple):
    """Sections of the settings, and the quantities that are held from each of some closes."""

    instruments: dict
    curves: dict
    positions: dict

    def held_at(self, close):
        dates = list(self.positions)
        return self.positions[dates[bisect_right(dates, close) - 1]]


def strangle(prices):
    """Sell ten puts and ten calls on the S&P 500, each 5% out of the money.

    They are held until the third Friday of the next month, and then sold afresh.
    """
    instruments, positions, expiry = {}, {}, dt.date.min
    for stamp, level in prices.SP500.dropna().items():
        if stamp.date() < expiry:
            continue
        next_month = stamp + pd.offsets.MonthBegin()
        expiry = (next_month + pd.offsets.WeekOfMonth(week=2, weekday=4)).date()
        positions[stamp.date()] = {}
        for right, share in (("put", 0.95), ("call", 1.05)):
            strike = 5 * round(share * level / 5)
            symbol = f"SPX {expiry} {strike} {right}"
            terms = {"underlying": "SP500", "right": right, "strike": strike, "expiry": expiry}
            terms |= {"volatility": "VIX", "rate": 2.0, "dividend_yield": 2.0, "multiplier": 100}
            instruments[symbol] = {"kind": "option", **terms}
            positions[stamp.date()][symbol] = -10
    return DatedBook(instruments, {}, positions)


def ladder(prices):
    """Hold a million of each of ten bonds that mature a year apart, and replace each that does.

    A bond's coupon is the ten-year yield on the day that it is bought, to an eighth.
    """
    instruments, positions, held = {}, {}, {}
    for stamp, ten_years in prices.US_10Y.dropna().items():
        date = stamp.date()
        first = date.year + (date >= dt.date(date.year, 11, 15))
        maturities = {f"T {year}": dt.date(year, 11, 15) for year in range(first, first + 10)}
        if maturities.keys() != held.keys():
            for symbol, matures in maturities.items():
                terms = {"curve": "USD", "coupon": round(8 * ten_years) / 8, "matures": matures}
                instruments.setdefault(symbol, {"kind": "bond", **terms})
            held = positions[date] = dict.fromkeys(maturities, 1e6)
    return DatedBook(instruments, {"USD": {"pillars": PILLARS}}, positions)


BOOKS = {"strangle": strangle, "ladder": ladder}
