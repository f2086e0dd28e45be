"""The types of the terms that several kinds of instrument have."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from streamrisk.arrays import Floats
from streamrisk.section import Number, check_name

DAYS_IN_A_YEAR = 365
_FIRST_YEAR, _LAST_YEAR = 1900, 2199
_A_NUMBER_WITH_A_UNIT = re.compile(r"[-+]?[\d.,]+\s*(%|bps?)?", re.IGNORECASE)


def _refuse_numbers(given: Any) -> Any:
    """Pydantic would take a number, or a string of digits, for seconds since 1970."""
    if isinstance(given, dt.date) or (isinstance(given, str) and "-" in given[1:]):
        return given
    raise ValueError("should be a date, such as 2019-03-31")


def _refuse_far_dates(date: dt.date) -> dt.date:
    if not _FIRST_YEAR <= date.year <= _LAST_YEAR:
        raise ValueError(f"should be in the years {_FIRST_YEAR} to {_LAST_YEAR}")
    return date


def _number_or_series(lowest: float, highest: float, unit: str) -> Callable[[Any], float | str]:
    wanted = f"should be a number from {lowest:g} to {highest:g}, in {unit}, or a quoted series"

    def check(given: Any) -> float | str:
        if isinstance(given, bool) or not isinstance(given, int | float | str):
            raise ValueError(wanted)
        try:
            number = float(given)
        except OverflowError:
            raise ValueError(wanted) from None
        except ValueError:
            if _A_NUMBER_WITH_A_UNIT.fullmatch(str(given)):
                raise ValueError(f"{wanted}; write a plain number, such as 2.5") from None
            return check_name(str(given))
        if not lowest <= number <= highest:
            raise ValueError(wanted)
        return number

    return check


Day = Annotated[dt.date, BeforeValidator(_refuse_numbers), AfterValidator(_refuse_far_dates)]
Years = Annotated[Number, Field(gt=0, le=100, description="in years")]
Strike = Annotated[Number, Field(gt=0, le=1e15)]

NumberOrSeries: TypeAlias = float | str
"""A constant, or the symbol of a quoted series, which is then a risk factor."""

Rate = Annotated[NumberOrSeries, PlainValidator(_number_or_series(-100, 100, "percent"))]
Volatility = Annotated[NumberOrSeries, PlainValidator(_number_or_series(0.01, 1000, "percent"))]
Spread = Annotated[NumberOrSeries, PlainValidator(_number_or_series(-1e3, 1e4, "basis points"))]


class TermOfEach:
    """One term of several instruments, each of which gives a number or names a risk factor.

    >>> volatilities = TermOfEach([20.0, "VIX"], ["SPX", "VIX"])
    >>> volatilities.at(np.array([[2500.0, 25.0], [2400.0, 30.0]]))
    array([[20., 25.],
           [20., 30.]])
    """

    def __init__(self, terms: Sequence[NumberOrSeries], symbols: Sequence[str]) -> None:
        """`symbols` are those of the risk factors."""
        column = {symbol: index for index, symbol in enumerate(symbols)}
        self._is_quoted = np.array([isinstance(term, str) for term in terms])
        self.columns = np.array([column[t] if isinstance(t, str) else -1 for t in terms], np.intp)
        """The column of each one's risk factor, or −1 where it gives a number."""
        self.numbers = np.array([np.nan if isinstance(term, str) else term for term in terms])

    def at(self, levels: Floats) -> Floats:
        """Go from levels (…, factors) to shape (…, instruments), or one that broadcasts to it."""
        if not self._is_quoted.any():
            return self.numbers
        quoted = np.take(levels, self.columns, axis=-1)
        return quoted if self._is_quoted.all() else np.where(self._is_quoted, quoted, self.numbers)
