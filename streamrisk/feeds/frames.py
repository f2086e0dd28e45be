"""Reads prices from pandas."""

from typing import Any

import numpy as np
import pandas as pd

from streamrisk.config.section import check_name
from streamrisk.errors import InputError
from streamrisk.market.prices import EARLIEST_DATE, PriceTable


def from_frame(frame: pd.DataFrame) -> PriceTable:
    """A column for each symbol, with dates as the index or in a column called "date"."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"prices: should be a pandas DataFrame, not {type(frame).__name__}")
    for column in frame.columns:
        if str(column).lower() == "date":
            frame = frame.set_index(column)
            break
    if frame.empty:
        raise InputError("prices: the DataFrame is empty")
    dates = _dates(frame.index)
    symbols = tuple(str(column) for column in frame.columns)
    prices = np.empty(frame.shape)
    for index, symbol in enumerate(symbols):
        try:
            check_name(symbol)
            if symbols.index(symbol) != index:
                raise ValueError("two columns have this name")
            if frame.dtypes.iloc[index].kind in "bMmc":
                raise ValueError("does not hold prices")
            prices[:, index] = frame.iloc[:, index].to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(f"prices: column {symbol!r}: {error}") from None
    for row, column in np.argwhere(np.isinf(prices))[:1]:
        raise InputError(f"prices: {symbols[column]} is infinite on {dates[row].date()}")
    order = np.argsort(dates)
    return PriceTable(dates.to_numpy()[order].astype("datetime64[D]"), symbols, prices[order])


def _dates(index: "pd.Index[Any]") -> pd.DatetimeIndex:
    """A time with a zone counts for the date that it shows in that zone."""
    try:
        if pd.api.types.is_numeric_dtype(index):
            raise ValueError
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        dates = pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601")).tz_localize(None)
        if dates.hasnans or dates.min().date() < EARLIEST_DATE:
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(
            'prices: the index, or a column called "date", should hold dates like 2018-12-31'
        ) from None
    dates = dates.normalize()
    if dates.has_duplicates:
        raise InputError(f"prices: {dates[dates.duplicated()][0].date()} has more than one row")
    return dates
