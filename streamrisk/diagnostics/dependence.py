"""How PIT values depend on each other, and which copula describes that best."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats

from streamrisk.arrays import Floats
from streamrisk.backtesting.comparison import diebold_mariano
from streamrisk.config.models import MIN_RETURNS, CopulaSpec
from streamrisk.models.copulas.choice import build_copula, static_copulas
from streamrisk.models.copulas.dcc import Dcc
from streamrisk.models.copulas.protocol import Copula
from streamrisk.models.margins.margins import Margins

TAIL = 0.05
_DRAWS = 2**14


def pairs(u: Floats, symbols: Sequence[str]) -> Iterator[dict[str, Any]]:
    """Tail dependence is the share of one series' outer 5% of days that are the other's too.

    Of two series that move against each other, the second is flipped for it.
    """
    for i, j in combinations(range(len(symbols)), 2):
        both = u[:, [i, j]][np.isfinite(u[:, [i, j]]).all(axis=1)]
        if len(both) >= MIN_RETURNS and np.ptp(both, axis=0).all():
            ranks = stats.rankdata(both, axis=0) / (len(both) + 1)
            spearman = float(np.asarray(np.corrcoef(ranks.T))[0, 1])
            ranks[:, 1] = ranks[:, 1] if spearman >= 0 else 1 - ranks[:, 1]
            lower, upper = ((side <= TAIL).all(axis=1).mean() / TAIL for side in (ranks, 1 - ranks))
            yield {
                "symbols": [symbols[i], symbols[j]],
                "kendall": float(stats.kendalltau(*both.T).statistic),
                "spearman": spearman,
                "lower_tail": float(lower),
                "upper_tail": float(upper),
            }


def candidates(count: int) -> dict[str, CopulaSpec]:
    """By the full likelihood, so that they can be compared."""
    specs = static_copulas(count) | {
        f"dcc-{name}": CopulaSpec(copula=name) for name in ("gaussian", "t")
    }
    if count == 2:
        specs |= {
            f"tv-{name}": CopulaSpec(copula=name, dynamics="patton") for name in ("gaussian", "sjc")
        }
    return {name: spec.model_copy(update={"estimator": "full"}) for name, spec in specs.items()}


def _fitted(u: Floats, symbols: Sequence[str]) -> Iterator[tuple[str, Copula, dict[str, Any]]]:
    """Each candidate that can be estimated, and its parameters."""
    for name, spec in candidates(len(symbols)).items():
        is_dcc = spec.dynamics == "dcc"
        unfitted = Dcc(spec, symbols, as_if_static=True) if is_dcc else build_copula(spec, symbols)
        copula, fit = unfitted.refitted(u)
        if fit.parameters.get("log_likelihood") is not None:
            yield name, copula, fit.parameters


def ranking(u: Floats, symbols: Sequence[str]) -> list[dict[str, Any]]:
    """By AIC, on the days without a gap. Only a static copula has a distance to the data's."""
    u = u[np.isfinite(u).all(axis=1)]
    static, rows = static_copulas(len(symbols)), []
    for name, copula, parameters in _fitted(u, symbols):
        likelihood = parameters.pop("log_likelihood")
        ks, ad = distances(copula, u) if name in static else (None, None)
        rows.append(
            {
                "copula": name,
                "log_likelihood": likelihood,
                "aic": 2 * copula.size - 2 * likelihood,
                "bic": copula.size * float(np.log(len(u))) - 2 * likelihood,
                "kolmogorov_smirnov": ks,
                "anderson_darling": ad,
                "lower_tail": copula.tails[0],
                "upper_tail": copula.tails[1],
                "parameters": parameters,
            }
        )
    return sorted(rows, key=lambda row: row["aic"])


def distances(copula: Copula, u: Floats) -> tuple[float, float]:
    """max |C − Cₙ| and max |C − Cₙ| / √(Cₙ(1 − Cₙ)) over the days; Cₙ is the empirical copula.

    C is counted on the copula's own quasi-random scenarios, so any family will do.
    """
    ranks = stats.rankdata(u, axis=0) / (len(u) + 1)
    scores = copula.sample(_DRAWS, np.ones(u.shape[1]))(slice(None))
    draws = copula.score_cdf(scores.astype(np.float64))
    model, empirical = (
        np.array([(sample <= point[:, None]).all(axis=0).sum() for point in ranks])
        for sample in (draws, np.ascontiguousarray(ranks.T))
    )
    empirical = empirical / (len(u) + 1)
    apart = np.abs(model / draws.shape[1] - empirical)
    return float(apart.max()), float((apart / np.sqrt(empirical * (1 - empirical))).max())


def out_of_sample(
    margins: Margins, returns: Floats, symbols: Sequence[str]
) -> list[dict[str, Any]]:
    """The KLIC test of Diks, Panchenko and van Dijk (2010), for each pair of copulas.

    Margins and copulas are estimated on the first half of the days, and move on through the
    second. The statistic is the t statistic of the difference in log density, and is positive
    when `copula` forecasts better than `against`.
    """
    half = len(returns) // 2
    margins, z, _ = margins.refitted(returns[:half])
    before = margins.cdf(z)
    after = margins.cdf(np.array([margins.update(day) for day in returns[half:]]))
    scores = {}
    for name, copula, _ in _fitted(before[np.isfinite(before).all(axis=1)], symbols):
        densities = []
        for day in after:
            if np.isfinite(day).all():
                densities.append(copula.log_density(day[None])[0])
            copula.update(day)
        if len(densities) >= MIN_RETURNS:
            scores[name] = np.array(densities)
    rows = []
    for better, worse in combinations(sorted(scores, key=lambda name: -scores[name].mean()), 2):
        gain = scores[better] - scores[worse]
        statistic, p_value = diebold_mariano(gain) or (None, None)
        test = {"mean_gain": float(gain.mean()), "statistic": statistic, "p_value": p_value}
        rows.append({"copula": better, "against": worse} | test)
    return rows
