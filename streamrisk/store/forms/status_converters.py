"""Converts a `PortfolioStatus` and each of its parts to the stored form, and back."""

from collections.abc import Callable, Iterator, Mapping
from typing import TypeAlias, TypeVar

from streamrisk.backtesting.attribution import Attribution
from streamrisk.backtesting.result import Result
from streamrisk.backtesting.score import Score
from streamrisk.engine.flag_log import dump_flags, load_flags
from streamrisk.engine.records import FLAG_KINDS
from streamrisk.engine.second_opinion import SecondOpinion
from streamrisk.engine.status import (
    HorizonRisk,
    LevelStatus,
    ModelStatus,
    PortfolioStatus,
    Uncalibrated,
)
from streamrisk.market.positions import Holding
from streamrisk.store.forms.backtests import with_every_test
from streamrisk.store.forms.status_form import (
    SavedAttribution,
    SavedHolding,
    SavedHorizon,
    SavedLevel,
    SavedModelStatus,
    SavedResult,
    SavedScore,
    SavedSecondOpinion,
    SavedStatus,
    SavedUncalibrated,
)

A = TypeVar("A")
B = TypeVar("B")
_Tests: TypeAlias = Iterator[Mapping[str, Result]]
"""The tests of each score of a status: by model, by level, and then its own before `actual`."""


def _if_any(convert: Callable[[A], B], value: A | None) -> B | None:
    return None if value is None else convert(value)


def _dump_windows(windows: dict[str, Score]) -> dict[str, SavedScore]:
    return {name: dump_score(score) for name, score in windows.items()}


def _load_windows(saved: dict[str, SavedScore], tests: _Tests) -> dict[str, Score]:
    return {name: _load_score(score, next(tests)) for name, score in saved.items()}


def dump_status(status: PortfolioStatus) -> SavedStatus:
    return {
        "as_of": status.as_of,
        "value": status.value,
        "pnl": status.pnl,
        "models": [_dump_model(each) for each in status.models],
        "flags": dump_flags(status.flags),
        "flag_totals": status.flag_totals,
        "calendars": status.calendars,
        "attribution": _if_any(_dump_attribution, status.attribution),
        "forecast_for": status.forecast_for,
        "second_opinion": _if_any(_dump_opinion, status.second_opinion),
        "earlier_flags": dump_flags(status.earlier_flags),
        "holdings": _if_any(_dump_holdings, status.holdings),
    }


def load_status(saved: SavedStatus, tests: _Tests) -> PortfolioStatus:
    return PortfolioStatus(
        as_of=saved["as_of"],
        value=saved["value"],
        pnl=saved["pnl"],
        models=[_load_model(each, tests) for each in saved["models"]],
        flags=load_flags(saved["flags"]),
        flag_totals=dict.fromkeys(FLAG_KINDS, 0) | saved["flag_totals"],
        calendars=saved["calendars"],
        attribution=_if_any(_load_attribution, saved["attribution"]),
        forecast_for=saved["forecast_for"],
        second_opinion=_if_any(_load_opinion, saved["second_opinion"]),
        earlier_flags=load_flags(saved["earlier_flags"]),
        holdings=_if_any(_load_holdings, saved["holdings"]),
    )


def _dump_holdings(book: list[Holding]) -> list[SavedHolding]:
    return [
        {
            "symbol": line.symbol,
            "quantity": line.quantity,
            "price": line.price,
            "amount": line.amount,
            "weight": line.weight,
            "delta": line.delta,
            "gamma": line.gamma,
            "vega": line.vega,
            "dv01": line.dv01,
        }
        for line in book
    ]


def _load_holdings(saved: list[SavedHolding]) -> list[Holding]:
    return [Holding(**line) for line in saved]


def _dump_opinion(opinion: SecondOpinion) -> SavedSecondOpinion:
    return {"ewma": opinion.ewma, "historical": opinion.historical}


def _load_opinion(saved: SavedSecondOpinion) -> SecondOpinion:
    return SecondOpinion(ewma=saved["ewma"], historical=saved["historical"])


def _dump_attribution(attribution: Attribution) -> SavedAttribution:
    return {
        "observations": attribution.observations,
        "spearman": attribution.spearman,
        "kolmogorov_smirnov": attribution.kolmogorov_smirnov,
        "zone": attribution.zone,
    }


def _load_attribution(saved: SavedAttribution) -> Attribution:
    return Attribution(
        observations=saved["observations"],
        spearman=saved["spearman"],
        kolmogorov_smirnov=saved["kolmogorov_smirnov"],
        zone=saved["zone"],
    )


def _dump_model(model: ModelStatus) -> SavedModelStatus:
    return {
        "model": model.model,
        "returns_needed": model.returns_needed,
        "fit_as_of": model.fit_as_of,
        "refit_failing": model.refit_failing,
        "refit_failures": model.refit_failures,
        "levels": [_dump_level(each) for each in model.levels],
    }


