"""Reads prices, dividends and terms from pandas."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from streamrisk.config.settings import Settings
from streamrisk.errors import InputError, some_of, suggest
from streamrisk.feeds.fields import Refusal
from streamrisk.feeds.files.layouts import CLOSES, FIELDS
from streamrisk.feeds.files.names import normalise
from streamrisk.feeds.messages import read_dividend
from streamrisk.market.calendars import date_of_stamp
from streamrisk.market.events import Event
from streamrisk.market.prices import EARLIEST_DATE, PriceTable
from streamrisk.meaning.bars import find_bar
from streamrisk.section import check_name


def from_frame(frame: pd.DataFrame, calendars: Mapping[str, str] | None = None) -> PriceTable:
    """Read a frame that has a column for each symbol.

    Its dates are the index, or a column called "date". `calendars` gives the markets of some
    symbols, and so their time zones.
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


def dividends_in(frame: pd.DataFrame, priced: Collection[str], settings: Settings) -> list[Event]:
    """Read a frame that is laid out as one of prices, with NaN or 0 where there is no dividend."""
    if isinstance(frame, pd.DataFrame) and frame.empty:
        return []
    try:
        table = from_frame(frame, settings.calendars())
    except InputError as error:
        raise InputError(str(error).replace("prices", "dividends")) from None
    for symbol in table.symbols:
        if symbol not in priced:
            raise InputError(f"dividends: {symbol!r} has no prices; {suggest(symbol, priced)}")
    events: list[Event] = []
    for symbol, day, amount in table.quotes():
        try:
            if amount:
                fields = {"symbol": symbol, "amount": amount}
                events.append(read_dividend(fields, day, settings.instruments))
        except Refusal as refusal:
            raise InputError(f"dividends: on {day}, {refusal.detail}") from None
    return events


def terms_in(frame: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Give a section for each row. The symbols are the index, or a column called "symbol"."""
    if "symbol" in frame.columns:
        frame = frame.set_index("symbol")
    for what, names in (("row", frame.index), ("column", frame.columns)):
        if names.has_duplicates:
            twice = names[names.duplicated()][0]
            raise InputError(f"instruments: {twice!r} has more than one {what}")
    cells = frame.astype(object).where(frame.notna(), None)
    return {
        str(symbol): {
            str(term): value.date() if isinstance(value, pd.Timestamp) else value
            for term, value in row.items()
            if value is not None
        }
        for symbol, row in cells.to_dict("index").items()
    }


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
    """Give the date of each timestamp, and refuse two on one date.

    A time with a zone counts for the date that it shows, unless the calendar knows better.
    """
    if calendar:
        dates = pd.DatetimeIndex([date_of_stamp(each, calendar) for each in stamps.to_pydatetime()])
    else:
        dates = stamps.tz_localize(None).normalize()
    if dates.has_duplicates:
        raise InputError(f"prices: {dates[dates.duplicated()][0].date()} has more than one row")
    return dates


def only_closes(frame: pd.DataFrame, held: Collection[str]) -> pd.DataFrame:
    """Drop the opens, highs, lows and volumes that a vendor's frame has beside its closes.

    If one symbol is `held` that is no column, it is the name of the frame's one instrument.
    """
    if not isinstance(frame, pd.DataFrame) or frame.columns.has_duplicates:
        return frame
    if isinstance(frame.columns, pd.MultiIndex):
        return _closes_of_each(frame)
    dates = [column for column in frame.columns if str(column).lower() == "date"]
    figures = [c for c, dtype in frame.dtypes.items() if dtype.kind in "iuf" and c not in dates]
    named = [column for column in figures if str(column) in held]
    if len(named) == len(held) == 1:
        return frame
    found = _bar(frame, figures, dates)
    if found is None or (named and len({*named} & {*found.columns}) < 2):
        return frame
    if named or found.close is None or len(held) > 1:
        raise InputError(
            f"prices: the columns {some_of(map(str, found.columns), 10)} are one instrument's "
            "high, low and prices between them; pass a column of closes for each instrument"
        )
    closes = frame.loc[:, [*dates, found.close]]
    return closes.rename(columns={found.close: next(iter(held), found.close)})


class _Bar(NamedTuple):
    """The columns of a frame that are one instrument's open, high, low and close."""

    columns: list[Hashable]
    close: Hashable | None
    """The close, or None if it cannot be told or if the frame has other instruments too."""


def _bar(frame: pd.DataFrame, figures: list[Hashable], dates: list[Any]) -> _Bar | None:
    """Find one instrument's bar by the columns' names, or else by their values."""
    names = {normalise(str(column)): column for column in figures}
    close = next((names[name] for name in CLOSES if name in names), None)
    if close is not None and len(names) > 1 and names.keys() <= {*FIELDS, "capital_gains"}:
        return _Bar(figures, close)
    in_order = frame.sort_values(dates[0]) if dates else frame.sort_index()
    values = [in_order[column].to_numpy(float, na_value=np.nan) for column in figures]
    bar = find_bar(values) if len(values) >= 3 else None
    if bar is None:
        return None
    if len(bar.closes) == 1 and (close is None or bar.closes[0] not in bar.inner):
        close = figures[bar.closes[0]]
    columns = [figures[index] for index in sorted({bar.high, bar.low, *bar.inner})]
    return _Bar(columns, None if bar.other_prices else close)


def _closes_of_each(frame: pd.DataFrame) -> pd.DataFrame:
    """Pick the closes from a level of fields and a level of symbols.

    The levels may be either way up, as yfinance gives them.
    """
    if frame.columns.nlevels != 2:
        return frame
    for level in (0, 1):
        fields = {normalise(str(name)): name for name in frame.columns.get_level_values(level)}
        if close := next((fields[name] for name in CLOSES if name in fields), None):
            return pd.DataFrame(frame.xs(close, axis=1, level=level))
    return frame
