"""One fit of each model to all of a portfolio's returns, with every diagnostic."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from streamrisk.arrays import Floats
from streamrisk.config.models import MarginSpec, ModelSpec
from streamrisk.diagnostics import dependence, returns
from streamrisk.models.catalogue import build
from streamrisk.models.margins.margins import Margins
from streamrisk.models.protocol import ModelError, SharedFits

MOST_RANKED = 50
"""Beyond this many instruments, pairs and full likelihoods are too many to go through."""


def study(
    symbols: Sequence[str],
    exposures: Floats,
    models: Sequence[tuple[str, ModelSpec]],
    history: Callable[[tuple[str, ...]], Floats],
) -> dict[str, Any]:
    """`history` gives the log returns of the symbols, followed by those of some factors."""
    held = history(())
    shared: SharedFits = {}
    found: dict[str, Any] = {
        "returns": {symbol: returns.describe(held[:, i]) for i, symbol in enumerate(symbols)},
        "multivariate_arch": returns.multivariate_arch(held),
        "multivariate_arch_robust": returns.multivariate_arch(held, robust=True),
        "models": {
            name: _fit(spec, symbols, history(spec.factor_symbols), exposures, shared)
            for name, spec in models
        },
        "pairs": [],
        "copulas": [],
        "klic": [],
    }
    if 2 <= len(symbols) <= MOST_RANKED:
        spec = next((spec for _, spec in models if isinstance(spec, MarginSpec)), MarginSpec())
        margins, z, _ = Margins(spec, symbols, shared).refitted(held)
        u = margins.cdf(z)
        found["pairs"] = list(dependence.pairs(u, symbols))
        found["copulas"] = dependence.ranking(u, symbols)
        found["klic"] = dependence.out_of_sample(Margins(spec, symbols), held, symbols)
    return found


def _fit(
    spec: ModelSpec, symbols: Sequence[str], history: Floats, exposures: Floats, shared: SharedFits
) -> dict[str, Any]:
    try:
        fit = build(spec, symbols, shared).fit(history, exposures)
    except (ModelError, np.linalg.LinAlgError) as error:
        return {"parameters": {}, "standard_errors": {}, "pit": {}, "caveats": [f"failed: {error}"]}
    uniformity = {}
    for symbol, u in zip(symbols, () if fit.pit is None else fit.pit.T, strict=False):
        if len(seen := u[np.isfinite(u)]):
            uniformity[symbol] = returns.outcome(*stats.kstest(seen, "uniform"))
    return {
        "parameters": fit.parameters,
        "standard_errors": fit.standard_errors(),
        "pit": uniformity,
        "caveats": [": ".join(filter(None, (c.symbol, c.detail))) for c in fit.caveats],
    }
