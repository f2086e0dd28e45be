"""The options of a risk model, and the presets that name sets of them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from streamrisk.config.section import Count, Number, Section
from streamrisk.errors import suggest

MIN_RETURNS = 30
"""The fewest returns from which anything is estimated by maximum likelihood."""


class CommonSpec(Section):
    window: Annotated[Count, Field(ge=MIN_RETURNS)] | Literal["expanding"] = 1000
    min_history: Count = Field(250, ge=2)
    refit_every: Annotated[Count, Field(ge=1)] | None = None
    """None for a model that has no parameters to estimate again."""
    scenarios: Count = Field(65536, ge=1000, le=2**22)
    calibrate: bool = False


class CopulaSpec(CommonSpec):
    method: Literal["copula"] = "copula"
    min_history: Count = Field(250, ge=MIN_RETURNS)
    refit_every: Count = Field(20, ge=1)
    mean: Literal["zero", "constant", "ar"] = "constant"
    ar_order: Annotated[Count, Field(ge=1, le=10)] | Literal["aic", "bic"] = "aic"
    variance: Literal["garch", "gjr"] = "gjr"
    innovations: Literal["normal", "t", "skew-t"] = "skew-t"
    residuals: Literal["parametric", "empirical"] = "parametric"
    copula: Literal["gaussian", "t"] = "t"
    dynamics: Literal["dcc"] = "dcc"
    estimator: Literal["composite", "full"] = "composite"

    @model_validator(mode="after")
    def _order_needs_an_autoregression(self) -> Self:
        if self.mean != "ar" and self.ar_order != "aic":
            raise ValueError('ar_order has no effect unless mean = "ar"')
        return self


class HistoricalSpec(CommonSpec):
    method: Literal["historical"] = "historical"
    window: Count = Field(250, ge=2)


class EwmaSpec(CommonSpec):
    method: Literal["ewma"] = "ewma"
    decay: Number = Field(0.94, gt=0, lt=1)


ModelSpec: TypeAlias = CopulaSpec | HistoricalSpec | EwmaSpec

_SEMIPARAMETRIC = CopulaSpec(
    mean="ar", variance="garch", innovations="normal", residuals="empirical"
)

PRESETS: Mapping[str, ModelSpec] = {
    "default": CopulaSpec(calibrate=True),
    "uncalibrated": CopulaSpec(),
    "dcc-copula-t": _SEMIPARAMETRIC,
    "dcc-copula-gaussian": _SEMIPARAMETRIC.model_copy(update={"copula": "gaussian"}),
    "historical": HistoricalSpec(),
    "ewma": EwmaSpec(),
}


def from_preset(name: str, section: Mapping[str, Any]) -> ModelSpec:
    """The model that `[models.<name>]` describes: a preset with overrides."""
    overrides = dict(section)
    if "preset" not in overrides and name not in PRESETS:
        raise ValueError(f"needs a preset to start from; {suggest(name, PRESETS)}")
    preset = str(overrides.pop("preset", name))
    if preset not in PRESETS:
        raise ValueError(f"unknown preset {preset!r}; {suggest(preset, PRESETS)}")
    base = PRESETS[preset]
    options = base.model_dump()
    for key in overrides.keys() - options.keys():
        if any(key in type(other).model_fields for other in PRESETS.values()):
            raise ValueError(f"{key} does not apply to the preset {preset!r}")
    return base.model_validate(options | overrides)
