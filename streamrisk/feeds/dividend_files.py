"""Files of cash dividends."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamrisk.errors import InputError
from streamrisk.feeds.event_files import RowMessage, events_of, symbols_in
from streamrisk.feeds.files import ColumnChoice, Hints, Table
from streamrisk.feeds.files.finding import TOP, dated_sheet, table_in
from streamrisk.feeds.files.layouts import CLOSES
from streamrisk.feeds.files.names import CURRENCY_NAMES, words_of
from streamrisk.feeds.known import KnownSymbols
from streamrisk.market.events import Event
from streamrisk.meaning.currencies import currency_code
from streamrisk.meaning.dividends import pays_dividends, why_none

_AMOUNTS = (
    *("dividend", "dividends", "dividend_amount", "cash_amount", "cash_dividend", "divcash"),
    *("dividend_per_share", "amount_per_share", "dps", "divamt", "amount", "gross_amount", "div"),
)
_EX_DATES = {"exdate", "exdt", "exdividend", "exdiv", "exdividenddate"}
_OTHER_DATES = ("pay", "record", "declar", "announce")


def dividend_table(path: Path, hints: Hints) -> Table:
    """Read the table in a file, dated by its ex-dates, whatever other dates it has."""
    grid = dated_sheet(path, hints)
    if any(choice.role == "date" for choice in hints.columns):
        return table_in(grid, hints)
    rows = (row for row in grid.rows[:TOP] if sum(map(bool, row)) > 1)
    if header := next((cell for row in rows for cell in row if _names_an_ex_date(cell)), None):
        hints = replace(hints, columns=(*hints.columns, ColumnChoice("date", header)))
    table = table_in(grid, hints)
    column = table.names.index("date") if "date" in table.names else None
    if column is not None and any(
        w.startswith(_OTHER_DATES) for w in words_of(table.title(column))
    ):
        raise InputError(
            f"{table.place()}: {table.title(column)} is not the ex-date, on which the price falls; "
            f"name the column of those with --column {hints.prefix}date=HEADER"
        )
    return table


def _names_an_ex_date(header: str) -> bool:
    words = words_of(header)
    return bool(words & _EX_DATES or ("ex" in words and words & {"date", "dt", "dividend", "div"}))


def read_dividends(table: Table, known: KnownSymbols, currencies: Mapping[str, str]) -> list[Event]:
    """Read a `dividend_table` as events. `currencies` are those that some prices are known in."""
    column = table.column("dividend", *_AMOUNTS)
    if column is None:
        raise table.lacks("dividend", "it is the cash for one share", table.numeric_columns())
    table.refuse(table.in_percent(column), "is a yield; give the cash for one share", column)
    amounts = table.numbers(column)
    # A price history has this column too, with 0 or nothing on the days without a dividend.
    is_a_history = table.find(*CLOSES) is not None
    if is_a_history:
        rows = np.flatnonzero(np.nan_to_num(amounts)).tolist()
    else:
        table.refuse(np.isnan(amounts), "is no amount; fill in the cash for one share", column)
        rows = list(range(len(table)))
    days, symbols = table.dates("date").tolist(), symbols_in(table, known, "dividend")
    _check_currencies(table, rows, symbols, currencies)
    first_rows: dict[object, int] = {}
    messages = []
    for row in rows:
        symbol, amount = symbols[row], float(amounts[row])
        if amount and not pays_dividends(instrument := known.instrument(symbol)):
            raise InputError(f"{table.place(row)}: {why_none(symbol, instrument)}")
        first = first_rows.setdefault((symbol, days[row]), row)
        if table.cells(first) != table.cells(row):
            raise InputError(
                f"{table.place(row)}: {symbol} has another dividend on {days[row]}, at "
                f"{table.place(first)}; if both are paid, give their sum in one row"
            )
        fields = {"type": "dividend", "symbol": symbol, "amount": amount}
        messages.append(RowMessage(row, days[row], fields))
    return events_of(table, messages, {}, "dividends")


def _check_currencies(
    table: Table, rows: list[int], symbols: list[str], currencies: Mapping[str, str]
) -> None:
    """Refuse a dividend in pounds or in dollars, say, on a share that is quoted in pence."""
    column = table.column("currency", *CURRENCY_NAMES)
    if column is None or not currencies:
        return
    cells = table.texts(column)
    for row in rows:
        paid_in, quoted_in = currency_code(cells[row]), currencies.get(symbols[row])
        if paid_in and quoted_in and paid_in != quoted_in:
            raise InputError(
                f"{table.place(row)}: the dividend of {symbols[row]} is in {paid_in}, and its "
                f"prices are in {quoted_in}; convert it to {quoted_in}"
            )
