"""The form in which a portfolio's status is stored. `status --json` prints the same keys.

To add a key, raise FORMAT and add a step that gives it to what was stored before. A new backtest
needs neither: until the next close it is shown as not run.

The stored text is two words of base 64: the compressed JSON without its backtests, and those as
`pack_tests` gives them. Earlier releases stored plain JSON.
"""

import datetime as dt
import itertools
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, TypeAlias, TypeVar

import zstandard
from pydantic import TypeAdapter
from pydantic_core import from_json, to_json
from typing_extensions import TypedDict

from streamrisk.backtesting.attribution import Attribution
from streamrisk.backtesting.result import Result
from streamrisk.backtesting.score import Score
from streamrisk.backtesting.traffic_light import Zone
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
from streamrisk.saved_state import SavedFlag
from streamrisk.store.forms.backtests import PackedTests, pack_tests, with_every_test
from streamrisk.store.forms.upgrade import Document, upgraded

FORMAT = 3

A = TypeVar("A")
B = TypeVar("B")
_Tests: TypeAlias = Iterator[Mapping[str, Result]]
"""The tests of each score of a status, in the order of `_scores`."""


class SavedResult(TypedDict):
    """The `Result` of one backtest."""

    statistic: float | None
    p_value: float | None
    exact_p_value: float | None
    verdict: Literal["pass", "reject", "undefined"]
    undefined: str | None
    details: dict[str, Any]


class SavedScore(TypedDict):
    """A `Score`: how the forecasts of one window turned out."""

    observations: int
    exceptions: int
    expected: float
    zone: Zone | None
    cumulative_probability: float
    coverage: Literal["too_few", "as_expected", "too_many"] | None
    basel_plus_factor: float | None
    frtb_exceptions: int | None
    frtb_multiplier: float | None
    frtb_desk_limit: int | None
    frtb_desk_breached: bool | None
    tests: dict[str, SavedResult]
    deciding_exceptions: int


class SavedHorizon(TypedDict):
    """A `HorizonRisk`: VaR and ES over a holding period."""

    days: int
    var: float
    es: float
    var_error: float
    es_error: float
    scaled_var: float
    scaled_es: float


class SavedUncalibrated(TypedDict):
    """An `Uncalibrated`: the record of a VaR before its calibration."""

    observations: int
    exceptions: int
    zone: Zone | None


class SavedLevel(TypedDict):
    """A `LevelStatus`: one model at one level."""

    level: float
    var: float | None
    es: float | None
    var_error: float | None
    es_error: float | None
    calibration_factor: float | None
    horizon: SavedHorizon | None
    exception: bool
    last_exception: dt.date | None
    windows: dict[str, SavedScore]
    actual: dict[str, SavedScore] | None
    uncalibrated: SavedUncalibrated | None


class SavedModelStatus(TypedDict):
    """A `ModelStatus`, with all of its levels."""

    model: str
    returns_needed: int
    fit_as_of: dt.date | None
    refit_failing: bool
    refit_failures: int
    levels: list[SavedLevel]


class SavedAttribution(TypedDict):
    """An `Attribution`: the test of the model's P&L against the desk's."""

    observations: int
    spearman: float | None
    kolmogorov_smirnov: float
    zone: Zone | None


class SavedSecondOpinion(TypedDict):
    """A `SecondOpinion`: the VaR of two plain models."""

    ewma: float
    historical: float


class SavedHolding(TypedDict):
    """A `Holding`: one line of the book."""

    symbol: str
    quantity: float | None
    price: float | None
    amount: float | None
    weight: float | None


class SavedStatus(TypedDict):
    """A `PortfolioStatus`, as `write_status` writes it and `read_status` reads it."""

    as_of: dt.date
    value: float
    pnl: float | None
    models: list[SavedModelStatus]
    flags: list[SavedFlag]
    flag_totals: dict[str, int]
    calendars: list[str | None]
    attribution: SavedAttribution | None
    forecast_for: dt.date | None
    second_opinion: SavedSecondOpinion | None
    earlier_flags: list[SavedFlag]
    holdings: list[SavedHolding] | None


