"""Joins the layers: a model's distribution, valued for a book, and measured."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from streamrisk.arrays import Floats
from streamrisk.engine import revaluation
from streamrisk.measures.closed_form import measure_closed_form
from streamrisk.measures.forecast import Forecast
from streamrisk.measures.weighted_losses import WeightedLosses, measure
from streamrisk.models.distributions import ClosedForm, Distribution, MappedFund
from streamrisk.models.protocol import RiskModel
from streamrisk.models.simulation import sobol
from streamrisk.models.simulation.paths import HasQuickPaths, PathSample
from streamrisk.models.simulation.scenarios import MarketSummary, TabulatedScenarios, Which
from streamrisk.pricing.at_risk import BookAtRisk
from streamrisk.pricing.linear_book import LinearBook

MIN_PATHS = 2048
_USUAL_PATHS = 8192
_MORE_PATHS_IF_CURVED = 4
_IN_CACHE = 32768  # paths times factors


def forecast_next_day(model: RiskModel, book: BookAtRisk, levels: Sequence[float]) -> Forecast:
    """Forecast tomorrow's loss, at some ascending levels.

    >>> from streamrisk.config.models import PRESETS
    >>> from streamrisk.models.catalogue import build
    >>> model = build(PRESETS["historical"], ["SPX"])
    >>> fit = model.fit(np.log([[1.02], [0.97], [1.01], [0.95]]))
    >>> forecast = forecast_next_day(model, LinearBook.of(np.array([1000.0])), [0.75])
    >>> forecast.var, forecast.es
    (array([30.]), array([50.]))
    """
    return _forecast(model.next_day(book.sensitivities), book, levels)


def _forecast(moves: Distribution, book: BookAtRisk, levels: Sequence[float]) -> Forecast:
    if isinstance(moves, ClosedForm):
        return measure_closed_form(moves, book.sensitivities, levels, book.first_order_pnl)
    if isinstance(moves, MappedFund):
        return _of_a_mapped_fund(moves, book, levels)
    if isinstance(moves, TabulatedScenarios) and (linear := book.linear):
        losses, unit = revaluation.by_table(linear, moves)
        return measure(losses, levels).scaled(unit).with_summary(moves.summary)
    return measure(revaluation.in_full(book, moves), levels).with_summary(moves.summary)


def _of_a_mapped_fund(fund: MappedFund, book: BookAtRisk, levels: Sequence[float]) -> Forecast:
    """Draw the components' loss from its quantiles, and add the residual's to it."""
    size, sign = abs(float(book.sensitivities[0])), np.sign(book.sensitivities[0])
    mapped = _forecast(fund.components, LinearBook.of(sign * fund.betas, fund.is_absolute), levels)
    normals, others = sobol.normal_points(1, fund.scenarios)
    losses = np.interp(normals, mapped.knot_normals, mapped.knot_losses)
    losses -= sign * fund.residual_quantiles(ndtr(others[0].astype(float)))
    shares = book.first_order_pnl(np.array([sign])) / (size or 1.0)

    def split(which: Which) -> Floats:
        return np.outer(shares, losses[which])

    unit = measure(WeightedLosses(losses, split=split, replicates=sobol.REPLICATES), levels)
    unit = replace(
        unit,
        var_error=np.hypot(unit.var_error, mapped.var_error),
        es_error=np.hypot(unit.es_error, mapped.es_error),
    )
    summary = MarketSummary(np.array([unit.deviation]), mapped.correlation, mapped.tails)
    return unit.scaled(size).with_summary(summary)


def forecast_horizon(
    model: RiskModel, book: BookAtRisk, levels: Sequence[float], days: int, scenarios: int
) -> Forecast:
    """Forecast the total loss over some days, as `revaluation.over_paths` values them."""
    count, paths = path_count(scenarios), None
    if book.is_curved:  # paths that are tilted towards one tail would miss the other
        count *= _MORE_PATHS_IF_CURVED
    elif isinstance(model, HasQuickPaths):
        paths = model.quick_paths(book.sensitivities, days, count)
    paths = paths or _plain_paths(model, book.sensitivities, days, count)
    book = book.linear or book
    pnl = np.concatenate([revaluation.over_paths(book, batch) for batch in paths.batches])
    return measure(WeightedLosses(-pnl, paths.weights, replicates=sobol.REPLICATES), levels)


def path_count(scenarios: int) -> int:
    """Give the number of plain paths that go with some scenarios of one day, in whole replicates.

    >>> [path_count(scenarios) for scenarios in (1000, 8192, 16384, 65536, 262144)]
    [2048, 4096, 8192, 8192, 32768]
    """
    count = max(MIN_PATHS, min(scenarios // 2, _USUAL_PATHS), scenarios // 8)
    return count // sobol.REPLICATES * sobol.REPLICATES


def _plain_paths(model: RiskModel, sensitivities: Floats, days: int, count: int) -> PathSample:
    """Simulate a few replicates at a time, so that the paths stay in the processor's cache."""
    times_too_large = count * len(sensitivities) // _IN_CACHE
    batches = min(sobol.REPLICATES, 2 ** times_too_large.bit_length())
    random = np.random.default_rng(sobol.SEED)
    return PathSample(
        model.paths(sensitivities, days, count // batches, random) for _ in range(batches)
    )
