"""Finds the move in which each cash dividend counts, which makes that move a total return.

A price that is carried or repeated over an ex-date still includes the dividend. So a book is paid
with the first price from the ex-date on, and models see the dividend with the first that has moved.
"""

import datetime as dt
from bisect import bisect_right
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Booleans, Dates, Floats
from streamrisk.market.prices import as_dates
from streamrisk.market.quotes import QuoteMemory
from streamrisk.market.risk_factors import RiskFactors

LARGE = 0.1
"""A dividend above this share of the price counts only if the price falls by half as much."""

_EX_DATE = itemgetter(0)
_EPOCH = dt.date(1970, 1, 1)


class IgnoredDividend(NamedTuple):
    """A large dividend that the price did not bear out. It is probably in the wrong unit."""

    symbol: str
    ex_date: dt.date
    amount: float
    price_before: float
    price_after: float

    def in_words(self) -> str:
        return (
            f"its dividend of {self.amount:g} on {self.ex_date} is left out, since the price went "
            f"from {self.price_before:g} to {self.price_after:g}; send it in the unit of the "
            "quote and the shares of that date, or send 0 to withdraw it"
        )


class Payments(NamedTuple):
    """The dividends in each move, for a share before any split. Shapes are (days, factors)."""

    realised: Floats
    modelled: Floats
    ignored: list[IgnoredDividend]


def payments(
    factors: RiskFactors, memory: QuoteMemory, dates: Dates, prices: Floats, levels: Floats
) -> Payments | None:
    """Place the dividends among some days' prices, or give None if none falls due.

    `levels` are the prices carried forward, after a first row with those of `memory`.
    """
    due = _due(factors, memory, dates)
    if not due:
        return None
    found = Payments(np.zeros(prices.shape), np.zeros(prices.shape), [])
    previous, current = levels[:-1], levels[1:]
    is_quoted = np.isfinite(prices) & np.isfinite(previous)
    has_moved = is_quoted & (current != previous)
    for column, dividends in due.items():
        ex_dates = as_dates([ex_date for ex_date, _ in dividends])
        shares = factors.shares(ex_dates)[:, column].tolist()
        quoted_rows = _first_rows(dates, np.isfinite(prices[:, column]), ex_dates)
        moved_rows = _first_rows(dates, has_moved[:, column], ex_dates)
        has_a_past = np.isfinite(memory["price"][column])
        last_quoted = _date(memory["quoted_on"][column]) if has_a_past else dt.date.min
        for (ex_date, amount), multiple, quoted, moved in zip(
            dividends, shares, quoted_rows, moved_rows, strict=True
        ):
            if quoted is None or not is_quoted[quoted, column]:
                continue  # no price has followed it yet, or none came before it
            cash, before = amount * multiple, previous[quoted, column]
            is_large = factors.is_positive[column] and cash > LARGE * before
            if not is_large and ex_date > last_quoted:
                found.realised[quoted, column] += cash
            if moved is None:
                continue
            after = current[moved, column]
            if is_large and before - after < cash / 2:
                as_quoted = float(before / multiple), float(after / multiple)
                symbol = factors.symbols[column]
                found.ignored.append(IgnoredDividend(symbol, ex_date, amount, *as_quoted))
                continue
            found.modelled[moved, column] += cash
            if is_large:
                found.realised[moved, column] += cash
    return found


def _due(
    factors: RiskFactors, memory: QuoteMemory, dates: Dates
) -> dict[int, tuple[tuple[dt.date, float], ...]]:
    """Give each column's dividends since its price last moved, up to the last of the dates."""
    if not (factors.dividends and len(dates)):
        return {}
    first_day, last = int(dates[0].astype(np.intp)), dates[-1].item()
    starts = np.where(np.isfinite(memory["price"]), memory["moved_on"], first_day).tolist()
    due = {}
    for column, dividends in factors.dividends.items():
        start = bisect_right(dividends, _date(starts[column]), key=_EX_DATE)
        if some := dividends[start : bisect_right(dividends, last, start, key=_EX_DATE)]:
            due[column] = some
    return due


def _first_rows(dates: Dates, is_wanted: Booleans, ex_dates: Dates) -> list[int | None]:
    """Find the first wanted row from each ex-date on."""
    rows = np.flatnonzero(is_wanted)
    places = np.searchsorted(dates[rows], ex_dates).tolist()
    return [int(rows[place]) if place < len(rows) else None for place in places]


def _date(day: int) -> dt.date:
    return _EPOCH + dt.timedelta(int(day))
