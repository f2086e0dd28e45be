"""A model between two closes: each factor as it is now, joined to the others as it was before."""

from dataclasses import replace

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.models.distributions import ClosedForm, Distribution, MappedFund
from streamrisk.models.protocol import RiskModel
from streamrisk.models.simulation.scenarios import ListedScenarios, TabulatedScenarios


class OldDependence:
    """Says how some factors may move tomorrow, by `new`'s margins and `old`'s dependence.

    The two are one model at two closes, with no refit between them.
    """

    def __init__(self, old: RiskModel, new: RiskModel) -> None:
        self._old, self._new = old, new

    def next_day(self, sensitivities: Floats) -> Distribution:
        old, new = self._old.next_day(sensitivities), self._new.next_day(sensitivities)
        if isinstance(old, TabulatedScenarios) and isinstance(new, TabulatedScenarios):
            # Scenarios are turned towards the book's loss. Turn both alike, so their noise cancels.
            growth = _ratios(new.summary.volatilities, old.summary.volatilities)
            old = self._old.next_day(sensitivities * growth)
        return _joined(old, new)


def _joined(old: Distribution, new: Distribution) -> Distribution:
    match old, new:
        case ClosedForm(), ClosedForm():
            return replace(new, covariance=_with_correlation_of(old.covariance, new.covariance))
        case TabulatedScenarios(), TabulatedScenarios():
            return replace(old, knot_moves=new.knot_moves, summary=new.summary)
        case ListedScenarios(), ListedScenarios():
            return replace(old, rows=_with_ranks_of(old.rows, new.rows), summary=new.summary)
        case MappedFund(), MappedFund():
            return replace(new, components=_joined(old.components, new.components))
    raise TypeError("the two distributions are not of one model")


def _with_correlation_of(old: Floats, new: Floats) -> Floats:
    """Rescale one covariance to the variances of another. A factor that had none is independent.

    >>> _with_correlation_of(np.array([[1.0, 0.5], [0.5, 1.0]]), np.diag([4.0, 9.0]))
    array([[4., 3.],
           [3., 9.]])
    """
    growth = np.sqrt(_ratios(np.diag(new), np.diag(old)))
    covariance = old * np.outer(growth, growth)
    np.fill_diagonal(covariance, np.diag(new))
    return np.asarray(covariance)


def _with_ranks_of(old: Floats, new: Floats) -> Floats:
    """Put each factor's new moves in the order of its old ones. Ranks are the copula of history.

    >>> _with_ranks_of(np.array([[3.0], [1.0], [2.0]]), np.array([[10.0], [20.0], [30.0]])).T
    array([[30., 10., 20.]])
    """
    ordered = np.sort(new, axis=0)
    if len(new) != len(old):  # the window is still filling, or has passed over a day
        ordered = np.quantile(new, np.linspace(0, 1, len(old)), axis=0)
    rows = np.empty_like(old)
    np.put_along_axis(rows, np.argsort(old, axis=0, kind="stable"), ordered, axis=0)
    return rows


def _ratios(new: Floats, old: Floats) -> Floats:
    return np.asarray(np.divide(new, old, out=np.ones_like(new), where=old > 0))