def _load_model(saved: SavedModelStatus, tests: _Tests) -> ModelStatus:
    return ModelStatus(
        model=saved["model"],
        returns_needed=saved["returns_needed"],
        fit_as_of=saved["fit_as_of"],
        refit_failing=saved["refit_failing"],
        refit_failures=saved["refit_failures"],
        levels=[_load_level(each, tests) for each in saved["levels"]],
    )


def _dump_level(at: LevelStatus) -> SavedLevel:
    return {
        "level": at.level,
        "var": at.var,
        "es": at.es,
        "var_error": at.var_error,
        "es_error": at.es_error,
        "calibration_factor": at.calibration_factor,
        "horizon": _if_any(_dump_horizon, at.horizon),
        "exception": at.exception,
        "last_exception": at.last_exception,
        "windows": _dump_windows(at.windows),
        "actual": _if_any(_dump_windows, at.actual),
        "uncalibrated": _if_any(_dump_uncalibrated, at.uncalibrated),
    }


def _load_level(saved: SavedLevel, tests: _Tests) -> LevelStatus:
    return LevelStatus(
        level=saved["level"],
        var=saved["var"],
        es=saved["es"],
        var_error=saved["var_error"],
        es_error=saved["es_error"],
        calibration_factor=saved["calibration_factor"],
        horizon=_if_any(_load_horizon, saved["horizon"]),
        exception=saved["exception"],
        last_exception=saved["last_exception"],
        windows=_load_windows(saved["windows"], tests),
        actual=None if saved["actual"] is None else _load_windows(saved["actual"], tests),
        uncalibrated=_if_any(_load_uncalibrated, saved["uncalibrated"]),
    )


def _dump_uncalibrated(uncalibrated: Uncalibrated) -> SavedUncalibrated:
    return {
        "observations": uncalibrated.observations,
        "exceptions": uncalibrated.exceptions,
        "zone": uncalibrated.zone,
    }


def _load_uncalibrated(saved: SavedUncalibrated) -> Uncalibrated:
    return Uncalibrated(
        observations=saved["observations"], exceptions=saved["exceptions"], zone=saved["zone"]
    )


def _dump_horizon(horizon: HorizonRisk) -> SavedHorizon:
    return {
        "days": horizon.days,
        "var": horizon.var,
        "es": horizon.es,
        "var_error": horizon.var_error,
        "es_error": horizon.es_error,
        "scaled_var": horizon.scaled_var,
        "scaled_es": horizon.scaled_es,
    }


def _load_horizon(saved: SavedHorizon) -> HorizonRisk:
    return HorizonRisk(
        days=saved["days"],
        var=saved["var"],
        es=saved["es"],
        var_error=saved["var_error"],
        es_error=saved["es_error"],
        scaled_var=saved["scaled_var"],
        scaled_es=saved["scaled_es"],
    )


def dump_score(score: Score) -> SavedScore:
    """Give a score without its tests."""
    return {
        "observations": score.observations,
        "exceptions": score.exceptions,
        "expected": score.expected,
        "zone": score.zone,
        "cumulative_probability": score.cumulative_probability,
        "coverage": score.coverage,
        "basel_plus_factor": score.basel_plus_factor,
        "frtb_exceptions": score.frtb_exceptions,
        "frtb_multiplier": score.frtb_multiplier,
        "frtb_desk_limit": score.frtb_desk_limit,
        "frtb_desk_breached": score.frtb_desk_breached,
        "tests": {},
        "deciding_exceptions": score.deciding_exceptions,
    }


def _load_score(saved: SavedScore, tests: Mapping[str, Result]) -> Score:
    return Score(
        observations=saved["observations"],
        exceptions=saved["exceptions"],
        expected=saved["expected"],
        zone=saved["zone"],
        cumulative_probability=saved["cumulative_probability"],
        coverage=saved["coverage"],
        basel_plus_factor=saved["basel_plus_factor"],
        frtb_exceptions=saved["frtb_exceptions"],
        frtb_multiplier=saved["frtb_multiplier"],
        frtb_desk_limit=saved["frtb_desk_limit"],
        frtb_desk_breached=saved["frtb_desk_breached"],
        tests=tests,
        deciding_exceptions=saved["deciding_exceptions"],
    )


def dump_tests(score: Score) -> dict[str, SavedResult]:
    return {name: _dump_result(each) for name, each in score.tests.items()}


def load_tests(saved: SavedScore) -> dict[str, Result]:
    return with_every_test({name: _load_result(each) for name, each in saved["tests"].items()})


def _dump_result(result: Result) -> SavedResult:
    return {
        "statistic": result.statistic,
        "p_value": result.p_value,
        "exact_p_value": result.exact_p_value,
        "verdict": result.verdict,
        "undefined": result.undefined,
        "details": result.details,
    }


def _load_result(saved: SavedResult) -> Result:
    return Result(
        statistic=saved["statistic"],
        p_value=saved["p_value"],
        exact_p_value=saved["exact_p_value"],
        verdict=saved["verdict"],
        undefined=saved["undefined"],
        details=saved["details"],
    )
