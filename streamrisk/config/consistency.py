"""The checks that span several sections of the settings."""

from typing import TYPE_CHECKING

from streamrisk.config.models import PRESETS, CopulaSpec, ModelSpec
from streamrisk.errors import suggest
from streamrisk.pricing.proxy_terms import series_read
from streamrisk.section import bare

if TYPE_CHECKING:
    from streamrisk.config.settings import Settings

MIN_TAIL_SCENARIOS = 5
"""The fewest scenarios that a simulation may leave beyond a portfolio's highest level."""


def check_consistency(settings: "Settings") -> None:
    """Raise a ValueError for the first contradiction. The children must already make a tree."""
    _portfolios_can_be_computed(settings)
    _instruments_are_spelled_as_held(settings)
    _holidays_have_an_effect(settings)
    _limits_are_on_named_scenarios(settings)
    _models_factors_are_quoted(settings)
    _weights_say_how_much_is_held(settings)


def _portfolios_can_be_computed(settings: "Settings") -> None:
    if not settings.portfolios:
        raise ValueError("there is no portfolio; add a [portfolios.NAME] section with weights")
    known = {**PRESETS, **settings.models}
    for name, portfolio in settings.portfolios.items():
        held = settings.held_series(name)
        if portfolio.sizes and not held:
            raise ValueError(f"portfolios.{name}: holds only cash, which has no market risk")
        for model in portfolio.models:
            if model not in known:
                raise ValueError(
                    f"portfolios.{name}.models: unknown model {model!r}; {suggest(model, known)}"
                )
            spec = known[model]
            level = portfolio.levels[-1]
            _check_series(f"portfolios.{name}.models: {model!r}", spec, held)
            if isinstance(spec, CopulaSpec) and _has_too_thin_a_tail(spec, level):
                raise ValueError(
                    f"portfolios.{name}.levels: {spec.scenarios} scenarios leave too few "
                    f"beyond {level}; raise models.{model}.scenarios"
                )


def _instruments_are_spelled_as_held(settings: "Settings") -> None:
    """Refuse a section that just misses its symbol, which leaves a yield valued as a price."""
    held = {symbol for portfolio in settings.portfolios.values() for symbol in portfolio.sizes}
    for symbol in settings.instruments:
        held.update(set(series_read([symbol], settings.instruments)) - {symbol})
    held.update(symbol for spec in settings.models.values() for symbol in spec.factor_symbols)
    undescribed = {bare(symbol): symbol for symbol in held - settings.instruments.keys()}
    for symbol in settings.instruments.keys() - held:
        if meant := undescribed.get(bare(symbol)):
            raise ValueError(
                f"instruments.{symbol}: no portfolio holds it; did you mean {meant!r}?"
            )


def _limits_are_on_named_scenarios(settings: "Settings") -> None:
    for name, portfolio in settings.portfolios.items():
        if (portfolio.stress_limit or portfolio.stress_limits) and not settings.stress:
            key = "stress_limit" if portfolio.stress_limit else "stress_limits"
            raise ValueError(
                f"portfolios.{name}.{key}: there is no scenario; add a [stress.NAME] section"
            )
        for scenario in sorted(portfolio.stress_limits.keys() - settings.stress.keys()):
            raise ValueError(
                f"portfolios.{name}.stress_limits: no [stress] section is called {scenario!r}; "
                f"{suggest(scenario, settings.stress)}"
            )


def _holidays_have_an_effect(settings: "Settings") -> None:
    used = {each.calendar for each in settings.instruments.values() if each.calendar}
    for calendar in settings.holidays.keys() - used:
        hint = f"; {suggest(calendar, used)}" if used else ""
        raise ValueError(f"holidays.{calendar}: no instrument has this calendar{hint}")


def _models_factors_are_quoted(settings: "Settings") -> None:
    for name, spec in settings.models.items():
        for symbol in spec.factor_symbols:
            if not settings.instrument(symbol).is_quoted:
                raise ValueError(
                    f"models.{name}.factors: {symbol!r} has no quotes, so it is no risk factor"
                )


def _weights_say_how_much_is_held(settings: "Settings") -> None:
    for name, portfolio in settings.portfolios.items():
        for symbol, weight in (portfolio.weights or {}).items():
            if weight and not settings.instrument(symbol).can_be_weighted:
                raise ValueError(
                    f"portfolios.{name}.weights: {symbol!r} costs next to nothing, so a weight "
                    "cannot say how much of it is held; give the portfolio quantities"
                )


def _has_too_thin_a_tail(spec: CopulaSpec, level: float) -> bool:
    """Tilting puts at least four times as many scenarios beyond a high level."""
    worth = 4 if spec.is_tilted else 1
    return round(worth * spec.scenarios * (1 - level), 6) < MIN_TAIL_SCENARIOS


def _check_series(place: str, spec: ModelSpec, held: list[str]) -> None:
    """Refuse a model that cannot take the series which a portfolio holds."""
    if spec.factors and (len(held) > 1 or set(held) & set(spec.factor_symbols)):
        raise ValueError(
            f"{place} has factors, so the portfolio must hold one fund that is not among them"
        )
    count = len(spec.factors or held)
    what = "groups of factors" if spec.factors else "instruments"
    if spec.is_for_two_series and count > 2:
        raise ValueError(
            f"{place} joins two series, and there are {count} {what}; for any number, use "
            "dcc-copula-t, dcc-copula-gaussian, rotated-gumbel, clayton or auto-copula"
        )
