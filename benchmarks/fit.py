"""A first fit: every margin, then the copula."""

from multiarch import DCC, DCCResult

from benchmarks.timing import Comparison, median_seconds
from streamrisk.arrays import Floats
from streamrisk.config.models import PRESETS
from streamrisk.models.catalogue import build
from streamrisk.models.copulas import elliptical
from streamrisk.models.protocol import RiskModel


def fit_ours(returns: Floats) -> RiskModel:
    # Or a second fit of the same returns would find its t quantiles ready.
    elliptical._quantile_table.cache_clear()
    model = build(PRESETS["default"], [str(i) for i in range(returns.shape[1])])
    for caveat in model.fit(returns).caveats:
        if caveat.kind == "refit_failed":
            raise SystemExit(f"a fit that fails is not worth timing: {caveat.detail}")
    return model


def fit_peer(returns: Floats, **options: str) -> DCCResult:
    """GJR-t margins and a DCC t copula, by default on the full likelihood; no standard errors."""
    return DCC(returns, vol="gjr", dist="t", copula="t", **options).fit(se=None)


def measure(returns: Floats) -> Comparison:
    return Comparison(
        ours=median_seconds(lambda: fit_ours(returns), runs=7),
        peer=median_seconds(lambda: fit_peer(returns), runs=3),
        target=15,
    )


def measure_pairs(returns: Floats) -> Comparison:
    """Like for like: multiarch too uses the composite likelihood of neighbouring pairs."""
    return Comparison(
        ours=median_seconds(lambda: fit_ours(returns), runs=7),
        peer=median_seconds(
            lambda: fit_peer(returns, estimator="composite", pairs="adjacent"), runs=3
        ),
    )
