"""Which columns hold the sizes of holdings, and what else bears on them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamrisk.errors import InputError
from streamrisk.feeds.event_files import group_columns
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.names import names_a_currency, words_of
from streamrisk.feeds.files.numbers import CURRENCY
from streamrisk.feeds.holdings.headers import WORDINGS, fitting

_SIZE_KINDS = ("quantity", "amount", "weight")
_SIDES = {"long", "short"}
_MULTIPLIER_PHRASES = (
    *({"contract", "size"}, {"contract", "unit"}, {"point", "value"}, {"big", "point", "value"}),
    *({"value", "per", "point"}, {"units", "per", "contract"}, {"shares", "per", "contract"}),
    *({"price", "factor"}, {"pricing", "factor"}),
)
_VALUES_OF_A_BOOK = ({"value"}, {"portfolio", "value"}, {"nav"}, {"aum"}, {"net", "assets"})
_OF_MONEY = {"value", "val", "mv", "exposure", "notional", "invested", "market", "wert", "kurswert"}


@dataclass(frozen=True)
class Columns:
    """The index of each role's column, or None if it has none, as `find_columns` gives it."""

    date: int | None
    symbol: int
    quantity: int | None = None
    amounts: tuple[int, ...] = ()
    """The columns of money, such as a market value and a notional."""
    weight: int | None = None
    shorts: int | None = None
    """The shorts, if they have a column of their own. The longs are then the only other size."""
    value: int | None = None
    """The whole portfolio's value, beside weights."""
    price: int | None = None
    currency: int | None = None
    multipliers: tuple[int, ...] = ()

    @property
    def amount(self) -> int | None:
        return self.amounts[0] if self.amounts else None

    @property
    def sizes(self) -> list[int]:
        found = (self.quantity, *self.amounts, self.weight, self.shorts)
        return [column for column in found if column is not None]


def find_columns(table: Table, date: int | None, symbol: int) -> Columns:
    """Find the columns other than the date and the symbol, and refuse a table without a size."""
    multipliers = table.chosen.get("multiplier") or [
        index
        for index in table.unchosen()
        if WORDINGS["multiplier"][0].fits(words := words_of(table.header[index]))
        or words in _MULTIPLIER_PHRASES
    ]
    currencies = table.chosen.get("currency") or fitting(table, WORDINGS["currency"][0])
    prices = _figures(table, "price", {date, symbol})
    columns = Columns(
        date,
        symbol,
        price=next(iter(prices), None),
        currency=next(iter(currencies), None),
        multipliers=tuple(multipliers),
    )
    columns = _with_sizes(table, columns)
    if not columns.sizes:
        raise _lacks_a_size(table, columns)
    return columns


def _with_sizes(table: Table, columns: Columns) -> Columns:
    """Add the columns of sizes. One that --column names is the one that counts."""
    taken = {columns.date, columns.symbol}
    chosen = table.chosen.keys() & set(_SIZE_KINDS)
    if not chosen and (by_side := _a_column_for_each_side(table, columns)):
        return by_side
    quantity = _only(
        table, "quantity", _figures(table, "quantity", taken, "quantities", "qty", "shares")
    )
    weight = _only(table, "weight", _figures(table, "weight", taken, "weights"))
    value = table.column("value") if weight is None else _value_of_the_book(table, columns, weight)
    amounts = _figures(table, "amount", taken | {quantity, value})
    if chosen and "quantity" not in chosen:
        quantity = None
        if "weight" not in chosen:
            weight = None
    elif quantity is not None and not chosen and _is_in_money(table, quantity):
        amounts = [quantity]
        quantity = None
    elif (
        quantity is not None and not chosen and weight is None and _may_be_weights(table, quantity)
    ):
        raise InputError(
            f"{table.place(None, quantity)}: the figures may be weights or quantities; add "
            f"{table.flag('weight', quantity)} or {table.flag('quantity', quantity)}"
        )
    elif quantity is None and not chosen:
        quantity = _amount_that_counts_shares(table, amounts, columns.price)
        amounts = [column for column in amounts if column != quantity]
    if quantity is None and weight is None and not amounts:
        weight = _only(table, "weight", _figures(table, "target", taken))
    return replace(columns, quantity=quantity, amounts=tuple(amounts), weight=weight, value=value)


def _value_of_the_book(table: Table, columns: Columns, weight: int) -> int | None:
    """Find the column of the whole portfolio's value.

    Lines of equal weight have equal values too, so there a column `Value` may be either.
    """
    if "value" in table.chosen:
        return table.column("value")
    named = [i for i in table.unchosen() if words_of(table.header[i]) in _VALUES_OF_A_BOOK]
    column = next((i for i in named if _is_one_for_each_book(table, i, columns.date)), None)
    weights = np.abs(table.peek(weight))
    are_equal = len(set(weights[weights > 0].tolist())) == 1 and (weights > 0).sum() > 1
    if column is not None and table.names[column] == "value" and are_equal:
        if columns.date is None:
            return None
        table.warn(
            f"{table.title(column)} was taken as the whole portfolio's. If it is, add "
            f"{table.flag('value', column)}, and if it is each line's, "
            f"{table.flag('amount', column)}."
        )
    return column


