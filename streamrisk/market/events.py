"""What is dated and is not a price: positions, a desk's own P&L, and splits."""

import datetime as dt
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

PnlKind: TypeAlias = Literal["actual", "hypothetical"]
EventKind: TypeAlias = Literal["positions", PnlKind, "split"]
PNL_KINDS: tuple[PnlKind, ...] = get_args(PnlKind)


class Event(NamedTuple):
    """A later one replaces an earlier one of the same kind, subject and date."""

    kind: EventKind
    subject: str
    """The symbol of a split, and otherwise the portfolio."""
    date: dt.date
    body: Any
    """A P&L; new shares for each old one; or `quantities`, or `weights` with their `value`."""

    @property
    def symbols(self) -> list[str]:
        if self.kind == "positions":
            return list(self.body.get("weights") or self.body.get("quantities", ()))
        return [self.subject] if self.kind == "split" else []