_FORM = TypeAdapter(SavedStatus)
_SCORE_FORM = TypeAdapter(SavedScore)


def status_as_json_values(status: PortfolioStatus) -> Document:
    saved = _dump_status(status)
    for saved_score, score in zip(_saved_scores(saved), _scores(status), strict=True):
        saved_score["tests"] = _dump_tests(score)
    return dict(_FORM.dump_python(saved, mode="json"))


def score_as_json_values(score: Score) -> Document:
    saved = _dump_score(score)
    saved["tests"] = _dump_tests(score)
    return dict(_SCORE_FORM.dump_python(saved, mode="json"))


def write_status(status: PortfolioStatus) -> str:
    figures = to_json({"format": FORMAT, **_dump_status(status)}, inf_nan_mode="null")
    tests = pack_tests(score.tests for score in _scores(status))
    return f"{b64encode(zstandard.compress(figures, level=1)).decode()} {b64encode(tests).decode()}"


def read_status(text: str) -> PortfolioStatus:
    """Read a status that this release or an earlier one stored."""
    if text.startswith("{"):
        saved = _checked(from_json(text))
        return _load_status(saved, (_load_tests(score) for score in _saved_scores(saved)))
    figures, tests = map(b64decode, text.split(" "))
    figures = zstandard.decompress(figures)
    if figures.startswith(b'{"format":%d,' % FORMAT):
        saved = _FORM.validate_json(figures)  # in half the time
    else:
        saved = _checked(from_json(figures))
    return _load_status(saved, (PackedTests(tests, place) for place in itertools.count()))


def _checked(saved: Document) -> SavedStatus:
    found = saved.pop("format", 1)
    steps: dict[int, Callable[[Document], Document]] = {1: _from_format_1, 2: _from_format_2}
    return _FORM.validate_python(upgraded("status", saved, found, steps))


def _scores(status: PortfolioStatus) -> Iterator[Score]:
    for model in status.models:
        for at in model.levels:
            yield from at.windows.values()
            yield from (at.actual or {}).values()


def _saved_scores(saved: SavedStatus) -> Iterator[SavedScore]:
    for model in saved["models"]:
        for at in model["levels"]:
            yield from at["windows"].values()
            yield from (at["actual"] or {}).values()


def _from_format_1(old: Document) -> Document:
    for model in old["models"]:
        for at in model["levels"]:
            at["uncalibrated"] = None
            for score in (*at["windows"].values(), *(at["actual"] or {}).values()):
                score["deciding_exceptions"] = score["exceptions"]
    return old | {"forecast_for": None, "second_opinion": None, "earlier_flags": []}


def _from_format_2(old: Document) -> Document:
    return old | {"holdings": None}


def _if_any(convert: Callable[[A], B], value: A | None) -> B | None:
    return None if value is None else convert(value)


def _dump_windows(windows: dict[str, Score]) -> dict[str, SavedScore]:
    return {name: _dump_score(score) for name, score in windows.items()}


def _load_windows(saved: dict[str, SavedScore], tests: _Tests) -> dict[str, Score]:
    return {name: _load_score(score, next(tests)) for name, score in saved.items()}


def _dump_status(status: PortfolioStatus) -> SavedStatus:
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


def _load_status(saved: SavedStatus, tests: _Tests) -> PortfolioStatus:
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
        }
        for line in book
    ]


def _load_holdings(saved: list[SavedHolding]) -> list[Holding]:
    return [
        Holding(s["symbol"], s["quantity"], s["price"], s["amount"], s["weight"]) for s in saved
    ]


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


def _dump_score(score: Score) -> SavedScore:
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


def _dump_tests(score: Score) -> dict[str, SavedResult]:
    return {name: _dump_result(each) for name, each in score.tests.items()}


def _load_tests(saved: SavedScore) -> dict[str, Result]:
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
