"""Holds a portfolio's latest figures against its limits."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

from streamrisk.analysis.stress.records import StressRecord
from streamrisk.config.sections import PortfolioSettings
from streamrisk.errors import some_of
from streamrisk.reporting import words
from streamrisk.store.current import Entry

Measure: TypeAlias = Literal["var", "es", "stress"]
State: TypeAlias = Literal["within", "warning", "unchecked", "exceeded"]


class LimitCheck(NamedTuple):
    """One limit, and the figure that it is on."""

    measure: Measure
    scenario: str | None
    """The scenario whose own limit it is. None for the limit on all the other named ones."""
    limit: float
    warning: float
    """The share of the limit above which people are warned."""
    figure: float | None
    """A loss is positive."""
    worst_scenario: str | None = None
    """The scenario that gave the figure."""
    why_unchecked: str | None = None
    """Why the figure is missing or incomplete, if it is."""

    @property
    def use(self) -> float | None:
        """The figure as a share of the limit."""
        return None if self.figure is None else self.figure / self.limit

    @property
    def is_near(self) -> bool:
        return self.warning < (self.use or 0) <= 1

    @property
    def state(self) -> State:
        """The gravest of the states that it is in."""
        if (self.use or 0) > 1:
            return "exceeded"
        if self.why_unchecked:
            return "unchecked"
        return "warning" if self.is_near else "within"

    @property
    def title(self) -> str:
        """What the limit is on."""
        if self.measure != "stress":
            return "VaR" if self.measure == "var" else "ES"
        if self.scenario:
            return f"Loss in {self.scenario}"
        return "Worst stress loss" + (f" ({self.worst_scenario})" if self.worst_scenario else "")

    def in_words(self) -> tuple[str, str, str]:
        """Write its figure, its limit and the share of that which is used."""
        use = words.NONE if self.use is None else f"{max(self.use, 0):.1%}"
        return words.money(self.figure), words.money(self.limit), use


def check_limits(
    section: PortfolioSettings, entry: Entry, scenarios: Sequence[str], is_stress_outdated: bool
) -> list[LimitCheck]:
    """Check each limit of a portfolio's section. `scenarios` are all the named ones."""
    has_no_risk = entry.empty and not entry.problem
    checks = list(_of_the_forecast(section, entry, has_no_risk))
    records = {each.scenario: each for each in entry.stress.stress} if entry.stress else {}

    def of_stress(own: str | None, limit: float, names: Sequence[str]) -> LimitCheck:
        if has_no_risk:
            return LimitCheck("stress", own, limit, section.limit_warning, 0.0)
        found = [each for name in names if (each := records.get(name)) and each.pnl is not None]
        worst = min(found, key=lambda each: each.pnl or 0.0, default=None)
        gaps = [gap for name in names if (gap := _gap_in(name, records))]
        if is_stress_outdated:
            gaps = ["the stress tests have yet to be run with these settings"]
        return LimitCheck(
            "stress",
            own,
            limit,
            section.limit_warning,
            figure=None if worst is None else 0.0 - (worst.pnl or 0.0),
            worst_scenario=worst and worst.scenario,
            why_unchecked=some_of(gaps, 3) or None,
        )

    others = [name for name in scenarios if name not in section.stress_limits]
    if section.stress_limit and others:
        checks.append(of_stress(None, section.stress_limit, others))
    own_limits = sorted(section.stress_limits.items())
    return checks + [of_stress(name, limit, [name]) for name, limit in own_limits]


def _of_the_forecast(
    section: PortfolioSettings, entry: Entry, has_no_risk: bool
) -> Iterator[LimitCheck]:
    at = entry.status.models[0].headline if entry.status else None
    figures: dict[Measure, tuple[float | None, float | None]] = {
        "var": (section.var_limit, at.var if at else None),
        "es": (section.es_limit, at.es if at else None),
    }
    for measure, (limit, figure) in figures.items():
        if limit and has_no_risk:
            yield LimitCheck(measure, None, limit, section.limit_warning, 0.0)
        elif limit:
            why = "there is no forecast" if figure is None else _gap_in_forecast(entry)
            yield LimitCheck(measure, None, limit, section.limit_warning, figure, None, why)


def _gap_in_forecast(entry: Entry) -> str | None:
    flags = entry.status.flags if entry.status else ()
    left_out = [flag.symbol for flag in flags if flag.kind == "unvalued_position"]
    return f"the forecast leaves out {some_of(left_out)}" if left_out else None


def _gap_in(scenario: str, records: Mapping[str, StressRecord]) -> str | None:
    record = records.get(scenario)
    if record is None or record.pnl is None:
        return f"{scenario} has no figure"
    return f"{scenario} leaves out {words.symbols(record.left_out)}" if record.left_out else None
