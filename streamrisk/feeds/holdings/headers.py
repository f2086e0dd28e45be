"""The headers of holdings. One is known by its words, in any order and spelling."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from streamrisk.errors import InputError
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.dates import DATE_NAMES, is_date, is_serial
from streamrisk.feeds.files.names import normalise, plain_text, words_of
from streamrisk.feeds.known import KnownSymbols


class Wording(NamedTuple):
    """One way to word a header. Each field is a list of words, with spaces between them.

    A header `fits` if it has one of the `keywords`, and beside them only `others` and fillers.
    """

    keywords: str
    others: str = ""

    def fits(self, words: frozenset[str]) -> bool:
        keywords = set(self.keywords.split())
        return bool(words & keywords) and words <= keywords | set(self.others.split()) | _FILLERS


_FILLERS = {"of", "in", "the", "no", "number", "total", "net", "current", "held", "ending", "end"}
_OF_THE_BOOK = "portfolio account acct nav assets fund book holdings total"
WORDINGS = {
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
            "market mkt position holding holdings base local fair reporting currency ccy",
        ),
    ),
    "weight": (
        Wording(
            "weight weights weighting wt wgt allocation gewicht gewichtung anteil poids",
            f"percent actual market {_OF_THE_BOOK}",
        ),
        Wording("percent", f"actual market mkt value val mv exposure {_OF_THE_BOOK}"),
    ),
    "price": (Wording("price px last close closing kurs", "mark market mkt unit share per local"),),
    "target": (Wording("target", "weight weights weighting allocation percent"),),
    "multiplier": (Wording("multiplier mult multiplikator kontraktgröße", "contract price"),),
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
_NOT_THE_BOOKS_DATE = {
    *("acquired", "acquisition", "purchase", "purchased", "bought", "buy", "open", "opened"),
    *("entry", "maturity", "matures", "expiry", "expiration", "expires", "ex", "pay", "dividend"),
    *("coupon", "issue", "inception", "earnings", "accrual", "call", "kaufdatum", "fälligkeit"),
    *("since", "sold", "closed", "exit", "added", "lot"),
}
_AS_OF = {
    *("as", "of", "asof", "at", "position", "positions", "holding", "holdings"),
    *("valuation", "cob"),
}
OF_THE_BOOKS_DATE = {
    *_AS_OF,
    *("date", "dt", "day", "business", "effective", "report", "stichtag", "data"),
}


def roles_in(row: Sequence[str]) -> set[str]:
    """Give the roles that a row would name, if it were the header."""
    headers = [words_of(cell) for cell in row if len(cell) < 60]
    roles = {
        role
        for role, wordings in WORDINGS.items()
        if any(w.fits(h) for w in wordings for h in headers)
    }
    return roles | ({"date"} if any(normalise(cell) in DATE_NAMES for cell in row) else set())


def date_column(table: Table) -> int | None:
    """Find the column of the book's date, and give it the name `date`.

    That is not the date on which a lot was bought or a bond matures.
    """
    if (column := table.column("date", *DATE_NAMES)) is None:
        dated = {i: words_of(table.header[i]) for i in table.unchosen() if _holds_dates(table, i)}
        likeliest_first = sorted(
            dated, key=lambda i: (not dated[i] & _AS_OF, not dated[i] <= OF_THE_BOOKS_DATE)
        )
        column = next((i for i in likeliest_first if not dated[i] & _NOT_THE_BOOKS_DATE), None)
    if column is not None:
        table.names[:] = ["" if name == "date" else name for name in table.names]
        table.names[column] = "date"
    return column


def _holds_dates(table: Table, column: int) -> bool:
    """Say whether a column holds dates. Bare numbers do only under a header that says so."""
    words, cells = words_of(table.header[column]), list(filter(None, table.columns[column][:50]))
    if words & {"date", "day", "asof"} or words >= {"as", "of"}:
        return any(is_date(cell) or is_serial(cell) for cell in cells)
    return any(map(is_date, cells)) and not all(map(str.isdecimal, cells))


def symbol_column(table: Table, known: KnownSymbols) -> int | None:
    """Find the column of symbols.

    Of those that are named so, it is the first that has known symbols. Failing that, it is any that
    has.
    """
    if "symbol" in table.chosen:
        return table.column("symbol")
    named = [i for wording in WORDINGS["symbol"] for i in fitting(table, wording)]
    if (plain := table.find("symbol", "ticker")) is not None:
        named.insert(0, table.names.index(plain))

    def matches(index: int) -> int:
        return sum(known.has(plain_text(cell)) for cell in set(table.columns[index]))

    texts = [i for i in table.unchosen() if i in named or not table.holds_numbers(i)]
    with_known_symbols = [index for index in texts if matches(index)]
    _refuse_lists_side_by_side(table, with_known_symbols or sorted({*named}))
    if plain is not None and matches(named[0]):
        return named[0]
    best = max([*named, *texts], key=matches, default=None)
    return best if best is not None and matches(best) else next(iter(named), None)


def _refuse_lists_side_by_side(table: Table, of_symbols: list[int]) -> None:
    """Refuse two lists that each have their own symbols, and their sizes under the same header."""
    beside = [
        re.sub(r"_\d$", "", table.names[i + 1]) for i in of_symbols if i + 1 < len(table.names)
    ]
    named = [name for name in beside if name]
    if len(set(named)) < len(named):
        raise InputError(
            f"{table.place()}: has several lists side by side; put one under the other, with "
            "shorts negative"
        )


def fitting(table: Table, wording: Wording) -> list[int]:
    """Find the unchosen columns whose headers fit a wording."""
    return [index for index in table.unchosen() if wording.fits(words_of(table.header[index]))]
