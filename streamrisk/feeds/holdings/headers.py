"""What each column of holdings is. A header is known by its words, in any order and spelling."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamrisk.errors import InputError
from streamrisk.feeds.event_files import group_columns
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.dates import DATE_NAMES, is_date, is_serial
from streamrisk.feeds.files.names import normalise, plain_text, words_of
from streamrisk.feeds.known import Known


class Wording(NamedTuple):
    """A header has this meaning if it has one of the `telling` words, and no foreign word."""

    telling: str
    others: str = ""

    def fits(self, words: frozenset[str]) -> bool:
        telling = set(self.telling.split())
        return bool(words & telling) and words <= telling | set(self.others.split()) | _FILLERS


_FILLERS = {"of", "in", "the", "no", "number", "total", "net", "current", "held", "ending", "end"}
_OF_THE_BOOK = "portfolio account acct nav assets fund book holdings total"
_WORDINGS = {
    # Each role's likeliest wording is first.
    "quantity": (
        Wording(
            "quantity quantities qty shares shs units contracts lots stück stueck anzahl menge "
            "quantité cantidad aantal 数量",
            "position pos holding open par face nominal nominale signed",
        ),
        Wording("nominal nominale face par", "value amount"),
        Wording("position pos holding holdings bestand", "size"),
    ),
    "amount": (
        Wording(
            "value val mv amount exposure notional worth valuation marktwert kurswert wert 市值",
            "market mkt position holding holdings base local fair",
        ),
    ),
    "weight": (
        Wording(
            "weight weights weighting wt wgt allocation gewicht gewichtung anteil poids",
            f"percent target market {_OF_THE_BOOK}",
        ),
        Wording("percent", f"market mkt value val mv exposure {_OF_THE_BOOK}"),
    ),
    "price": (Wording("price px last close kurs", "mark market mkt closing unit share per local"),),
    "multiplier": (Wording("multiplier mult multiplikator", "contract price"),),
    "currency": (
        Wording("currency ccy curr crncy währung devise", "primary local price quote trading code"),
    ),
    "symbol": (
        Wording("symbol symbols ticker tickers", "stock security instrument bloomberg yahoo"),
        Wording(
            "instrument security ric isin cusip sedol wkn code asset stock identifier id",
            "contract product financial",
        ),
        Wording("name description holding holdings fund product contract", "security stock"),
    ),
}
_MULTIPLIER_PHRASES = (
    {"contract", "size"},
    {"point", "value"},
    {"price", "factor"},
    {"pricing", "factor"},
)
_NOT_THE_BOOKS_DATE = {
    *("acquired", "acquisition", "purchase", "purchased", "bought", "buy", "open", "opened"),
    *("entry", "maturity", "matures", "expiry", "expiration", "expires", "ex", "pay", "dividend"),
    *("settle", "settlement", "coupon", "issue", "inception", "earnings", "accrual", "call"),
    *("effective", "updated", "modified", "created", "kaufdatum", "fälligkeit", "last", "since"),
}
_SIDES = {"long", "short"}


@dataclass(frozen=True)
class Columns:
    """Positions in the table. Those that a file lacks are None."""

    date: int | None
    symbol: int
    quantity: int | None
    short_quantity: int | None
    """Where longs and shorts have a column each."""
    amount: int | None
    weight: int | None
    value: int | None
    """The whole portfolio's, beside weights."""
    price: int | None
    currency: int | None
    multipliers: list[int]

    @property
    def sizes(self) -> list[int]:
        found = (self.quantity, self.short_quantity, self.amount, self.weight)
        return [column for column in found if column is not None]


def roles_in(row: Sequence[str]) -> set[str]:
    """Those that a row would name, if it were the header."""
    headers = [words_of(cell) for cell in row if len(cell) < 60]
    roles = {
        role
        for role, wordings in _WORDINGS.items()
        if any(w.fits(h) for w in wordings for h in headers)
    }
    return roles | ({"date"} if any(normalise(cell) in DATE_NAMES for cell in row) else set())


def date_column(table: Table) -> int | None:
    """The date of the book, and not that on which a lot was bought or a bond matures."""
    if (column := table.column("date", *DATE_NAMES)) is None:
        for index in table.unchosen():
            words, cells = words_of(table.header[index]), table.columns[index][:50]
            is_dated = any(map(is_date, cells)) and not all(map(str.isdecimal, filter(None, cells)))
            has_date_in_name = words & {"date", "day", "asof"} or words >= {"as", "of"}
            is_dated |= bool(has_date_in_name) and any(is_date(c) or is_serial(c) for c in cells)
            if is_dated and not words & _NOT_THE_BOOKS_DATE:
                column = index
                break
    if column is not None:
        table.names[:] = ["" if name == "date" else name for name in table.names]
        table.names[column] = "date"
    return column


