"""Historical simulation: today's position, revalued on each of the last `window` days."""

from collections.abc import Sequence

import numpy as np

from streamrisk.arrays import Floats, Integers
from streamrisk.config.models import HistoricalSpec
from streamrisk.market.positions import revalue
from streamrisk.models.covariance.closed_form import with_moments
from streamrisk.models.forecast import Forecast, sample_forecast
from streamrisk.models.moments import fill_in, informative_days, repair, second_moments
from streamrisk.models.protocol import Caveat, Fit
from streamrisk.saved_state import SavedHistorical


class Historical:
    """A return that was not observed is replaced by its regression on that day's other returns.

    Days on which most of the position had no return are passed over.
    """

    def __init__(
        self, spec: HistoricalSpec, symbols: Sequence[str], rates: Integers | None = None
    ) -> None:
        self._window, self._rates = spec.window, rates
        self._returns = np.empty((0, len(symbols)))
        self._observed = np.empty((0, len(symbols)), bool)

    def fit(self, returns: Floats, exposures: Floats | None = None) -> Fit:
        days = returns[np.isfinite(returns).any(axis=1)][-self._window :]
        self._returns, caveats = filled_in(days)
        self._observed = np.isfinite(days) if len(days) else np.ones_like(self._returns, bool)
        return Fit(caveats=caveats)

    def update(self, returns: Floats) -> None:
        if not (observed := np.isfinite(returns)).any():
            return
        if not observed.all():
            returns = fill_in(returns, self._returns.T @ self._returns)[0]
        self._returns = np.vstack([self._returns, returns])[-self._window :]
        self._observed = np.vstack([self._observed, observed])[-self._window :]

    def _scenarios(self, exposures: Floats) -> Floats:
        if self._observed.all():
            return self._returns
        return self._returns[informative_days(self._returns, self._observed, exposures)]

    def forecast(self, exposures: Floats, levels: Sequence[float]) -> Forecast:
        returns = self._scenarios(exposures)
        losses = -revalue(exposures, returns, self._rates)
        forecast = sample_forecast(losses.sum(axis=1)[None], levels, lambda days: losses[days].T)
        return with_moments(forecast, returns.T @ returns / len(returns))

    def simulate(
        self, exposures: Floats, days: int, count: int, random: np.random.Generator
    ) -> Floats:
        """Days are drawn from the window independently."""
        losses = -revalue(exposures, self._scenarios(exposures), self._rates).sum(axis=1)
        return np.asarray(random.choice(losses, (days, count)).sum(axis=0))

    def dump(self) -> SavedHistorical:
        return {"returns": self._returns, "observed": self._observed}

    def load(self, state: SavedHistorical) -> None:
        self._returns, self._observed = state["returns"], state["observed"]


def filled_in(returns: Floats) -> tuple[Floats, tuple[Caveat, ...]]:
    """The days that have a return, or else one day of zeros, with their gaps filled."""
    days = returns[np.isfinite(returns).any(axis=1)]
    if not len(days):
        days = np.zeros((1, returns.shape[1]))
    moments, caveats = moments_despite_gaps(days)
    for t in np.flatnonzero(np.isnan(days).any(axis=1)):
        days[t] = fill_in(days[t], moments)[0]
    return days, caveats


def moments_despite_gaps(returns: Floats) -> tuple[Floats, tuple[Caveat, ...]]:
    moments = second_moments(returns)
    if np.isfinite(returns).all():
        return moments, ()
    moments, repaired = repair(moments)
    caveat = Caveat(
        "repaired_matrix", "the covariance of series with gaps was made positive definite"
    )
    return moments, (caveat,) if repaired else ()
