"""Moves along paths, for margins with a constant mean and a GJR or GARCH(1,1) variance."""

from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Floats, Singles, kernel
from streamrisk.models.margins.margins import Margins, Recent
from streamrisk.models.simulation import tables


class GarchTerms(NamedTuple):
    """Each factor's terms in h ← ω + (α of a rise, or of a fall) × e² + βh, and where it starts."""

    means: Singles
    variances: Singles
    omegas: Singles
    of_rises: Singles
    of_falls: Singles
    betas: Singles

    @classmethod
    def of(cls, margins: Margins) -> "GarchTerms":
        """Read the terms off the margins' own step, which is linear in e² and in h.

        So they are also right for a factor that has no estimate, and stands in with an EWMA.
        """
        means, variances = margins.means, margins.variances
        unit: Floats = np.where(variances > 0, variances, 1.0)
        shocks = np.outer([0, 1, -1, 0], np.sqrt(unit))
        before = np.outer([0, 0, 0, 1], unit)[..., None]
        probes = Recent(before[..., :0], np.zeros_like(before), before)
        omegas, *others = margins.advanced(probes, means + shocks).variances[..., 0]
        slopes = (np.array(others) - omegas) / unit
        return cls(*np.array([means, variances, omegas, *slopes], np.float32))


@kernel
def to_moves(x: Singles, residuals: Singles, terms: GarchTerms, bounds: Singles) -> None:
    """Turn a copula's variates of shape (days, factors, paths) into moves, in place.

    `residuals` tabulates each factor's standardised residual. `bounds` has the lowest move of
    each factor, and the highest.
    """
    days, factors, paths = x.shape
    h, z = np.empty(paths, np.float32), np.empty(paths, np.float32)
    cells, parts = np.empty(paths, np.uint32), np.empty(paths, np.float32)
    for i in range(factors):
        mean, omega, beta = terms.means[i], terms.omegas[i], terms.betas[i]
        of_rise, of_fall = terms.of_rises[i], terms.of_falls[i]
        lowest, highest, table = bounds[0, i], bounds[1, i], residuals[i]
        h[:] = terms.variances[i]
        for d in range(days):
            row = x[d, i]
            tables.read_one(table, row, z, cells, parts)
            for p in range(paths):
                move = mean + np.sqrt(h[p]) * z[p]
                move = lowest if move < lowest else move
                move = highest if move > highest else move
                e = move - mean
                h[p] = omega + (of_fall if e < 0 else of_rise) * e * e + beta * h[p]
                row[p] = move
