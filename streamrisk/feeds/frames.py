"""Reads prices from pandas."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from streamrisk.config.section import check_name
from streamrisk.errors import InputError
from streamrisk.market.calendars import date_of_stamp
from streamrisk.market.prices import EARLIEST_DATE, PriceTable


def from_frame(frame: pd.DataFrame, calendars: Mapping[str, str] | None = None) -> PriceTable:
    """A column for each symbol, with dates as the index or in a column called "date".

    `calendars` gives the markets of some symbols, and so their time zones.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"prices: should be a pandas DataFrame, not {type(frame).__name__}")
    for column in frame.columns:
        if str(column).lower() == "date":
            frame = frame.set_index(column)
            break
    if frame.empty:
        raise InputError("prices: the DataFrame is empty")
    stamps = _stamps(frame.index)
    dates = _dates(stamps, None)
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
    markets = [(calendars or {}).get(symbol) if stamps.tz else None for symbol in symbols]
    days = {each: _dates(stamps, each).to_numpy().astype("datetime64[D]") for each in set(markets)}
    all_days = np.unique(np.concatenate(list(days.values())))
    table = np.full((len(all_days), len(symbols)), np.nan)
    for index, market in enumerate(markets):
        table[np.searchsorted(all_days, days[market]), index] = prices[:, index]
    return PriceTable(all_days, symbols, table)


def _stamps(index: "pd.Index[Any]") -> pd.DatetimeIndex:
    try:
        if pd.api.types.is_numeric_dtype(index):
            raise ValueError
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        stamps = pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
        if stamps.hasnans or stamps.min().date() < EARLIEST_DATE:
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(
            'prices: the index, or a column called "date", should hold dates like 2018-12-31'
        ) from None
    return stamps


def _dates(stamps: pd.DatetimeIndex, calendar: str | None) -> pd.DatetimeIndex:
    """A time with a zone counts for the date that it shows, unless the calendar knows better."""
    if calendar:
        dates = pd.DatetimeIndex([date_of_stamp(each, calendar) for each in stamps.to_pydatetime()])
    else:
        dates = stamps.tz_localize(None).normalize()
    if dates.has_duplicates:
        raise InputError(f"prices: {dates[dates.duplicated()][0].date()} has more than one row")
    return dates
