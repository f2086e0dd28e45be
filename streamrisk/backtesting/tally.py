"""All that the tests need to know of a series, in a size that hardly grows with it."""

from typing import NamedTuple

import numpy as np

from streamrisk.backtesting.counts import Counts
from streamrisk.backtesting.density import Pits
from streamrisk.backtesting.durations import Durations
from streamrisk.backtesting.dynamic_quantile import HitRegression
from streamrisk.backtesting.e_process import Wealth, es_evidence, var_evidence
from streamrisk.backtesting.series import Series
from streamrisk.backtesting.shortfall import Tail


class Tally(NamedTuple):
    """The sufficient statistics of a series at one level.

    Make one with `of`, `extend` it as more days are scored, and hand it to `score`.
    """

    level: float
    counts: Counts = Counts()
    durations: Durations = Durations()
    regression: HitRegression = HitRegression()
    tail: Tail = Tail()
    pits: Pits = Pits()
    var_wealth: Wealth = Wealth()
    es_wealth: Wealth | None = Wealth()
    """None once a day has come without an ES."""

    @classmethod
    def of(cls, series: Series, level: float) -> "Tally":
        # The kernels would be compiled again for each other type or layout of array.
        pnl, var = np.array(series.pnl, float), np.array(series.var, float)
        es = None if series.es is None else np.array(series.es, float)
        return cls(level).extend(Series(pnl, var, es, series.pit))

    def extend(self, series: Series) -> "Tally":
        """Give the tally with the days that follow added to it."""
        if not len(series):
            return self
        level, hits = self.level, series.hits
        es_wealth = None
        if self.es_wealth is not None and series.es is not None:
            es_wealth = self.es_wealth.extend(es_evidence(series, level), level)
        return Tally(
            level,
            self.counts.extend(hits),
            self.durations.extend(hits),
            self.regression.extend(series, level),
            self.tail.extend(series),
            self.pits.extend(series, level),
            self.var_wealth.extend(var_evidence(series, level), level),
            es_wealth,
        )
