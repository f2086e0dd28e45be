"""Defines the options of each kind of risk model, and the presets that name sets of them.

A `[models.NAME]` section names a preset and overrides some of its options. `from_preset` turns it
into a spec, whose class is that of the preset.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeAlias, TypeGuard, get_args

from pydantic import Field, field_validator, model_validator

from streamrisk.errors import suggest
from streamrisk.section import Count, Name, Number, Section

MIN_RETURNS = 30
"""The fewest returns from which anything is estimated by maximum likelihood."""

CopulaName: TypeAlias = Literal[
    "gaussian", "t", "clayton", "gumbel", "rotated-gumbel", "frank", "sjc", "auto"
]
COPULAS: tuple[CopulaName, ...] = get_args(CopulaName)
_Criterion: TypeAlias = Literal["aic", "bic"]
_Lags: TypeAlias = Annotated[Count, Field(ge=1, le=5)]


class CommonSpec(Section):
    """The options that every `[models.NAME]` section takes, whatever its preset."""

    window: Annotated[Count, Field(ge=MIN_RETURNS)] | Literal["expanding"] = 1000
    """The number of returns in a fit."""
    min_history: Count = Field(250, ge=2)
    """The number of returns before the first forecast."""
    refit_every: Annotated[Count, Field(ge=1)] | None = None
    """The days between fits, or None for a model that has no parameters to estimate again."""
    scenarios: Count = Field(65536, ge=1000, le=2**22)
    calibrate: bool = False
    factors: tuple[tuple[Name, Annotated[tuple[Name, ...], Field(min_length=1)]], ...] = ()
    """The named groups of symbols that a fund is mapped onto, in order of name."""
    factor_residual: bool = True

    @field_validator("factors", mode="before")
    @classmethod
    def _in_order_of_name(cls, given: Any) -> Any:
        if isinstance(given, list) and any(isinstance(each, str) for each in given):
            raise ValueError('should be a table of groups, such as { stocks = ["SPX"] }')
        return sorted(given.items()) if isinstance(given, Mapping) else given

    @model_validator(mode="after")
    def _each_factor_once(self) -> Self:
        if len(self.factor_symbols) != sum(len(symbols) for _, symbols in self.factors):
            raise ValueError("factors: a symbol is listed more than once")
        if not (self.factors or self.factor_residual):
            raise ValueError("factor_residual has no effect without factors")
        return self

    @property
    def factor_symbols(self) -> tuple[str, ...]:
        return tuple(sorted({symbol for _, symbols in self.factors for symbol in symbols}))

    @property
    def is_for_two_series(self) -> bool:
        """Whether the model can join no more than two series."""
        return False


class EstimatedSpec(CommonSpec):
    """The options of a `[models.NAME]` section that is fitted by maximum likelihood.

    It needs a longer history than the others may, and is always refitted.
    """

    min_history: Count = Field(250, ge=MIN_RETURNS)
    refit_every: Count = Field(20, ge=1)


class MarginSpec(EstimatedSpec):
    """The options of a `[models.NAME]` section that decide each risk factor's own model.

    That model, its margin, is a mean, a variance recursion and a distribution of residuals.
    """

    mean: Literal["zero", "constant", "ar", "arma", "var"] = "constant"
    """With "var", a vector autoregression of all the factors comes before the margins."""
    ar_order: Annotated[Count, Field(ge=0, le=10)] | _Criterion = "aic"
    ma_order: Annotated[Count, Field(ge=0, le=2)] | _Criterion = "aic"
    variance: Literal["garch", "gjr", "egarch"] = "gjr"
    garch_order: tuple[_Lags, _Lags] = (1, 1)
    """The lags of the squared residual, and of the variance."""
    innovations: Literal["normal", "t", "skew-t", "ged"] = "skew-t"
    """The density in the likelihood."""
    residuals: Literal["parametric", "empirical", "pareto"] = "parametric"
    """What scenarios are drawn from: that density, the residuals, or those with Pareto tails."""

    @model_validator(mode="after")
    def _orders_have_an_effect(self) -> Self:
        if self.ar_order != "aic" and self.mean not in ("ar", "arma"):
            raise ValueError('ar_order has no effect unless mean is "ar" or "arma"')
        if isinstance(self.ma_order, int) and self.mean != "arma":
            raise ValueError('ma_order has no effect unless mean = "arma"')
        if self.variance == "egarch" and self.garch_order != (1, 1):
            raise ValueError("egarch has the garch_order [1, 1] only")
        if self.mean == "var" and self.factors:
            raise ValueError(
                'mean = "var" does not go with factors, since a fund is mapped onto their moves '
                "of the same day; choose another mean"
            )
        return self

    @property
    def is_plain_garch(self) -> bool:
        """Whether it is GARCH(1,1) or GJR(1,1) about a constant, which have compiled recursions."""
        has_one_lag = self.variance != "egarch" and self.garch_order == (1, 1)
        return has_one_lag and self.mean in ("zero", "constant", "var")

    def margins_alone(self) -> "MarginSpec":
        """Give the margins' options alone, which are equal for models with the same margins."""
        own = MarginSpec.model_fields.keys() - CommonSpec.model_fields.keys()
        return MarginSpec(**{name: getattr(self, name) for name in own})


