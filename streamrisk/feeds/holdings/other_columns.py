"""A column that could change a size or a currency is applied or refused, and never left out."""

from collections.abc import Sequence

import numpy as np

from streamrisk.arrays import Booleans
from streamrisk.errors import InputError, some_of
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.dates import is_date
from streamrisk.feeds.files.names import names_a_currency, words_of
from streamrisk.feeds.files.numbers import read_number
from streamrisk.feeds.holdings.columns import Columns
from streamrisk.feeds.holdings.multipliers import USUAL
from streamrisk.feeds.holdings.sizes import SizeKind
from streamrisk.feeds.known import KnownSymbols
from streamrisk.meaning.currencies import is_converted
from streamrisk.pricing.dated import DatedInstrument

_SCALES_ANY_SIZE = ({"delta"}, {"leverage"})
_SCALES_A_QUANTITY = (
    *({"factor"}, {"multiplier"}, {"scale"}, {"scaling"}, {"divisor"}, {"pt"}, {"point"}),
    *({"lot", "size"}, {"contract", "size"}, {"per", "contract"}),
    *({"short", "quantity"}, {"short", "qty"}),
)
_EXCHANGE_RATES = ({"fx"}, {"exchange", "rate"}, {"devisenkurs"}, {"wechselkurs"})
_QUANTITIES = {"quantity", "qty", "shares", "units"}
_FOLLOWS_FROM_TERMS = {"delta", "gamma", "vega", "theta", "dv01", "duration", "strike", "spread"}
_HARMLESS = {
    *("prior", "previous", "prev", "change", "available", "pledged", "outstanding", "settled"),
    *("price", "cost", "basis", "percent", "weight", "target", "gain", "pnl", "id", "no", "number"),
    *("account", "rank", "days", "yield", "coupon", "limit", "stop", "fee", "fees", "commission"),
}


def check(
    table: Table, columns: Columns, kind: SizeKind, symbols: Sequence[str], known: KnownSymbols
) -> None:
    """Refuse, or warn of, each unused column that could change what is held."""
    used = {columns.date, columns.symbol, columns.price, columns.value, *columns.sizes}
    if kind != "quantity" and "multiplier" in table.chosen:
        raise InputError(
            f"{table.place()}: a multiplier applies to quantities, and these are {kind}s; "
            "multiply them in the file"
        )
    has_terms = {
        symbol: isinstance(known.instrument(symbol), DatedInstrument) for symbol in symbols
    }
    by_terms = np.array([has_terms[symbol] for symbol in symbols], bool)
    for index in table.unchosen():
        if index not in used and index not in columns.multipliers:
            _check_scale(table, columns, index, kind, by_terms)
            _check_exchange_rate(table, columns, index, kind, symbols, known)
            _check_text(table, index, symbols, by_terms)


def _check_scale(
    table: Table, columns: Columns, index: int, kind: SizeKind, by_terms: Booleans
) -> None:
    """Refuse, or warn of, a column that could scale the sizes.

    The rows `by_terms` are options, bonds and forwards, whose terms and deltas are known.
    """
    words, figures = words_of(table.header[index]), table.peek(index)
    matters = np.isfinite(figures) & (figures != 1) & (figures != 0)
    if words & _FOLLOWS_FROM_TERMS:
        matters &= ~by_terms
    if not matters.any():
        return
    ignore = table.flag("ignore", index)
    if columns.quantity is None or kind != "quantity":
        if len(words) <= 3 and any(words >= phrase for phrase in _SCALES_ANY_SIZE):
            problem = (
                f"could change the size of the position; apply it in the file, or add {ignore}"
            )
            table.refuse(matters, problem, index)
        return
    quantities, title = table.peek(columns.quantity), table.title(index)
    way_out = f"apply it with {table.flag('multiplier', index)}, or add {ignore}"
    if "lot" in words and not (quantities[matters] % figures[matters]).any():
        return  # the quantities are whole lots already
    if len(words) <= 3 and any(words >= each for each in _SCALES_ANY_SIZE + _SCALES_A_QUANTITY):
        may_be_a_change_in_quantity = "delta" in words and np.abs(figures[matters]).max() > 1
        if may_be_a_change_in_quantity:
            table.warn(f"{title} was not read; if it scales the quantity, {way_out}.")
        else:
            table.refuse(matters, f"could change the size of the position; {way_out}", index)
    elif words & _HARMLESS or "quantity" in table.chosen:
        return
    elif words & _QUANTITIES and not np.array_equal(figures, quantities, equal_nan=True):
        table.warn(
            f"{title} was not read. Choose with {table.flag('quantity', index)} or "
            f"{table.flag('quantity', columns.quantity)}."
        )
    elif (
        np.isin(figures[matters], USUAL).all()
        and len(set(figures[figures > 0])) > 1
        and np.abs(np.log10(figures[matters])).max() > 1.2
    ):
        table.warn(f"{title} was not read, and looks like a multiplier; {way_out}.")


