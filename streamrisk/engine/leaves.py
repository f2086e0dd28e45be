"""What a parent's leaves and children hold at a close."""

import datetime as dt

from streamrisk.engine import expiry
from streamrisk.engine.netting import Netting
from streamrisk.engine.portfolio import Portfolio
from streamrisk.market.positions import NetPosition, Position
from streamrisk.market.prices import PriceSource


class Leaves:
    """The positions beneath one portfolio. One that has no children has none."""

    def __init__(self, portfolio: Portfolio) -> None:
        self._portfolio = portfolio
        splits = portfolio.splits if portfolio.leaves else {}
        self._netting = Netting(portfolio.options.instruments, splits)

    def settled(self, position: Position, close: dt.date, source: PriceSource) -> Position:
        """Sum them again, if their quantities could not be counted without prices."""
        if not (isinstance(position, NetPosition) and position.is_provisional):
            return position
        return self._netting.add(self._at(close, source).values(), position.since)

    def by_child(self, close: dt.date, source: PriceSource) -> dict[str, NetPosition]:
        leaves = self._at(close, source)
        return {
            name: self._netting.add((leaves[leaf] for leaf in its if leaf in leaves), close)
            for name, (its, _) in sorted(self._portfolio.options.children.items())
        }

    def _at(self, close: dt.date, source: PriceSource) -> dict[str, Position]:
        leaves, instruments = self._portfolio.leaves_at(close), self._portfolio.options.instruments
        dated = self._netting.with_dated_shares(leaves.values(), source, close)
        live = (expiry.unexpired(position, instruments, close) for position in dated)
        return dict(zip(leaves, live, strict=True))