_CorrelationDynamics: TypeAlias = Literal["static", "dcc", "asymmetric-dcc", "tse-tsui"]


class CopulaSpec(MarginSpec):
    """A `[models.NAME]` section whose margins are joined by a copula, as in `default`.

    It decides the copula, how its parameters move from day to day, and how they are estimated.
    """

    method: Literal["copula"] = "copula"
    copula: CopulaName = "t"
    dynamics: Literal[_CorrelationDynamics, "patton"] = "dcc"
    estimator: Literal["pairwise", "composite", "full", "kendall"] = "composite"
    """With "pairwise" it is the one-market model, which takes the next three as given."""
    a: Number = Field(0.02, ge=0, lt=1)
    """The weight of the latest day in DCC's recursion."""
    b: Number = Field(0.96, ge=0, lt=1)
    """The weight of yesterday's sums."""
    nu: Number = Field(10.0, ge=2.1, le=200)
    """The t copula's degrees of freedom."""
    sampling: Literal["even", "tail"] = "tail"
    """With "tail", a Gaussian or t copula draws most of its scenarios where the book loses."""

    @property
    def is_tilted(self) -> bool:
        """Whether its scenarios crowd into the tail, which makes a few as precise as many."""
        can_tilt = self.copula in ("gaussian", "t") and self.dynamics != "patton"
        return self.sampling == "tail" and can_tilt and not self.factors

    @property
    def can_be_pairwise(self) -> bool:
        return self.copula in ("gaussian", "t") and self.dynamics == "dcc" and not self.factors

    @model_validator(mode="after")
    def _constants_have_an_effect(self) -> Self:
        fields = CopulaSpec.model_fields
        given = [name for name in ("a", "b", "nu") if getattr(self, name) != fields[name].default]
        if given and self.estimator != "pairwise":
            raise ValueError(f'{given[0]} is estimated, unless estimator = "pairwise"')
        if self.estimator == "pairwise" and not self.can_be_pairwise:
            raise ValueError(
                'estimator = "pairwise" is for a gaussian or t copula with dynamics = "dcc", '
                "and no factors"
            )
        if "nu" in given and self.copula != "t":
            raise ValueError('nu has no effect unless copula = "t"')
        if self.a + self.b >= 1:
            raise ValueError(f"a + b must be below 1, and is {self.a + self.b:g}")
        return self

    @model_validator(mode="after")
    def _dynamics_suit_the_copula(self) -> Self:
        possible = ["static"]
        if self.copula in ("gaussian", "t"):
            possible = list(get_args(_CorrelationDynamics))
        if self.copula in ("gaussian", "sjc"):
            possible.append("patton")
        if self.dynamics not in possible:
            raise ValueError(
                f'dynamics = "{self.dynamics}" does not go with copula = "{self.copula}"; '
                f"set dynamics to {' or '.join(possible)}"
            )
        if self.estimator == "kendall" and (
            self.dynamics != "static" or self.copula not in ("gaussian", "t", "auto")
        ):
            raise ValueError('estimator = "kendall" is for a static gaussian or t copula')
        return self

    @property
    def is_for_two_series(self) -> bool:
        return self.copula == "sjc" or self.dynamics == "patton"


