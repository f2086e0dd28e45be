"""One fit of each model to all of a portfolio's returns, with every diagnostic."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from scipy import stats

from streamrisk.arrays import Floats
from streamrisk.config.models import MIN_RETURNS, CorrelationSpec, MarginSpec, ModelSpec
from streamrisk.diagnostics import dependence, portmanteau, returns
from streamrisk.errors import some_of
from streamrisk.models.catalogue import build
from streamrisk.models.estimation.fit import ModelError, SharedFits
from streamrisk.models.estimation.moments import distinct
from streamrisk.models.factor_set import FactorSet
from streamrisk.models.margins.margins import Margins

MOST_RANKED = 50
"""Beyond this many instruments, pairs and full likelihoods are too many to go through."""


def study(
    symbols: Sequence[str],
    absolute: Collection[str],
    sensitivities: Floats,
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
            name: _fit(spec, symbols, absolute, history(spec.factor_symbols), sensitivities, shared)
            for name, spec in models
        },
    }
    spec = next((spec for _, spec in models if isinstance(spec, MarginSpec)), MarginSpec())
    return found | _dependence(spec, symbols, held, shared)


def _dependence(
    spec: MarginSpec, symbols: Sequence[str], held: Floats, shared: SharedFits
) -> dict[str, Any]:
    """A series that stands still or repeats another would decide every comparison."""
    found: dict[str, Any] = {"pairs": [], "copulas": [], "klic": [], "notes": []}
    if len(symbols) > MOST_RANKED:
        return found | {"notes": [f"Dependence is not ranked beyond {MOST_RANKED} instruments."]}
    moves = np.nan_to_num(held).astype(bool).sum(axis=0) >= MIN_RETURNS
    kept = moves & distinct(held)
    if left_out := [symbol for symbol, keep in zip(symbols, kept, strict=True) if not keep]:
        why = "they hardly move, or repeat another series"
        found["notes"].append(f"Dependence leaves out {some_of(left_out)}: {why}.")
    symbols, held = [symbol for symbol in symbols if symbol not in left_out], held[:, kept]
    if len(symbols) < 2:
        return found
    margins, z, _ = Margins(spec, symbols, shared).refitted(held)
    u = margins.cdf(z)
    found["pairs"] = list(dependence.pairs(u, symbols))
    found["copulas"] = dependence.ranking(u, symbols)
    found["klic"] = dependence.out_of_sample(Margins(spec, symbols), held, symbols)
    for key, what in (("copulas", "ranking of copulas"), ("klic", "out-of-sample test")):
        if not found[key]:
            found["notes"].append(f"Too few days have every return for the {what}.")
    return found


def _fit(
    spec: ModelSpec,
    symbols: Sequence[str],
    absolute: Collection[str],
    history: Floats,
    sensitivities: Floats,
    shared: SharedFits,
) -> dict[str, Any]:
    try:
        fit = build(spec, symbols, shared, absolute).fit(history, sensitivities)
    except (ModelError, np.linalg.LinAlgError) as error:
        return {
            "parameters": {},
            "standard_errors": {},
            "pit": {},
            "residuals": None,
            "caveats": [f"failed: {error}"],
        }
    uniformity = {}
    for symbol, u in zip(symbols, () if fit.pit is None else fit.pit.T, strict=False):
        if len(seen := u[np.isfinite(u)]):
            uniformity[symbol] = portmanteau.outcome(*stats.kstest(seen, "uniform"))
    return {
        "parameters": fit.parameters,
        "standard_errors": fit.standard_errors(),
        "pit": uniformity,
        "residuals": _residual_tests(spec, symbols, absolute, history, shared),
        "caveats": [": ".join(filter(None, (c.symbol, c.detail))) for c in fit.caveats],
    }


def _residual_tests(
    spec: ModelSpec,
    symbols: Sequence[str],
    absolute: Collection[str],
    history: Floats,
    shared: SharedFits,
) -> dict[str, Any] | None:
    """None for a model that has no margin for each instrument.

    The margins are those of the model's own fit, which `shared` still holds.
    """
    if not isinstance(spec, MarginSpec) or spec.factors:
        return None
    modelled = (
        FactorSet.of(symbols, absolute).simple(history)
        if isinstance(spec, CorrelationSpec)
        else history
    )
    _, z, fit = Margins(spec, symbols, shared).refitted(modelled)
    arma_terms = {
        symbol: sum(name.startswith(("ar", "ma")) for name in fit.parameters[symbol])
        for symbol in symbols
    }
    return portmanteau.of_residuals(z, arma_terms)
