"""A parent's position, which is the sum of the positions of its leaves."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from streamrisk.market.positions import NetPosition, Position, Weights
from streamrisk.market.prices import PriceSource, PriceTable
from streamrisk.market.risk_factors import Splits
from streamrisk.pricing.kinds import Instruments, describe, series_needed

ROUNDING = 1e-13
"""The share of a line's gross size below which its net size is only an error of rounding."""


class Netting:
    """Adds up positions. Weights become amounts of money, and quantities stay quantities.

    >>> from streamrisk.market.positions import Quantities
    >>> june = dt.date(2020, 6, 1)
    >>> fund = Weights({"AAPL": 0.5, "SPX": 0.5}, value=1000.0)
    >>> desk = Quantities({"AAPL": -40.0}, shares_of=dt.date(2020, 9, 1))
    >>> net = Netting({}, {"AAPL": [(dt.date(2020, 8, 31), 4.0)]}).add([fund, desk], june)
    >>> net.amounts, net.sizes  # the quantities are in the shares before any split
    ({'AAPL': 500.0, 'SPX': 500.0}, {'AAPL': -10.0})
    """

    def __init__(self, instruments: Instruments, splits: Splits) -> None:
        self._instruments = instruments
        self._splits = {
            symbol: dated
            for symbol, dated in splits.items()
            if (quotation := describe(symbol, instruments).quotation) and quotation.can_split
        }
        self._first_closes: dict[tuple[dt.date, frozenset[str]], dt.date] = {}

    def over_time(
        self, leaves: Mapping[str, Sequence[Position]], start: dt.date
    ) -> tuple[Position, ...]:
        """Give the sum that is in force on `start`, and on each later date that a leaf trades.

        Quantities in the settings count the shares of the day until their own book has begun, which
        may be after its parent. So the sum is also taken again when one of them splits.
        """
        trades: dict[dt.date, dict[str, Position]] = defaultdict(dict)
        for leaf, positions in leaves.items():
            for position in positions:
                trades[max(position.since, start)][leaf] = position
        in_force: dict[str, Position] = {}
        sums = []
        splitting: dict[dt.date, set[str]] = defaultdict(set)
        for symbol, dated in self._splits.items():
            for date, _ in dated:
                if date > start:
                    splitting[date].add(symbol)
        for date in sorted(trades.keys() | splitting.keys()):
            if date in trades:
                in_force |= trades[date]
                since = max(position.since for position in trades[date].values())
                sums.append(self.add(in_force.values(), since))
            elif any(
                splitting[date] & position.symbols and self._has_undated_shares(position)
                for position in in_force.values()
            ):
                sums.append(self.add(in_force.values(), date))
        return tuple(sums)

    def add(self, positions: Iterable[Position], since: dt.date) -> NetPosition:
        """Add up some positions. Their order changes no digit."""
        amounts: dict[str, list[float]] = defaultdict(list)
        quantities: dict[str, list[float]] = defaultdict(list)
        values, has_undated_shares = [], False
        for position in positions:
            if isinstance(position, Weights):
                values.append(position.value)
                for symbol, weight in position.sizes.items():
                    amounts[symbol].append(position.value * weight)
                continue
            has_undated_shares |= self._has_undated_shares(position)
            for symbol, quantity in position.sizes.items():
                shares = 1.0
                if symbol in self._splits:
                    shares = self._shares(symbol, position.shares_of or position.since)
                quantities[symbol].append(quantity / shares)
        net = NetPosition(
            _net(quantities),
            since,
            shares_of=dt.date.min,
            amounts=_net(amounts),
            value=math.fsum(values),
            is_provisional=has_undated_shares,
        )
        if series_needed(net.symbols, self._instruments):
            return net
        # Leaves that cancel out altogether still give their parent its days.
        return replace(net, offset=frozenset({*net.sizes, *net.amounts}))

    def _shares(self, symbol: str, date: dt.date) -> float:
        """Say what one share has become by a date."""
        return math.prod(ratio for first, ratio in self._splits[symbol] if first <= date)

    def _has_undated_shares(self, position: Position) -> bool:
        """Say whether the date of a position's shares matters, and has yet to be found."""
        if isinstance(position, Weights) or position.shares_of:
            return False
        return any(symbol in self._splits for symbol in position.sizes)

    def with_dated_shares(
        self, positions: Collection[Position], source: PriceSource, close: dt.date
    ) -> list[Position]:
        """Date the shares of the quantities in the settings, where a split makes that matter.

        They count the shares of the close at which their own portfolio took them up.
        """
        undated = {(p.since, p.symbols) for p in positions if self._has_undated_shares(p)}
        if unknown := undated - self._first_closes.keys():
            earliest = min(since for since, _ in unknown)
            symbols = {symbol for _, held in unknown for symbol in held}
            eve = None if earliest == dt.date.min else earliest - dt.timedelta(days=1)
            table = source.after(series_needed(symbols, self._instruments), eve)
            for since, held in unknown:
                first = _first_close(table, series_needed(held, self._instruments), since)
                if first <= close:
                    self._first_closes[since, held] = first
        return [
            replace(each, shares_of=self._first_closes.get((each.since, each.symbols), close))
            if self._has_undated_shares(each)
            else each
            for each in positions
        ]


def _first_close(table: PriceTable, series: Sequence[str], since: dt.date) -> dt.date:
    """Give the first close of a position in the settings, or `date.max` if it has had none.

    An opening position waits until all of it has had a price. A later one needs any price.
    """
    columns = [table.symbols.index(symbol) for symbol in series]
    quoted = np.isfinite(table.prices[:, columns])
    if since == dt.date.min:
        can_close = np.logical_or.accumulate(quoted, axis=0).all(axis=1)
    else:
        can_close = quoted.any(axis=1) & (table.dates >= np.datetime64(since))
    first: dt.date = table.dates[can_close][0].item() if can_close.any() else dt.date.max
    return first


def _net(lots: Mapping[str, Sequence[float]]) -> dict[str, float]:
    """Sum each symbol's lots. One whose lots cancel out stays, with a size of zero."""
    sums = {}
    for symbol, sizes in sorted(lots.items()):
        if gross := math.fsum(map(abs, sizes)):
            net = math.fsum(sizes)
            sums[symbol] = net if abs(net) > ROUNDING * gross else 0.0
    return sums
