"""What is not a price: positions, a desk's own P&L, splits, and the currency of a symbol."""

import datetime as dt
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

from streamrisk.market.prices import EARLIEST_DATE

PnlKind: TypeAlias = Literal["actual", "hypothetical"]
EventKind: TypeAlias = Literal["positions", PnlKind, "split", "currency"]
PNL_KINDS: tuple[PnlKind, ...] = get_args(PnlKind)

ALWAYS = EARLIEST_DATE
"""The date of what holds throughout: a currency, or a book that is taken as always held."""


class Event(NamedTuple):
    """A later one replaces an earlier one of the same kind, subject and date."""

    kind: EventKind
    subject: str
    """The symbol of a split or a currency, and otherwise the portfolio."""
    date: dt.date
    body: Any
    """A P&L; new shares for each old one; a currency's code; or a book.

    A book is `weights` with their `value`, or `quantities`. Those may come with `multipliers`,
    and with `shares_of`, the date whose shares they count if that is not their own.
    """

    @property
    def symbols(self) -> list[str]:
        if self.kind == "positions":
            return list(self.body.get("weights") or self.body.get("quantities", ()))
        return [self.subject] if self.kind == "split" else []