def _check_exchange_rate(
    table: Table,
    columns: Columns,
    index: int,
    kind: SizeKind,
    symbols: Sequence[str],
    known: KnownSymbols,
) -> None:
    """Refuse, or warn of, a column of exchange rates that nothing applies."""
    words, figures = words_of(table.header[index]), table.peek(index)
    if words & {"pnl", "gain"} or not any(words >= phrase for phrase in _EXCHANGE_RATES):
        return
    rows = np.flatnonzero((figures > 0) & (figures != 1)).tolist()
    if rows and kind == "amount" and columns.amount is not None and "amount" not in table.chosen:
        header = table.header[columns.amount]
        if not (names_a_currency(header) or "base" in words_of(header)):
            raise InputError(
                f"{table.place(rows[0], index)}: has an exchange rate, so the amount may be in a "
                "foreign currency; convert it to the portfolio's, or if it is in that already, "
                f"add {table.flag('amount', columns.amount)}"
            )
    foreign = dict.fromkeys(
        symbols[row] for row in rows if not is_converted(known.instrument(symbols[row]))
    )
    if foreign and columns.currency is None:
        table.warn(
            f"{table.title(index)} gives {some_of(foreign)} an exchange rate, but nothing converts "
            "its currency. Under [instruments.SYMBOL], set fx to the series of that rate."
        )


def _check_text(table: Table, index: int, symbols: Sequence[str], by_terms: Booleans) -> None:
    """Refuse rows that are closed, or that are options under the symbol of their underlying."""
    cells, words = table.columns[index], words_of(table.header[index])
    if words & {"comment", "comments", "note", "notes", "remarks"}:
        return
    if "date" in words and words & {"sold", "closed", "exit"}:
        problem = (
            f"says that the line is no longer held; keep the rest with {table.where(index, '')}"
        )
        table.refuse(np.array([is_date(cell) for cell in cells], bool), problem, index)
    is_of_options = words >= {"put", "call"} or "strike" in words
    has_puts_or_calls = {"put", "call"} & {cell.lower() for cell in cells[:999]}
    if not (is_of_options or "status" in words or has_puts_or_calls):
        return
    for row, cell in enumerate(cells):
        if cell.lower() in ("closed", "sold", "cancelled", "expired"):
            cause = "so it is not held"
        elif cell.lower() in ("put", "call") or (is_of_options and _marks_an_option(cell)):
            if by_terms[row] or any(letter.isdecimal() for letter in symbols[row]):
                continue  # the option has a symbol of its own, with terms or prices
            cause = f"so it is an option, which the prices of {symbols[row]} do not value"
        else:
            continue
        raise InputError(
            f"{table.place(row, index)}: is {cell!r}, {cause}; leave such rows out with "
            f"{table.where(index, cell, keeps=False)}"
        )


def _marks_an_option(cell: str) -> bool:
    return cell.lower() in ("p", "c") or 0 < read_number(cell, "point") < np.inf
