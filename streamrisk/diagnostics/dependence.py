"""How PIT values depend on each other, and which copula describes that best."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import stats

from streamrisk.arrays import Floats
from streamrisk.backtesting.comparison import diebold_mariano
from streamrisk.config.models import MIN_RETURNS, CopulaSpec
from streamrisk.diagnostics.outcome import TestOutcome
from streamrisk.models.copulas.choice import build_copula, static_copulas
from streamrisk.models.copulas.dcc import Dcc
from streamrisk.models.copulas.protocol import Copula
from streamrisk.models.estimation.fit import DependenceEstimate
from streamrisk.models.margins.margins import Margins

TAIL = 0.05
_DRAWS = 2**14


@dataclass(frozen=True)
class Pair:
    """How the PIT values of two risk factors depend on each other."""

    symbols: tuple[str, str]
    kendall: float
    spearman: float
    lower_tail: float
    """The share of one series' lowest 5% of days that are the other's too."""
    upper_tail: float


@dataclass(frozen=True)
class RankedCopula:
    """How well one copula describes the days that it was estimated on."""

    copula: str
    log_likelihood: float
    aic: float
    bic: float
    kolmogorov_smirnov: float | None
    """This and the next are distances to the empirical copula, which only a static one has."""
    anderson_darling: float | None
    lower_tail: float
    upper_tail: float
    estimate: DependenceEstimate


@dataclass(frozen=True)
class KlicTest:
    """A test of two copulas' forecasts by the Kullback-Leibler information criterion (KLIC)."""

    copula: str
    against: str
    mean_gain: float
    """How much higher the log density of `copula` is than that of `against`, on an average day."""
    outcome: TestOutcome | None


class _Fitted(NamedTuple):
    name: str
    copula: Copula
    estimate: DependenceEstimate
    log_likelihood: float


def pairs(u: Floats, symbols: Sequence[str]) -> Iterator[Pair]:
    """Measure each pair that has enough days in common.

    Of two series that move against each other, the second is flipped for the tails.
    """
    for i, j in combinations(range(len(symbols)), 2):
        both = u[:, [i, j]][np.isfinite(u[:, [i, j]]).all(axis=1)]
        if len(both) < MIN_RETURNS or not np.ptp(both, axis=0).all():
            continue
        ranks = stats.rankdata(both, axis=0) / (len(both) + 1)
        spearman = float(np.asarray(np.corrcoef(ranks.T))[0, 1])
        if spearman < 0:
            ranks[:, 1] = 1 - ranks[:, 1]
        yield Pair(
            symbols=(symbols[i], symbols[j]),
            kendall=float(stats.kendalltau(*both.T).statistic),
            spearman=spearman,
            lower_tail=_share_of_lower_tail(ranks),
            upper_tail=_share_of_lower_tail(1 - ranks),
        )


def _share_of_lower_tail(ranks: Floats) -> float:
    return float((ranks <= TAIL).all(axis=1).mean() / TAIL)


def candidates(count: int) -> dict[str, CopulaSpec]:
    """Give the copulas to compare, by name. All use the full likelihood, so that they can be."""
    specs = static_copulas(count) | {
        f"dcc-{name}": CopulaSpec(copula=name) for name in ("gaussian", "t")
    }
    if count == 2:
        specs |= {
            f"tv-{name}": CopulaSpec(copula=name, dynamics="patton") for name in ("gaussian", "sjc")
        }
    return {name: spec.model_copy(update={"estimator": "full"}) for name, spec in specs.items()}


def _fitted(u: Floats, symbols: Sequence[str]) -> Iterator[_Fitted]:
    """Estimate each candidate, and pass over those that cannot be estimated."""
    for name, spec in candidates(len(symbols)).items():
        unfitted = build_copula(spec, symbols)
        if spec.dynamics == "dcc":
            unfitted = Dcc(spec, symbols, as_if_static=True)
        copula, estimate = unfitted.refitted(u)
        if estimate.log_likelihood is not None:
            yield _Fitted(name, copula, estimate, estimate.log_likelihood)


def ranking(u: Floats, symbols: Sequence[str]) -> list[RankedCopula]:
    """Rank the candidates by AIC, on the days without a gap. The best comes first."""
    u = u[np.isfinite(u).all(axis=1)]
    static = static_copulas(len(symbols))
    ranked = []
    for name, copula, estimate, likelihood in _fitted(u, symbols):
        ks, ad = distances(copula, u) if name in static else (None, None)
        lower_tail, upper_tail = copula.tails
        ranked.append(
            RankedCopula(
                copula=name,
                log_likelihood=likelihood,
                aic=2 * copula.size - 2 * likelihood,
                bic=copula.size * float(np.log(len(u))) - 2 * likelihood,
                kolmogorov_smirnov=ks,
                anderson_darling=ad,
                lower_tail=lower_tail,
                upper_tail=upper_tail,
                estimate=estimate,
            )
        )
    return sorted(ranked, key=lambda each: each.aic)


def distances(copula: Copula, u: Floats) -> tuple[float, float]:
    """Give max |C − Cₙ| and max |C − Cₙ| / √(Cₙ(1 − Cₙ)) over the days.

    Cₙ is the empirical copula. C is counted on the copula's own quasi-random scenarios, so any
    family will do.
    """
    ranks = stats.rankdata(u, axis=0) / (len(u) + 1)
    variates = copula.sample(_DRAWS, np.ones(u.shape[1]))(slice(None))
    draws = copula.variate_cdf(variates.astype(np.float64))
    model, empirical = (
        np.array([(sample <= point[:, None]).all(axis=0).sum() for point in ranks])
        for sample in (draws, np.ascontiguousarray(ranks.T))
    )
    empirical = empirical / (len(u) + 1)
    apart = np.abs(model / draws.shape[1] - empirical)
    return float(apart.max()), float((apart / np.sqrt(empirical * (1 - empirical))).max())


def out_of_sample(margins: Margins, moves: Floats, symbols: Sequence[str]) -> list[KlicTest]:
    """Run the KLIC test of Diks, Panchenko and van Dijk (2010) on each pair of copulas.

    Margins and copulas are estimated on the first half of the days, and move on through the
    second. The statistic is the t statistic of the difference in log density, and is positive
    when `copula` forecasts better than `against`.
    """
    half = len(moves) // 2
    margins, z, _ = margins.refitted(moves[:half])
    before = margins.cdf(z)
    after = margins.cdf(np.array([margins.update(day) for day in moves[half:]]))
    log_densities = {}
    for fitted in _fitted(before[np.isfinite(before).all(axis=1)], symbols):
        densities = []
        for day in after:
            if np.isfinite(day).all():
                densities.append(fitted.copula.log_density(day[None])[0])
            fitted.copula.update(day)
        if len(densities) >= MIN_RETURNS:
            log_densities[fitted.name] = np.array(densities)
    best_first = sorted(log_densities, key=lambda name: -log_densities[name].mean())
    tests = []
    for better, worse in combinations(best_first, 2):
        gain = log_densities[better] - log_densities[worse]
        test = diebold_mariano(gain)
        outcome = TestOutcome(*test) if test else None
        tests.append(KlicTest(better, worse, float(gain.mean()), outcome))
    return tests