def _figures(table: Table, role: str, taken: set[int | None], *plain: str) -> list[int]:
    """Find the differing columns of numbers that may have a role. `plain` names leave no doubt."""
    leaves_no_doubt = role in table.chosen or role in ("quantity", "weight")
    if leaves_no_doubt and (column := table.column(role, role, *plain)) is not None:
        return [column]
    for wording in WORDINGS[role]:
        found = [i for i in fitting(table, wording) if i not in taken and table.holds_numbers(i)]
        if found:
            first = table.peek(found[0])
            return [found[0], *(i for i in found if not np.array_equal(table.peek(i), first, True))]
    return []


def _only(table: Table, role: str, found: list[int]) -> int | None:
    if len(found) > 1:
        raise several(table, role, found)
    return found[0] if found else None


def several(table: Table, role: str, found: Sequence[int]) -> InputError:
    """Make the refusal for several columns that may each have a role."""
    flags = " or ".join(table.flag(role, index) for index in found)
    return InputError(f"{table.place()}: several columns may be the {role}; choose with {flags}")


def _is_in_money(table: Table, column: int) -> bool:
    """Say whether a column with a vague header holds money.

    A Position may be in shares or in dollars. A face value is a quantity in either case.
    """
    words = words_of(table.header[column]) - _SIDES
    is_vague = not words or WORDINGS["quantity"][-1].fits(words)
    return is_vague and mentions_money(table, column)


def _may_be_weights(table: Table, column: int) -> bool:
    is_vague = WORDINGS["quantity"][-1].fits(words_of(table.header[column]))
    return is_vague and _size_kind_of(table, column, frozenset()) == "weight"


def mentions_money(table: Table, column: int) -> bool:
    has_signs = bool(re.search(CURRENCY, " ".join(table.columns[column][:200])))
    return has_signs or names_a_currency(table.header[column])


def _amount_that_counts_shares(table: Table, amounts: list[int], price: int | None) -> int | None:
    """Find a column called Amount that is the quantity, as some brokers have it."""
    column = next((index for index in amounts if table.names[index] == "amount"), None)
    if column is None or price is None or mentions_money(table, column):
        return None
    worth = table.peek(column) * table.peek(price)
    for other in (index for index in amounts if index != column):
        if 2 * np.isclose(worth, table.peek(other), rtol=0.02).sum() > np.isfinite(worth).sum():
            return column
    raise InputError(
        f"{table.place(None, column)}: beside a price, it may count shares or money; add "
        f"{table.flag('quantity', column)} or {table.flag('amount', column)}"
    )


def _a_column_for_each_side(table: Table, columns: Columns) -> Columns | None:
    """Find a pair such as Long and Short, or Long Qty and Short Qty, where no column has both."""
    for kind in _SIZE_KINDS:
        if _figures(table, kind, {columns.date, columns.symbol}):
            return None
        found = {}
        for index in table.unchosen():
            words = words_of(table.header[index])
            rest, side = words - _SIDES, words & _SIDES
            is_one_side = len(side) == 1 and table.holds_numbers(index)
            if is_one_side and _size_kind_of(table, index, rest) == kind:
                found[min(side)] = index
        if len(found) == 2:
            longs = found["long"]
            return replace(
                columns,
                quantity=longs if kind == "quantity" else None,
                amounts=(longs,) if kind == "amount" else (),
                weight=longs if kind == "weight" else None,
                shorts=found["short"],
            )
    return None


def _size_kind_of(table: Table, column: int, words: frozenset[str]) -> str | None:
    """Tell a column's kind of size by the `words` beside Long or Short, or else by its cells."""
    figures = np.abs(table.peek(column))
    if _is_in_money(table, column):
        return "amount"
    if words:
        return next((m for m in _SIZE_KINDS if any(each.fits(words) for each in WORDINGS[m])), None)
    are_fractions = not (figures > 2).any() and (figures % 1 > 0).any()
    return "weight" if are_fractions or table.in_percent(column).any() else "quantity"


def _is_one_for_each_book(table: Table, column: int, date: int | None) -> bool:
    """Say whether a column has one figure for each book, as the portfolio's value has."""
    keys = [table.columns[i] for i in (*group_columns(table)[:1], date) if i is not None]
    first: dict[tuple[str, ...], float] = {}
    return all(
        first.setdefault(tuple(key), figure) == figure
        for figure, *key in zip(table.peek(column).tolist(), *keys, strict=True)
        if not np.isnan(figure)
    )


def _lacks_a_size(table: Table, columns: Columns) -> InputError:
    taken = (columns.date, columns.symbol, columns.price)
    figures = [i for i in table.unchosen() if i not in taken and table.holds_numbers(i)]
    if not figures:
        return table.lacks("quantity", "holdings also have a quantity, an amount or a weight")
    in_money = [
        i for i in figures if words_of(table.header[i]) & _OF_MONEY or mentions_money(table, i)
    ]
    column = (in_money or figures)[0]
    ways = [
        f"{table.flag('quantity', column)} if it counts units",
        f"{table.flag('amount', column)} if it is money",
        f"{table.flag('weight', column)} if it is a share of the book",
    ]
    if in_money:
        ways[0], ways[1] = ways[1], ways[0]  # the likelier comes first
    return InputError(
        f"{table.place()}: there is no column quantity, amount or weight, only {table.listed()}; "
        f"name the size, as with {', or '.join(ways)}"
    )
