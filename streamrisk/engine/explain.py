"""Which instruments carry a forecast's risk, and which made a loss."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamrisk.arrays import Booleans, Floats
from streamrisk.engine.records import Cause, ContributionRecord, Day
from streamrisk.models.forecast import Forecast

MAX_CAUSES = 10


@dataclass(frozen=True, eq=False)
class Realised:
    """A day's outcome for each instrument."""

    symbols: Sequence[str]
    log_returns: Floats
    profits: Floats
    in_differences: Booleans
    """Those that have no return to speak of."""
    was_flat: bool

    @property
    def pnl(self) -> float:
        return float(self.profits.sum())

    def causes(self, forecast: Forecast) -> list[Cause]:
        losers = [i for i in np.argsort(self.profits)[:MAX_CAUSES] if self.profits[i] < 0]
        return [
            Cause(
                symbol=self.symbols[i],
                loss=float(-self.profits[i]),
                log_return=None if self.in_differences[i] else float(self.log_returns[i]),
                deviations=float(self.log_returns[i] / volatility) if volatility else None,
            )
            for i, volatility in zip(losers, forecast.volatilities[losers], strict=True)
        ]


def explain(
    day: Day, model: str, forecast: Forecast, symbols: Sequence[str], levels: Sequence[float]
) -> None:
    """Put the makings of the first model's forecast on record."""
    day.deviation = float(forecast.deviation)
    parts = np.stack([forecast.var_parts, forecast.es_parts], axis=2).tolist()
    day.contributions += [
        ContributionRecord(model, day.date, level, dict(zip(symbols, row, strict=True)))
        for level, row in zip(levels, parts, strict=True)
    ]
