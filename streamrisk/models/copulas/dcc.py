"""An elliptical copula whose correlation follows one of the `dynamics`, or stands still."""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import Self

import numpy as np
from scipy.special import ndtri

from streamrisk.arrays import Floats, Integers, Singles
from streamrisk.config.models import CopulaSpec
from streamrisk.models.copulas import dcc_likelihood, targets
from streamrisk.models.copulas.dynamics import DYNAMICS, CorrelationState
from streamrisk.models.copulas.elliptical import FAMILIES, EllipticalFamily
from streamrisk.models.copulas.protocol import kept_instead
from streamrisk.models.copulas.tilted_day import tilted_variates
from streamrisk.models.copulas.tilted_paths import tilted_paths
from streamrisk.models.estimation.fit import Caveat, EllipticalEstimate, Estimate, ModelError
from streamrisk.models.estimation.moments import (
    AS_ONE,
    average_correlation,
    distinct,
    repair,
    second_moments,
    to_correlation,
)
from streamrisk.models.estimation.optimise import maximise, with_numerical_gradients
from streamrisk.models.estimation.sandwich import standard_errors
from streamrisk.models.simulation import sobol
from streamrisk.models.simulation.scenarios import Variates
from streamrisk.saved_state import SavedDcc


class Dcc:
    """A Gaussian or t `Copula`, with a dynamic conditional correlation (DCC) or a constant one.

    A model of standardised residuals, which has no PIT values, gives a `family` of its own. It
    calls `refitted_to` and `take_in` in place of `refitted` and `update`.
    """

    def __init__(
        self,
        spec: CopulaSpec,
        symbols: Sequence[str],
        family: EllipticalFamily | None = None,
        *,
        as_if_static: bool = False,
    ) -> None:
        """Make one that has yet to be fitted.

        Engle's Q̄ is a sample moment. With `as_if_static` it is the static copula's estimate, so
        that the static likelihood nests in the dynamic one.
        """
        self._spec, self._symbols = spec, symbols
        self._by_likelihood = as_if_static or spec.dynamics == "static"
        self._family = family or FAMILIES[spec.copula]
        self._dynamics = DYNAMICS[spec.dynamics]
        self._shape_from = len(self._dynamics.names)
        self._parameters = np.array([*[0.0] * self._shape_from, *self._family.start])
        """The parameters of the dynamics, followed by the family's shape."""
        self._estimated = False
        identity = np.eye(len(symbols))
        self._now = self._dynamics.begin(identity)

    @property
    def correlation(self) -> Floats:
        return to_correlation(self._now.q)

    @property
    def shape(self) -> Floats:
        return self._parameters[self._shape_from :]

    @property
    def tails(self) -> tuple[float, float]:
        """The tail dependence at the average correlation.

        Of two series that move against each other, the second counts as flipped.
        """
        typical = np.array(average_correlation(self._now.q) or 0.0)
        typical = np.abs(typical) if len(self._symbols) == 2 else typical
        both = float(self._family.tail_dependence(typical, self.shape))
        return both, both

    @property
    def size(self) -> int:
        count = len(self._symbols)
        return len(self._parameters) + count * (count - 1) // 2

    def refitted(self, u: Floats) -> tuple[Self, EllipticalEstimate]:
        if len(self._symbols) == 1:
            return copy(self), EllipticalEstimate({})
        return self.refitted_to(ndtri(u))

    def refitted_to(self, normal_variates: Floats) -> tuple[Self, EllipticalEstimate]:
        """Do as `refitted` does, given Φ⁻¹(u) or standardised residuals."""
        new = copy(self)
        caveats, estimate = [], None
        try:
            estimate = new._estimate(normal_variates)
        except ModelError as error:
            caveats.append(kept_instead(error, self._estimated, "a constant correlation"))

        x = self._family.variates(normal_variates, new.shape)
        moments = self._target(x, new.shape)
        # A series that the window says nothing of keeps the dependence that it had.
        silent = np.diag(moments) == 0
        target, repaired = repair(np.where(silent | silent[:, None], self._now.target, moments))
        if repaired:
            caveats.append(Caveat("repaired_matrix", self._explain_repair(moments, len(x))))
        new._now = self._dynamics.begin(target)
        new.take_in(x)

        estimate = estimate or Estimate(self._describe(new._parameters))
        return new, EllipticalEstimate(
            estimate.parameters,
            estimate.log_likelihood,
            estimate.standard_errors,
            caveats=tuple(caveats),
            is_composite=len(target) > 2 and self._spec.estimator != "full",
            correlation=float(to_correlation(target)[0, 1]) if len(target) == 2 else None,
        )

    def _target(self, x: Floats, shape: Floats) -> Floats:
        if self._spec.estimator == "kendall":
            return targets.by_kendall(x)
        if self._by_likelihood and len(shape):
            return targets.by_t_likelihood(x, 1 / shape[0])
        return second_moments(x)

    def _estimate(self, normal_variates: Floats) -> Estimate | None:
        """Set the parameters by maximum likelihood.

        It gives None if all the series move as one, which leaves nothing to estimate.
        """
        moving = normal_variates[:, np.isfinite(normal_variates).any(axis=0)]
        if moving.shape[1] < min(2, len(self._symbols)):
            raise ModelError("fewer than two instruments moved in the window")
        sample = moving[:, distinct(moving)]
        if sample.shape[1] == 1 and (len(self._symbols) > 1 or not len(self.shape)):
            return None
        terms = self._terms(sample)
        region = self._dynamics.region + self._family.region
        if not len(self._parameters):
            return Estimate({}, float(terms(self._parameters).sum()))
        likelihood = with_numerical_gradients(terms, region)
        optimum = maximise(
            likelihood,
            region,
            self._parameters if self._estimated else None,
            lambda: [np.array([*start, *self._family.start]) for start in self._dynamics.starts],
            lambda found: self._dynamics.is_doubtful(found[: self._shape_from]),
        )
        best = optimum.parameters
        self._parameters, self._estimated = best, True
        return Estimate(
            self._describe(best),
            optimum.log_likelihood,
            standard_errors=lambda: standard_errors(
                likelihood, region, best, self._describe, days=len(terms(best))
            ),
        )

    def _terms(self, sample: Floats) -> dcc_likelihood.Terms:
        estimator = self._spec.estimator if sample.shape[1] > 1 else "full"
        if self._spec.dynamics == "dcc" and estimator == "full":
            return dcc_likelihood.full(self._family, sample, self._target)
        if self._spec.dynamics == "dcc":
            return dcc_likelihood.composite(self._family, sample)
        by_ranks: dict[bytes, Floats] = {}  # which no parameter changes

        def path(parameters: Floats, x: Floats) -> Floats:
            if estimator != "kendall":
                target = self._target(x, parameters[self._shape_from :])
            elif (key := np.sign(x).tobytes()) in by_ranks:
                target = by_ranks[key]
            else:
                target = by_ranks[key] = targets.by_kendall(x)
            return self._dynamics.path(parameters[: self._shape_from], repair(target)[0], x)

        return dcc_likelihood.general(self._family, sample, path, in_pairs=estimator != "full")

    def _describe(self, parameters: Floats) -> dict[str, float]:
        named = zip(self._dynamics.names, parameters.tolist(), strict=False)
        return dict(named) | self._family.describe(parameters[self._shape_from :])

    def _explain_repair(self, moments: Floats, days: int) -> str:
        apart = np.abs(to_correlation(moments) - np.eye(len(moments)))
        i, j = divmod(int(np.argmax(apart)), len(apart))
        if apart[i, j] > AS_ONE:
            cause = f"{self._symbols[i]} and {self._symbols[j]} move as one"
        elif days <= len(moments):
            cause = f"there are {len(moments)} instruments and only {days} days"
        elif self._spec.estimator == "kendall":
            cause = "the pairs' values of Kendall's tau do not fit together"
        else:
            cause = "some series have gaps, or are combinations of others"
        return f"the correlation matrix was made positive definite: {cause}"

    def update(self, u: Floats) -> None:
        self.take_in(self._family.variates(ndtri(u), self.shape)[None])

    def take_in(self, x: Floats) -> None:
        """Move the correlation on by variates of shape (days, factors)."""
        self._now = self._dynamics.take_in(self._parameters[: self._shape_from], self._now, x)

    def log_density(self, u: Floats) -> Floats:
        x = self._family.variates(ndtri(u), self.shape)
        found = np.zeros(len(u))
        patterns, which = np.unique(np.isfinite(x), axis=0, return_inverse=True)
        for k, seen in enumerate(patterns):
            if seen.sum() > 1:
                part = x[np.ix_(which == k, seen)]
                among = self.correlation[np.ix_(seen, seen)]
                found[which == k] = dcc_likelihood.log_density(
                    self._family, part, among[None], self.shape
                )
        return found

    def variate_cdf(self, variates: Floats) -> Floats:
        return self._family.cdf(variates, self.shape)

    def sample(self, scenarios: int, sensitivities: Floats) -> Variates:
        root = np.asarray(np.linalg.cholesky(self.correlation), float)
        turned_root = sobol.rotate_towards(root, sensitivities).astype(np.float32)
        extra, normals = sobol.normal_points(len(turned_root), scenarios)
        radii = self._family.radii(extra, self.shape)

        def variates(some: slice | Integers) -> Singles:
            points = normals[:, some] if isinstance(some, slice) else normals.take(some, axis=1)
            found: Singles = turned_root @ points
            if radii is not None:
                found *= radii[some]
            return found

        return variates

    def tilted_sample(self, scenarios: int, losses: Floats) -> tuple[Variates, Floats]:
        """Draw tomorrow's variates mostly where a book loses, and give their weights.

        `losses` are roughly the book's for one unit of each variate.
        """
        return tilted_variates(self._family, self.shape, self.correlation, scenarios, losses)

    def tilted_paths(
        self, days: int, count: int, losses: Floats
    ) -> tuple[Iterator[Singles], Floats] | None:
        """Do the same for paths, in batches. Only Engle's dynamics and static ones can."""
        if self._spec.dynamics not in ("dcc", "static"):
            return None
        a, b = self._parameters[: self._shape_from].tolist() or (0.0, 1.0)
        return tilted_paths(self._family, self.shape, self._now, (a, b), losses, days, count)

    def paths(self, days: int, count: int, random: np.random.Generator) -> Iterator[Floats]:
        matrices = self._dynamics.paths(self._parameters[: self._shape_from], self._now, count)
        for _ in range(days):
            vectors, diagonal = matrices.draw(random)
            x = vectors / np.sqrt(diagonal)
            radii = self._family.radii(random.standard_normal(count, np.float32), self.shape)
            if radii is not None:
                x = x * radii[:, None]
            yield x
            matrices.push(x)

    def dump(self) -> SavedDcc:
        return {
            "parameters": self._parameters,
            "estimated": self._estimated,
            "target": self._now.target,
            "q": self._now.q,
            "memory": self._now.memory,
        }

    def load(self, state: SavedDcc) -> None:
        self._parameters, self._estimated = state["parameters"], state["estimated"]
        self._now = CorrelationState(target=state["target"], q=state["q"], memory=state["memory"])
