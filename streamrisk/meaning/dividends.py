"""Signs that some dividends do not belong with the prices that they are added to."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Dates, Floats
from streamrisk.errors import InputError, some_of
from streamrisk.market.dividends import IgnoredDividend
from streamrisk.market.moves import moves
from streamrisk.market.quotes import no_memory
from streamrisk.market.risk_factors import Dividends, RiskFactors, Splits
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.kinds import Instruments, describe, risk_factor

_PAYING_KINDS = ("price", "difference")
_LEAST_RETURNS = 20
_SURE_OF_ONE, _SURE_OF_ALL = 3.5, 3.0  # in standard errors


def pays_dividends(instrument: Instrument) -> bool:
    return instrument.kind in _PAYING_KINDS


def why_none(symbol: str, instrument: Instrument) -> str:
    """Say why an instrument that does not pay dividends was not to be given one."""
    return f'{symbol} has kind = "{instrument.kind}", which pays no dividends'


def refuse_beside_returns(dividends: Dividends, from_returns: Collection[str]) -> None:
    if both := sorted(dividends.keys() & {*from_returns}):
        raise InputError(
            f"returns give {some_of(both)} no price to hold a dividend against; give prices, or "
            "total returns and no dividends"
        )


class _Excess(NamedTuple):
    """The sums of a regression of total returns on dividend yields, over some ex-dates.

    Its slope is near 0 if prices fall by their dividends, and near 1 if they are already adjusted.
    Both are in standard deviations of a day's return.
    """

    products: float
    squares: float

    def is_adjusted(self, standard_errors: float) -> bool:
        return self.products > max(self.squares / 2, standard_errors * self.squares**0.5)


def doubts(
    dividends: Dividends,
    prices: Mapping[str, tuple[Dates, Floats]],
    splits: Splits,
    instruments: Instruments,
    known_as_adjusted: Collection[str] = (),
) -> list[str]:
    """Warn of dividends that are too large for their prices, or that those already include."""
    ignored: list[IgnoredDividend] = []
    warnings, excesses = [], {}
    for symbol in sorted(dividends.keys() & prices.keys()):
        if not pays_dividends(describe(symbol, instruments)):
            continue
        dates, quotes = prices[symbol]
        factor = [risk_factor(symbol, instruments)]
        total, plain = (
            moves(factors, no_memory(1), dates, quotes[:, None], is_book=False)
            for factors in (
                RiskFactors(factor, splits, dividends=dividends),
                RiskFactors(factor, splits),
            )
        )
        ignored += total.ignored_dividends
        excesses[symbol] = _excess(total.realised[1:, 0], plain.realised[1:, 0])
    if ignored:
        first, *others = ignored
        whose = some_of(dict.fromkeys(each.symbol for each in others))
        more = f" The same goes for {len(others):,} more, of {whose}." if others else ""
        warnings.append(f"{first.symbol}: {first.in_words()}.{more}")
    if named := sorted(dividends.keys() & {*known_as_adjusted}):
        warnings.append(
            f"The prices of {some_of(named)} are adjusted closes, so their dividends count twice. "
            "Give the plain closes, as with --column price=Close, or give no dividends."
        )
    excesses = {s: each for s, each in excesses.items() if s not in named and each.squares}
    adjusted = [symbol for symbol, each in excesses.items() if each.is_adjusted(_SURE_OF_ONE)]
    if excesses and _Excess(*np.sum([*excesses.values()], axis=0)).is_adjusted(_SURE_OF_ALL):
        adjusted = [symbol for symbol, each in excesses.items() if each.is_adjusted(0)]
    if adjusted:
        warnings.append(
            f"The prices of {some_of(adjusted)} do not fall by their dividends on the ex-dates. "
            "If they are adjusted closes, the dividends count twice: give the plain closes, or no "
            "dividends. Otherwise check the dividends' dates and unit."
        )
    return warnings


def _excess(total: Floats, plain: Floats) -> _Excess:
    yields = total - plain
    ordinary = plain[yields == 0]
    if len(ordinary) < _LEAST_RETURNS or not (variance := float(np.mean(ordinary**2))):
        return _Excess(0.0, 0.0)
    return _Excess(float(yields @ total) / variance, float(yields @ yields) / variance)
