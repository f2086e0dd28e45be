"""Which model forecasts best? Lower losses are better throughout."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from streamrisk.arrays import Floats
from streamrisk.backtesting.series import Series

CONFIDENCE = 0.90
MIN_DAYS = 30
_RESAMPLES, _SEED = 500, 2011


@dataclass(frozen=True)
class Place:
    """One model's place in a `league`, and how sure that place is."""

    model: str
    quantile_loss: float
    relative_loss: float | None
    """Its quantile loss, as a multiple of the best model's."""
    joint_score: float | None
    dm_statistic: float | None
    """The Diebold-Mariano statistic against the best model."""
    dm_p_value: float | None
    in_confidence_set: bool | None
    mcs_p_value: float | None
    """Its p-value in the model confidence set."""


def quantile_loss(series: Series, level: float) -> Floats:
    """Give (loss − VaR)(level − 1[loss ≤ VaR]), whose expectation the true VaR minimises."""
    return np.asarray((-series.pnl - series.var) * (level - ~series.hits))


def joint_score(series: Series, level: float) -> float | None:
    """Score VaR and ES together by FZ0, or give None unless every ES is positive.

    FZ0 is the mean of (loss − VaR)⁺ / ((1 − level) ES) + VaR / ES + ln ES − 1 (Fissler and Ziegel,
    2016; Patton, Ziegel and Chen, 2019).
    """
    if series.es is None or not (series.es > 0).all():
        return None
    excess = np.maximum(-series.pnl - series.var, 0) / (1 - level)
    return float(np.mean((excess + series.var) / series.es + np.log(series.es) - 1))


def diebold_mariano(differences: Floats) -> tuple[float, float] | None:
    """Give the t statistic of a mean difference, and its two-sided p-value.

    The test is Diebold and Mariano's (1995). The variance is Newey and West's, with
    4 (n / 100)^(2/9) lags. Too few days, or differences that never change, give None.
    """
    n, centred = len(differences), differences - differences.mean()
    if n < MIN_DAYS:
        return None
    lags = int(4 * (n / 100) ** (2 / 9))
    variance = centred @ centred
    for lag in range(1, lags + 1):
        variance += 2 * (1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag])
    if variance <= 1e-18 * (differences @ differences):
        return None
    statistic = float(differences.sum() / math.sqrt(variance))
    return statistic, float(2 * ndtr(-abs(statistic)))


def league(series: Mapping[str, Series], level: float) -> list[Place]:
    """Rank the models, best first. All series cover the same days, and at least one."""
    losses = {model: quantile_loss(each, level) for model, each in series.items()}
    ranked = sorted(losses, key=lambda model: (losses[model].mean(), model))
    best = losses[ranked[0]]
    survival = _confidence_set([losses[model] for model in ranked])
    places = []
    for model, p_value in zip(ranked, survival, strict=True):
        mean = float(losses[model].mean())
        statistic, dm_p_value = diebold_mariano(losses[model] - best) or (None, None)
        places.append(
            Place(
                model=model,
                quantile_loss=mean,
                relative_loss=mean / float(best.mean()) if best.any() else None,
                joint_score=joint_score(series[model], level),
                dm_statistic=statistic,
                dm_p_value=dm_p_value,
                in_confidence_set=None if p_value is None else p_value > 1 - CONFIDENCE,
                mcs_p_value=p_value,
            )
        )
    return places


def _confidence_set(losses: list[Floats]) -> list[float | None]:
    """Give each model's p-value in the model confidence set (Hansen, Lunde and Nason, 2011)."""
    if len(losses) == 1 or len(losses[0]) < MIN_DAYS:
        return [None] * len(losses)
    # Twins would give the bootstrap a variance of zero, so they enter once.
    twin = [
        next(i for i, other in enumerate(losses) if np.array_equal(own, other)) for own in losses
    ]
    distinct = sorted(set(twin))
    if len(distinct) == 1:
        return [1.0] * len(losses)
    from arch.bootstrap import MCS

    table = np.column_stack([losses[i] for i in distinct])
    procedure = MCS(table / table.mean(), 1 - CONFIDENCE, _RESAMPLES, seed=_SEED)
    try:
        with np.errstate(divide="raise", invalid="raise"):
            procedure.compute()
    except (ValueError, FloatingPointError):  # losses that differ by a constant
        return [None] * len(losses)
    p_values = procedure.pvalues["Pvalue"].sort_index().tolist()
    return [p_values[distinct.index(i)] for i in twin]
