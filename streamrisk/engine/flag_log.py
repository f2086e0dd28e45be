"""What a portfolio remembers of its flags."""

from collections import Counter
from collections.abc import Iterable

from streamrisk.engine.records import FLAG_KINDS, Flag
from streamrisk.saved_state import SavedFlag


class FlagLog:
    """The flags of the latest close, the latest of each kind, and a count of each kind.

    Call `close` with each day's flags.
    """

    def __init__(self) -> None:
        self.today: list[Flag] = []
        self.latest: dict[str, Flag] = {}
        self.totals: Counter[str] = Counter(dict.fromkeys(FLAG_KINDS, 0))

    def close(self, flags: list[Flag]) -> list[Flag]:
        """Take in a day's flags, and return in order the first for each kind, model and symbol."""
        first = {(flag.kind, flag.model, flag.symbol): flag for flag in reversed(flags)}
        self.today = [first[key] for key in sorted(first)]
        self.latest.update((flag.kind, flag) for flag in self.today)
        self.totals.update(flag.kind for flag in self.today)
        return self.today

    def earlier(self) -> list[Flag]:
        """List the latest flag of each kind that the latest close does not have."""
        kinds_today = {flag.kind for flag in self.today}
        return [flag for kind, flag in sorted(self.latest.items()) if kind not in kinds_today]


def dump_flags(flags: Iterable[Flag]) -> list[SavedFlag]:
    return [
        {"date": f.date, "kind": f.kind, "detail": f.detail, "model": f.model, "symbol": f.symbol}
        for f in flags
    ]


def load_flags(saved: Iterable[SavedFlag]) -> list[Flag]:
    return [
        Flag(
            date=f["date"], kind=f["kind"], detail=f["detail"], model=f["model"], symbol=f["symbol"]
        )
        for f in saved
    ]
