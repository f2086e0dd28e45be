"""What Archimedean copulas share: C(u) = ψ(Σ φ(uᵢ)), where φ is the inverse of ψ."""

from abc import ABC, abstractmethod

import numpy as np

from streamrisk.arrays import Floats


class Archimedean(ABC):
    """A `ParametricFamily` with one parameter, in any dimension d.

    A subclass gives its generator ψ and what follows from it. The work is done in logs, since the
    derivative ψ⁽ᵈ⁾ soon overflows.
    """

    def log_density(self, u: Floats, theta: Floats) -> Floats:
        """Give ln c = ln |ψ⁽ᵈ⁾(Σ φ(uᵢ))| + Σ ln |φ′(uᵢ)|, over the d series observed that day."""
        values, log_slopes = self.phi(u, theta[0])
        total, present = np.nansum(values, axis=1), np.isfinite(u).sum(axis=1)
        density = np.zeros(len(u))
        for d in np.unique(present[present > 1]).tolist():
            days = present == d
            density[days] = self.log_psi_derivative(total[days], d, theta[0])
        return np.asarray(np.where(present > 1, density + np.nansum(log_slopes, axis=1), 0.0))

    def draw(self, uniforms: Floats, theta: Floats) -> Floats:
        """Draw uᵢ = ψ(Eᵢ / V), where ψ is the Laplace transform of V (Marshall and Olkin, 1988)."""
        frailty = self.frailty(uniforms[0], uniforms[1], theta[0])
        return self.psi(-np.log(uniforms[2:]) / frailty, theta[0])

    @abstractmethod
    def psi(self, t: Floats, theta: float) -> Floats: ...

    @abstractmethod
    def phi(self, u: Floats, theta: float) -> tuple[Floats, Floats]:
        """Give φ(u) and ln |φ′(u)|."""

    @abstractmethod
    def log_psi_derivative(self, t: Floats, d: int, theta: float) -> Floats:
        """Give ln |ψ⁽ᵈ⁾(t)|."""

    @abstractmethod
    def frailty(self, first: Floats, second: Floats, theta: float) -> Floats:
        """Make V from two independent uniforms."""


def log_polynomial(log_coefficients: Floats, log_x: Floats) -> Floats:
    """Give ln Σₖ cₖ xᵏ, for k from 1 and positive c."""
    terms = log_coefficients + np.arange(1, len(log_coefficients) + 1) * log_x[:, None]
    largest = terms.max(axis=1)
    return np.asarray(largest + np.log(np.exp(terms - largest[:, None]).sum(axis=1)))


def log_one_minus_exp(x: Floats) -> Floats:
    """Give ln(1 − eˣ) for x < 0, accurately at both ends (Mächler, 2012)."""
    near, far = np.maximum(x, -1), np.minimum(x, -1)
    return np.asarray(np.where(x > -1, np.log(-np.expm1(near)), np.log1p(-np.exp(far))))
