"""How far a book has changed. Two positions are similar as far as their past P&Ls are."""

import numpy as np

from streamrisk.arrays import Dates, Floats
from streamrisk.saved_state import SavedReferenceBook

_FADE = 8  # calibration keeps the similarity to this power: half at 0.92, and a tenth at 0.75
_CHANGED = 0.95
_FEWEST_DAYS, _STILL_SHARED = 20, 125


def similarity(one: Floats, other: Floats) -> float:
    """Give the cosine of two series of P&L. A flat book is like any other."""
    lengths = np.sqrt((one @ one) * (other @ other))
    return float(one @ other / lengths) if lengths > 0 else 1.0


class ReferenceBook:
    """The book that calibration has learnt on, kept as its P&L over some past days.

    At each close, call `compare` with the position that is forecast. Before the next day is
    learnt from, call `follow`.
    """

    def __init__(self) -> None:
        self._dates: Dates = np.empty(0, "datetime64[D]")
        self._pnl: Floats = np.empty(0)
        self._latest: tuple[Dates, Floats] | None = None
        self.kept = 1.0
        """The share of its calibration that applies to the position last compared."""

    def compare(self, dates: Dates, pnl: Floats) -> None:
        """See how similar today's position is. `pnl` is what it would have made on the `dates`."""
        places = np.searchsorted(dates, self._dates).clip(max=len(dates) - 1)
        shared = dates[places] == self._dates if len(dates) else np.zeros(len(places), bool)
        days = int(shared.sum())
        similar = 1.0
        if days >= _FEWEST_DAYS:
            similar = similarity(self._pnl[shared], pnl[places[shared]])
        self.kept = round(max(similar, 0.0) ** _FADE, 12)  # a book that has not changed keeps all
        is_outdated = similar < _CHANGED or days < min(_STILL_SHARED, len(dates) // 2 + 1)
        self._latest = (dates, pnl) if is_outdated and pnl.any() else None

    def follow(self) -> float:
        """Move to the position last compared, if it has changed or the reference has grown old.

        Returns the share of its calibration that the book keeps from now on.
        """
        if self._latest is None:
            return 1.0
        self._dates, self._pnl = self._latest
        self._latest = None
        return self.kept

    def dump(self) -> SavedReferenceBook:
        return {"days": self._dates.astype(np.intp), "pnl": self._pnl}

    def load(self, state: SavedReferenceBook) -> None:
        self._dates, self._pnl = state["days"].astype("datetime64[D]"), state["pnl"]