def symbol_column(table: Table, known: Known) -> int | None:
    """Of those that are named so, the first that has known symbols. Failing that, any that has."""
    if "symbol" in table.chosen:
        return table.column("symbol")
    named = [i for wording in _WORDINGS["symbol"] for i in _fitting(table, wording)]
    if (plain := table.find("symbol", "ticker")) is not None:
        named.insert(0, table.names.index(plain))

    def matches(index: int) -> int:
        return sum(known.has(plain_text(cell)) for cell in set(table.columns[index]))

    texts = [i for i in table.unchosen() if i in named or not table.holds_numbers(i)]
    if plain is not None and matches(named[0]):
        return named[0]
    best = max([*named, *texts], key=matches, default=None)
    return best if best is not None and matches(best) else next(iter(named), None)


def find_columns(table: Table, date: int | None, symbol: int) -> Columns:
    """A size that --column names is the one that counts."""
    taken = {date, symbol}
    weight = _figures(table, "weight", taken, "weight", "weights")
    value = table.column("value", "value")
    if value is not None and "value" not in table.chosen:
        value = value if weight is not None and _is_one_for_each_book(table, value, date) else None
    quantity = _figures(table, "quantity", taken, "quantity", "quantities", "qty", "shares")
    short = None
    if quantity is None and (sides := _a_column_for_each_side(table)):
        quantity, short = sides
    is_needed = quantity is None and weight is None
    amount = _figures(table, "amount", taken | {quantity, value}, must_be_clear=is_needed)
    if "quantity" not in table.chosen and table.chosen.keys() & {"amount", "weight"}:
        quantity = short = None
        weight = weight if "weight" in table.chosen else None
    multipliers = table.chosen.get("multiplier") or [
        index
        for index in table.unchosen()
        if _WORDINGS["multiplier"][0].fits(words := words_of(table.header[index]))
        or words in _MULTIPLIER_PHRASES
    ]
    currency = table.column("currency")
    if currency is None:
        currency = next(iter(_fitting(table, _WORDINGS["currency"][0])), None)
    price = _figures(table, "price", taken, must_be_clear=False)
    columns = Columns(
        date, symbol, quantity, short, amount, weight, value, price, currency, multipliers
    )
    if not columns.sizes:
        figures = [i for i in table.unchosen() if i not in taken and table.holds_numbers(i)]
        raise table.lacks(
            "quantity", "holdings have a symbol, and a quantity, an amount or a weight", figures
        )
    return columns


def _fitting(table: Table, wording: Wording) -> list[int]:
    return [index for index in table.unchosen() if wording.fits(words_of(table.header[index]))]


def _figures(
    table: Table, role: str, taken: set[int | None], *plain: str, must_be_clear: bool = True
) -> int | None:
    """The column of numbers that has a role. `plain` are names that leave no doubt."""
    if (column := table.column(role, *plain)) is not None:
        return column
    for wording in _WORDINGS[role]:
        found = [i for i in _fitting(table, wording) if i not in taken and table.holds_numbers(i)]
        differing = [
            i for i in found if not np.array_equal(table.peek(i), table.peek(found[0]), True)
        ]
        if differing and must_be_clear:
            flags = " or ".join(table.flag(role, index) for index in (found[0], *differing))
            raise InputError(
                f"{table.place()}: several columns may be the {role}; choose with {flags}, or "
                "name a column of units with --column quantity=HEADER"
            )
        if found:
            return found[0]
    return None


def _a_column_for_each_side(table: Table) -> tuple[int, int] | None:
    """Such as Long and Short, or Long Qty and Short Qty."""
    found = {}
    for index in table.unchosen():
        words = words_of(table.header[index])
        rest, side = words - _SIDES, words & _SIDES
        is_quantity = not rest or any(wording.fits(rest) for wording in _WORDINGS["quantity"])
        if len(side) == 1 and is_quantity and table.holds_numbers(index):
            found[min(side)] = index
    return (found["long"], found["short"]) if len(found) == 2 else None


def _is_one_for_each_book(table: Table, column: int, date: int | None) -> bool:
    """As the portfolio's value is, and the value of a line is not."""
    keys = [table.columns[i] for i in (*group_columns(table)[:1], date) if i is not None]
    first: dict[tuple[str, ...], float] = {}
    return all(
        first.setdefault(tuple(key), figure) == figure
        for figure, *key in zip(table.peek(column).tolist(), *keys, strict=True)
        if not np.isnan(figure)
    )
