"""Which instruments carry a forecast's risk, and which made a loss."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.engine.records import Cause, ContributionRecord, Day
from streamrisk.market.risk_factors import RiskFactors
from streamrisk.measures.forecast import Forecast
from streamrisk.pricing.book import Book

MAX_CAUSES = 10


@dataclass(frozen=True, eq=False)
class Realised:
    """A day's moves, and what they made on each line of the book that was held."""

    book: Book
    factors: RiskFactors
    moves: Floats
    profits: Floats

    @property
    def pnl(self) -> float:
        return float(self.profits.sum())

    def causes(self, forecast: Forecast) -> list[Cause]:
        """List the lines that lost most, each with the move of its main risk factor."""
        worst = np.argsort(self.profits)[:MAX_CAUSES].tolist()
        return [self._cause(line, forecast) for line in worst if self.profits[line] < 0]

    def _cause(self, line: int, forecast: Forecast) -> Cause:
        factor = self.book.main_factor(line, self.moves)
        move, volatility = float(self.moves[factor]), float(forecast.volatilities[factor])
        is_own_return = factor == line and not self.factors.is_absolute[factor]
        return Cause(
            symbol=self.book.symbols[line],
            loss=float(-self.profits[line]),
            log_return=move if is_own_return else None,
            deviations=move / volatility if volatility else None,
        )


def explain(day: Day, model: str, forecast: Forecast, book: Book, levels: Sequence[float]) -> None:
    """Put the makings of the first model's forecast on record."""
    day.deviation = float(forecast.deviation)
    errors = _to_two_digits(np.array([forecast.var_part_errors, forecast.es_part_errors]))
    parts = np.stack([forecast.var_parts, forecast.es_parts, *errors], axis=2)
    symbols = book.symbols
    if not book.linear:  # an option's underlying is a line of the book, even if none of it is held
        is_held = book.units[: len(symbols)] != 0
        parts, symbols = parts[:, is_held], tuple(compress(symbols, is_held))
    day.contributions += [
        ContributionRecord(model, day.date, level, dict(zip(symbols, row, strict=True)))
        for level, row in zip(levels, parts.tolist(), strict=True)
    ]


def _to_two_digits(errors: Floats) -> Floats:
    """Round standard errors, whose further digits say nothing and would fill the store.

    >>> _to_two_digits(np.array([1234.5, 0.012345, 0.0])).tolist()
    [1200.0, 0.012, 0.0]
    """
    exponents = np.floor(np.log10(np.maximum(errors, 1e-20))) - 1
    # Only whole powers of ten are exact, and so give numbers that are short in print.
    above, below = 10 ** np.maximum(exponents, 0), 10 ** np.maximum(-exponents, 0)
    return np.asarray(np.round(errors * below / above) * above / below)
