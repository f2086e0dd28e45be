"""Estimates the matrix A of a vector autoregression rₜ = A rₜ₋₁ + eₜ, shrunk towards zero.

Each factor has a ridge regression of its own, on the days on which it moved. A ridge is the
posterior mean if the slopes are normal around zero, so the window itself can choose the penalty:
it is the one with the highest marginal likelihood (empirical Bayes). Without evidence of a lag,
the penalty is infinite and the factor's row of A is exactly zero.
"""

from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Booleans, Floats
from streamrisk.config.models import MIN_RETURNS
from streamrisk.models.estimation import lead_lag
from streamrisk.models.estimation.filters import recurse

MOST_REGRESSORS = 20
_COMPONENTS = 10
_FALSE_LEADER = 0.01  # the chance that a book without lags is found to have a leader
_CAP = 12.0  # mean absolute moves, which is about nine standard deviations
_PENALTIES = np.geomspace(1e-5, 1e3, 161)  # for each day of the regression
_PRICE_OF_A_PENALTY = 1.0  # in log-likelihood, as for any parameter in Akaike's criterion
_MOST_PERSISTENT = 0.95
_DECAY, _STEADY_SHARE = 0.94, 0.1


class LagCoefficients(NamedTuple):
    """The matrix A = slopes @ loadings, kept as two thin ones so that a large book is cheap."""

    slopes: Floats
    """Each factor's move for one of each regressor, with shape (factors, regressors)."""
    loadings: Floats
    """Each regressor as a sum of the factors' moves, with shape (regressors, factors)."""
    caps: Floats
    """The most that each factor's move counts for, so that a bad tick foretells no crash."""

    @classmethod
    def zero(cls, factors: int) -> "LagCoefficients":
        return cls(np.zeros((factors, 0)), np.zeros((0, factors)), np.zeros(factors))

    def capped(self, moves: Floats) -> Floats:
        """Give moves as they count on the next day. A missing one foretells nothing."""
        return np.clip(np.nan_to_num(moves), -self.caps, self.caps)


def estimate(moves: Floats, in_window: Booleans) -> LagCoefficients:
    """Estimate A from moves of shape (days, factors), which are NaN where there was none.

    Each factor's regression explains those of its moves that are `in_window`. It leaves out a
    move that follows a holiday or a gap, which overlaps the others' moves of the day before.
    """
    is_seen = np.isfinite(moves)
    sizes = np.abs(np.nan_to_num(moves)).sum(axis=0) / np.maximum(is_seen.sum(axis=0), 1)
    per_size = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    scaled = np.clip(np.nan_to_num(moves) * per_size, -_CAP, _CAP)
    loadings = _regressors(scaled)
    # A move beyond the cap may be a split that nobody followed, which would flatten the slopes.
    regressors = np.where(np.abs(scaled) < _CAP, scaled, 0.0) @ loadings.T

    slopes = np.zeros(loadings.T.shape)
    for i in np.flatnonzero(sizes > 0):
        days = np.flatnonzero(is_seen[:, i] & in_window[:, i])
        is_usable = np.diff(days) == 1
        if is_usable.sum() >= MIN_RETURNS:
            own = scaled[days, i]
            x, y = regressors[days[:-1]], own[1:]
            weights = 1 / _deviations_after(own[:-1])
            slopes[i] = ridge((x * weights[:, None])[is_usable], (y * weights)[is_usable])

    # A mean that fed on itself would explode along the paths.
    persistence = np.abs(np.linalg.eigvals(loadings @ slopes)).max()
    slopes *= _MOST_PERSISTENT / max(persistence, _MOST_PERSISTENT)
    return LagCoefficients(slopes * sizes[:, None], loadings * per_size, _CAP * sizes)


def ridge(x: Floats, y: Floats) -> Floats:
    """Give (XᵀX + λI)⁻¹Xᵀy, for the λ with the highest marginal likelihood, or else zeros.

    With the eigenvalues d of XᵀX, and Xᵀy in its eigenvectors as c, that likelihood's log is
    −½ Σ log(1 + d/λ) − (n/2) log(1 − Σ c²/(d + λ) / yᵀy) above that of no slopes at all.
    """
    if not y.any():
        return np.zeros(x.shape[1])
    d, vectors = np.linalg.eigh(x.T @ x)
    c, penalties = y @ x @ vectors, len(y) * _PENALTIES[:, None]
    explained = (c * c / (d + penalties)).sum(axis=1) / (y @ y)
    gains = -np.log1p(d / penalties).sum(axis=1) / 2 - len(y) / 2 * np.log1p(-explained)
    if gains.max() <= _PRICE_OF_A_PENALTY:
        return np.zeros(x.shape[1])
    return np.asarray(vectors @ (c / (d + penalties[gains.argmax()])))


def _regressors(scaled: Floats) -> Floats:
    """Give the regressors' loadings: each factor by itself, unless there are too many.

    A large book has its first principal components, since it is a market that leads. They would
    miss one index future among hundreds of stocks, so factors that clearly lead are added.
    """
    factors = scaled.shape[1]
    each_alone = np.eye(factors)
    if factors <= MOST_REGRESSORS:
        return each_alone
    z = lead_lag.evened_out(scaled)
    components = np.linalg.eigh(z.T @ z)[1][:, -_COMPONENTS:].T
    strengths = np.abs(lead_lag.lag_scores(z, z)).max(axis=1)
    strongest = np.argsort(-strengths, kind="stable")[: MOST_REGRESSORS - _COMPONENTS]
    leads = strengths[strongest] > lead_lag.critical_score(_FALSE_LEADER, factors**2)
    return np.vstack([components, each_alone[strongest[leads]]])


def _deviations_after(moves: Floats) -> Floats:
    """Roughly forecast the deviation after each move, so that wild days do not decide the fit."""
    steady = float(np.mean(moves**2)) or 1.0
    moving = recurse(np.array([_DECAY]), (1 - _DECAY) * moves**2, steady)
    return np.sqrt((1 - _STEADY_SHARE) * moving / steady + _STEADY_SHARE)