class CorrelationSpec(MarginSpec):
    """A `[models.NAME]` section whose margins are joined by a correlation, as in `dcc-t` or `ccc`.

    It decides the joint distribution, how the correlation moves, and how it is estimated.
    """

    method: Literal["correlation"] = "correlation"
    variance: Literal["garch", "gjr", "egarch"] = "garch"
    innovations: Literal["normal", "t", "skew-t", "ged"] = "normal"
    residuals: Literal["parametric"] = "parametric"
    distribution: Literal["normal", "t"] = "normal"
    dynamics: _CorrelationDynamics = "dcc"
    estimator: Literal["composite", "full"] = "composite"

    def margins_alone(self) -> MarginSpec:
        """Give the margins' options alone, or the whole spec if the innovations are not normal.

        This model takes only the variance of any other density, which a margin's check has to know.
        """
        return super().margins_alone() if self.innovations == "normal" else self


class DiagonalSpec(EstimatedSpec):
    """A `[models.NAME]` section for a diagonal multivariate GARCH, in its VECH or BEKK form."""

    method: Literal["diagonal"] = "diagonal"
    form: Literal["vech", "bekk"]


class PortfolioGarchSpec(EstimatedSpec):
    """A `[models.NAME]` section for a GARCH of the portfolio's own return, and its residuals."""

    method: Literal["portfolio-garch"] = "portfolio-garch"
    variance: Literal["garch", "gjr"] = "garch"
    residuals: Literal["parametric", "pareto"] = "parametric"


class VarianceCovarianceSpec(CommonSpec):
    """A `[models.NAME]` section for a normal model with the sample's mean and covariance."""

    method: Literal["variance-covariance"] = "variance-covariance"
    refit_every: Count = Field(20, ge=1)


class HistoricalSpec(CommonSpec):
    """A `[models.NAME]` section for historical simulation over the last `window` days."""

    method: Literal["historical"] = "historical"
    window: Count = Field(250, ge=2)


class EwmaSpec(CommonSpec):
    """A `[models.NAME]` section for a normal model with an exponentially weighted covariance.

    It decides the `decay`, which is λ in Σ ← λΣ + (1 − λ)rrᵀ.
    """

    method: Literal["ewma"] = "ewma"
    decay: Number = Field(0.94, gt=0, lt=1)


ModelSpec: TypeAlias = Annotated[
    CopulaSpec
    | CorrelationSpec
    | DiagonalSpec
    | PortfolioGarchSpec
    | VarianceCovarianceSpec
    | HistoricalSpec
    | EwmaSpec,
    Field(discriminator="method"),
]

_Options: TypeAlias = dict[str, Any]
_ONE_MARKET: _Options = {"mean": "zero", "estimator": "pairwise", "scenarios": 16384}
_AR_EMPIRICAL: _Options = {
    "mean": "ar",
    "variance": "garch",
    "innovations": "normal",
    "residuals": "empirical",
}
_T_RANKS: _Options = {
    "variance": "garch",
    "innovations": "t",
    "residuals": "empirical",
    "dynamics": "static",
    "sampling": "even",
}
_ARMA_BY_BIC: _Options = _AR_EMPIRICAL | {"mean": "arma", "ar_order": "bic", "ma_order": "bic"}

