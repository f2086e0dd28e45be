"""One fit of each model to all the moves of a portfolio's risk factors, with every diagnostic."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from streamrisk.arrays import Floats
from streamrisk.config.models import MIN_RETURNS, CorrelationSpec, MarginSpec, ModelSpec, has_lags
from streamrisk.diagnostics import dependence, portmanteau
from streamrisk.diagnostics.dependence import KlicTest, Pair, RankedCopula
from streamrisk.diagnostics.moves import Description, describe, multivariate_arch
from streamrisk.diagnostics.outcome import TestOutcome, outcome_of
from streamrisk.diagnostics.portmanteau import ResidualTests
from streamrisk.errors import some_of
from streamrisk.models.catalogue import build
from streamrisk.models.estimation.fit import Fit, FitErrors, ModelError, SharedFits
from streamrisk.models.estimation.moments import distinct
from streamrisk.models.factor_set import FactorSet
from streamrisk.models.lags import LaggedMean
from streamrisk.models.margins.margins import Margins

MOST_RANKED = 50
"""Beyond this many risk factors, pairs and full likelihoods are too many to go through."""


@dataclass(frozen=True)
class ModelFindings:
    """One model's fit, and the tests of it. If the fit failed, it is empty and a caveat says so."""

    fit: Fit
    standard_errors: FitErrors
    pit: dict[str, TestOutcome | None]
    """For each parametric margin, a Kolmogorov-Smirnov test that its PIT values are uniform."""
    residuals: ResidualTests | None
    """None for a model that has no margin for each factor."""
    caveats: list[str]


@dataclass(frozen=True)
class DependenceFindings:
    """How the risk factors depend on each other, and which copulas describe that best."""

    pairs: list[Pair] = field(default_factory=list)
    copulas: list[RankedCopula] = field(default_factory=list)
    klic: list[KlicTest] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What was left out, and why."""


@dataclass(frozen=True)
class Study:
    """All that was found about some risk factors, and about each model of them."""

    moves: dict[str, Description]
    multivariate_arch: TestOutcome | None
    multivariate_arch_robust: TestOutcome | None
    models: dict[str, ModelFindings]
    dependence: DependenceFindings


def study(
    symbols: Sequence[str],
    absolute: Collection[str],
    sensitivities: Floats,
    models: Sequence[tuple[str, ModelSpec]],
    history: Callable[[tuple[str, ...]], Floats],
) -> Study:
    """Describe the moves of `symbols`, fit each model to them, and compare copulas.

    Given some watched factors, `history` gives the moves of the symbols followed by theirs. The
    `absolute` factors move by changes, and the others by log returns.
    """
    held = history(())
    shared: SharedFits = {}
    of_margins = next((spec for _, spec in models if isinstance(spec, MarginSpec)), MarginSpec())
    return Study(
        moves={
            symbol: describe(held[:, i], symbol in absolute) for i, symbol in enumerate(symbols)
        },
        multivariate_arch=multivariate_arch(held),
        multivariate_arch_robust=multivariate_arch(held, robust=True),
        models={
            name: _fit(spec, symbols, absolute, history(spec.factor_symbols), sensitivities, shared)
            for name, spec in models
        },
        dependence=_dependence(of_margins, symbols, held, shared),
    )


def _dependence(
    spec: MarginSpec, symbols: Sequence[str], held: Floats, shared: SharedFits
) -> DependenceFindings:
    if len(symbols) > MOST_RANKED:
        note = f"Dependence is not ranked beyond {MOST_RANKED} instruments."
        return DependenceFindings(notes=[note])

    # A series that stands still or repeats another would decide every comparison.
    days_moved = np.count_nonzero(np.nan_to_num(held), axis=0)
    kept = (days_moved >= MIN_RETURNS) & distinct(held)
    notes = []
    if left_out := [symbol for symbol, keep in zip(symbols, kept, strict=True) if not keep]:
        why = "they hardly move, or repeat another series"
        notes.append(f"Dependence leaves out {some_of(left_out)}: {why}.")
    symbols = [symbol for symbol in symbols if symbol not in left_out]
    held = held[:, kept]
    if len(symbols) < 2:
        return DependenceFindings(notes=notes)

    margins, z, _ = Margins(spec, symbols, shared).refitted(held)
    u = margins.cdf(z)
    copulas = dependence.ranking(u, symbols)
    klic = dependence.out_of_sample(Margins(spec, symbols), held, symbols)
    if not copulas:
        notes.append("Too few days have every return for the ranking of copulas.")
    if not klic:
        notes.append("Too few days have every return for the out-of-sample test.")
    return DependenceFindings(list(dependence.pairs(u, symbols)), copulas, klic, notes)


def _fit(
    spec: ModelSpec,
    symbols: Sequence[str],
    absolute: Collection[str],
    history: Floats,
    sensitivities: Floats,
    shared: SharedFits,
) -> ModelFindings:
    try:
        fit = build(spec, symbols, shared, absolute).fit(history, sensitivities)
    except (ModelError, np.linalg.LinAlgError) as error:
        return ModelFindings(Fit(), FitErrors({}, {}), {}, None, [f"failed: {error}"])
    return ModelFindings(
        fit=fit,
        standard_errors=fit.standard_errors(),
        pit={} if fit.pit is None else _uniformity(fit.pit, symbols),
        residuals=_residual_tests(spec, FactorSet.of(symbols, absolute), history, shared),
        caveats=[
            f"{caveat.symbol}: {caveat.detail}" if caveat.symbol else caveat.detail
            for caveat in fit.caveats
        ],
    )


def _uniformity(pit: Floats, symbols: Sequence[str]) -> dict[str, TestOutcome | None]:
    outcomes = {}
    for symbol, u in zip(symbols, pit.T, strict=True):
        seen = u[np.isfinite(u)]
        if len(seen):
            test = stats.kstest(seen, "uniform")
            outcomes[symbol] = outcome_of(float(test.statistic), float(test.pvalue))
    return outcomes


def _residual_tests(
    spec: ModelSpec, factors: FactorSet, history: Floats, shared: SharedFits
) -> ResidualTests | None:
    """Test the residuals of the model's own margins, which `shared` still holds."""
    if not isinstance(spec, MarginSpec) or spec.factors:
        return None
    modelled = factors.simple(history) if isinstance(spec, CorrelationSpec) else history
    if has_lags(spec):
        _, modelled = LaggedMean.fitted(modelled)
    _, z, fit = Margins(spec, factors.symbols, shared).refitted(modelled)
    arma_terms = {
        symbol: sum(name.startswith(("ar", "ma")) for name in margin.parameters)
        for symbol, margin in fit.margins.items()
    }
    return portmanteau.of_residuals(z, arma_terms)
