"""Whether a fitted margin describes its own window well enough to be used.

An optimiser can converge on nonsense. Many unchanged prices let a t density collapse onto zero,
and one outlier sets a normal variance for the whole window. So the window's moves are counted
against the margin's own quantiles, as in a backtest.

No model is exactly right, and a long window would reject every one. A margin fails only if its
quantiles would still be wrong after being moved by `TOLERANCE`, and by more than chance explains.
"""

import numpy as np
from scipy.special import bdtr, bdtrc

from streamrisk.arrays import Floats, Integers, kernel
from streamrisk.config.models import CorrelationSpec, MarginSpec
from streamrisk.models.margins.innovations import INNOVATIONS

TOLERANCE = 1.5
"""The multiple by which a quantile's distance from the median may be too large or too small."""
SIGNIFICANCE = 1e-3
"""The significance level of each binomial test."""
MAX_REACH = 2.0
"""How many times the window's largest move the 1% quantile may be, on average."""
LOW_NU = 2.5
"""Below these degrees of freedom, a t density's 99% ES is 1.7 times its VaR or more."""

_TAILS = np.array([0.01, 0.05, 0.1])
_PROBABILITIES = np.concatenate([_TAILS, 1 - _TAILS, [0.5]])
_EXPECTED = np.concatenate([_TAILS, _TAILS, 2 * _TAILS])
_PLACES = [
    *(f"below its {tail:.0%} quantile" for tail in _TAILS),
    *(f"above its {1 - tail:.0%} quantile" for tail in _TAILS),
    *(f"outside its {tail:.0%} and {1 - tail:.0%} quantiles" for tail in _TAILS),
]
_FEWEST_LATEST_DAYS = 60
_MANY_ZEROS = 0.2


def find_fault(
    spec: MarginSpec, shape: Floats, moves: Floats, residuals: Floats, variances: Floats
) -> str | None:
    """Say what is wrong with a margin, in plain words, or give None if nothing is.

    `shape` is that of its innovations. `residuals` and `variances` are those that it gives for
    `moves`, and the variances end with tomorrow's.
    """
    deviations = np.sqrt(variances)
    z = residuals / deviations[:-1]
    quantiles = _quantiles_in_use(spec, shape, z)
    latest = max(len(z) // 4, _FEWEST_LATEST_DAYS)
    fault = (
        _wrong_rate(z, quantiles, f"the window's {len(z)} returns")
        or _wrong_rate(z[-latest:], quantiles, f"the latest {latest} returns")
        or _collapsed(z[moves != 0], quantiles)
        or _inflated(residuals, deviations, quantiles)
        or _tails_set_by_the_middle(spec, shape, z)
    )
    if fault and (zeros := np.mean(moves == 0)) >= _MANY_ZEROS:
        return f"{fault}; the price did not change on {zeros:.0%} of the days"
    return fault


def _quantiles_in_use(spec: MarginSpec, shape: Floats, z: Floats) -> Floats:
    """Give the quantiles that forecasts will use, at `_PROBABILITIES`.

    A density that is only a quasi-likelihood is not judged.
    """
    if spec.residuals != "parametric":
        ranks = np.arange(1, len(z) + 1)
        return np.asarray(np.interp(_PROBABILITIES * (len(z) + 1), ranks, np.sort(z)))
    # A correlation model takes only the variance, and gives it a distribution of its own.
    name = "normal" if isinstance(spec, CorrelationSpec) else spec.innovations
    return INNOVATIONS[name].quantile(_PROBABILITIES[:, None], shape[:, None])[:, 0]


def _wrong_rate(z: Floats, quantiles: Floats, which: str) -> str | None:
    """Object if too many moves pass a widened quantile, or too few pass a narrowed one."""
    too_many = bdtrc(_count_beyond(z, quantiles, TOLERANCE) - 1, len(z), _EXPECTED)
    too_few = bdtr(_count_beyond(z, quantiles, 1 / TOLERANCE), len(z), _EXPECTED)
    for verdict, p_values in (("understates", too_many), ("overstates", too_few)):
        worst = p_values.argmin()
        if p_values[worst] < SIGNIFICANCE:
            count = _count_beyond(z, quantiles, 1.0)[worst]
            expected = len(z) * _EXPECTED[worst]
            return (
                f"the fit {verdict} the risk: {count} of {which} fall {_PLACES[worst]}, "
                f"where about {expected:.0f} should"
            )
    return None


def _collapsed(z: Floats, quantiles: Floats) -> str | None:
    """Object if most days on which the price changed, whose residuals are z, are in the tails.

    A price that seldom changes has too few of them for a binomial test to see this.
    """
    outside = _count_beyond(z, quantiles, 1.0)[2 * len(_TAILS)]
    if 2 * outside <= len(z):
        return None
    return (
        f"the fit understates the risk: {outside} of the window's {len(z)} moves fall "
        f"{_PLACES[2 * len(_TAILS)]}"
    )


def _inflated(residuals: Floats, deviations: Floats, quantiles: Floats) -> str | None:
    """Object if the VaR is far beyond every move.

    Empirical quantiles have the right rate by construction, however wild the variance is.
    """
    reach = deviations.mean() * np.abs(quantiles).max() / np.abs(residuals).max()
    if reach <= MAX_REACH:
        return None
    return (
        f"the fit overstates the risk: its 99% VaR averages {reach:,.1f} times "
        "the largest move in the window"
    )


def _tails_set_by_the_middle(spec: MarginSpec, shape: Floats, z: Floats) -> str | None:
    """Object if a t density has matched a spike of unchanged prices by lowering ν.

    That fattens its tails. Its 1% quantile can then be right while its ES is far too large, and a
    window has too few moves that far out to show it. The spike itself is easy to count.
    """
    is_in_use = spec.residuals == "parametric" and not isinstance(spec, CorrelationSpec)
    if not (is_in_use and spec.innovations in ("t", "skew-t")):
        return None
    innovations = INNOVATIONS[spec.innovations]
    nu = innovations.describe(shape)["nu"]
    if nu >= LOW_NU:
        return None
    low, high = innovations.quantile(np.array([[0.45], [0.55]]), shape[:, None])[:, 0]
    count = int(((low <= z) & (z <= high)).sum())
    if bdtrc(count - 1, len(z), 0.1 * TOLERANCE) >= SIGNIFICANCE:
        return None
    return (
        f"the fit overstates the far tails: {count} of the window's {len(z)} returns crowd into "
        f"the middle tenth of its distribution, which has driven its degrees of freedom to {nu:.2f}"
    )


@kernel
def _count_beyond(z: Floats, quantiles: Floats, multiple: float) -> Integers:
    """Count the z in each of `_PLACES`, with the quantiles `multiple` times as far out."""
    tails, median = len(quantiles) // 2, quantiles[-1]
    counts = np.zeros(3 * tails, np.intp)
    for k in range(tails):
        low = median + multiple * (quantiles[k] - median)
        high = median + multiple * (quantiles[tails + k] - median)
        below = above = 0
        for t in range(len(z)):
            below += z[t] < low
            above += z[t] > high
        counts[k], counts[tails + k], counts[2 * tails + k] = below, above, below + above
    return counts