PRESETS: Mapping[str, ModelSpec] = {
    "default": CopulaSpec(**_ONE_MARKET, calibrate=True),
    "uncalibrated": CopulaSpec(**_ONE_MARKET),
    "dcc-copula-t": CopulaSpec(**_AR_EMPIRICAL),
    "dcc-copula-gaussian": CopulaSpec(**_AR_EMPIRICAL, copula="gaussian"),
    "garch-copula-t": CopulaSpec(**_AR_EMPIRICAL, dynamics="static"),
    "garch-copula-gaussian": CopulaSpec(**_AR_EMPIRICAL, copula="gaussian", dynamics="static"),
    "dcc-t": CorrelationSpec(mean="ar", distribution="t"),
    "dcc-gaussian": CorrelationSpec(mean="ar"),
    "gumbel": CopulaSpec(**_T_RANKS, copula="gumbel"),
    "clayton": CopulaSpec(**_T_RANKS, copula="clayton"),
    "frank": CopulaSpec(**_T_RANKS, copula="frank"),
    "rotated-gumbel": CopulaSpec(
        **_ARMA_BY_BIC, copula="rotated-gumbel", dynamics="static", sampling="even"
    ),
    "auto-copula": CopulaSpec(**_T_RANKS, copula="auto"),
    "kendall-t": CopulaSpec(
        variance="garch", innovations="t", dynamics="static", estimator="kendall"
    ),
    "sjc": CopulaSpec(variance="garch", copula="sjc", dynamics="static", sampling="even"),
    "tv-sjc": CopulaSpec(variance="garch", copula="sjc", dynamics="patton", sampling="even"),
    "tv-gaussian": CopulaSpec(
        variance="garch", copula="gaussian", dynamics="patton", sampling="even"
    ),
    "ccc": CorrelationSpec(dynamics="static"),
    "diagonal-vech": DiagonalSpec(form="vech"),
    "diagonal-bekk": DiagonalSpec(form="bekk"),
    "historical": HistoricalSpec(),
    "variance-covariance": VarianceCovarianceSpec(),
    "ewma": EwmaSpec(),
    "portfolio-garch": PortfolioGarchSpec(),
    "portfolio-pareto": PortfolioGarchSpec(variance="gjr", residuals="pareto"),
}


def has_lags(spec: ModelSpec) -> bool:
    """Say whether a model lets one factor's move foretell another's."""
    return isinstance(spec, MarginSpec) and spec.mean == "var"


def is_one_market(spec: ModelSpec) -> TypeGuard[CopulaSpec]:
    """Say whether a model's margins and correlations are the market's, and the same in any book.

    With `mean = "var"` it keeps the market's schedule, though its margins are then the book's own.
    """
    return isinstance(spec, CopulaSpec) and spec.estimator == "pairwise"


def from_preset(
    name: str, section: Mapping[str, Any], kept: Mapping[str, ModelSpec] | None = None
) -> ModelSpec:
    """Give the model that `[models.<name>]` describes, which is a preset with overrides.

    The `kept` presets take the place of today's.
    """
    overrides = dict(section)
    if "preset" not in overrides and name not in PRESETS:
        raise ValueError(f"needs a preset to start from; {suggest(name, PRESETS)}")
    preset = str(overrides.pop("preset", name))
    if preset not in PRESETS:
        raise ValueError(f"unknown preset {preset!r}; {suggest(preset, PRESETS)}")
    base = (kept or {}).get(preset) or PRESETS[preset]
    options = base.model_dump()
    drops_autoregression = "mean" in overrides and overrides["mean"] not in ("ar", "arma")
    if drops_autoregression and "ar_order" in options:
        options["ar_order"] = "aic"  # the preset's has nothing left to choose
    for key in overrides.keys() - options.keys():
        if any(key in type(other).model_fields for other in PRESETS.values()):
            raise ValueError(f"{key} does not apply to the preset {preset!r}")
    if overrides.get("factors") and options["refit_every"] is None:
        options["refit_every"] = EstimatedSpec().refit_every  # the mapping has parameters
    if is_one_market(base):
        wanted = base.model_copy(update=overrides)
        if not wanted.can_be_pairwise:  # other copulas and dynamics have to be estimated
            options["estimator"] = "composite"
        if not wanted.is_tilted:
            options["scenarios"] = CommonSpec().scenarios
    return base.model_validate(options | overrides)
