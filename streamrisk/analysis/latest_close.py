"""The analyses that cost too much for every past close, and are made at the latest one alone.

They are the stress tests and the causes of the change in VaR. A fault in either is recorded with
its results, and never holds back the day's VaR.
"""

import hashlib
import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

from streamrisk.analysis.stress.records import Kind, StressedVarRecord, StressRecord, StressResults
from streamrisk.analysis.stress.run import stress_test
from streamrisk.analysis.var_change import VarChangeRecord, var_changes
from streamrisk.config.secrets import redact
from streamrisk.config.settings import Settings
from streamrisk.config.stress import StressSettings, shocked_symbols
from streamrisk.engine.engine import Engine
from streamrisk.engine.threads import one_thread
from streamrisk.errors import StreamriskError
from streamrisk.market.prices import PriceSource
from streamrisk.pricing.kinds import Instruments, describe
from streamrisk.pricing.proxy_terms import series_read

FEW_PORTFOLIOS = 10
"""With no more than this, each close explains the change in VaR unless it is told not to."""
_FAILED = "the stress tests failed: "

log = logging.getLogger(__name__)


class VarChanges(NamedTuple):
    """Why a portfolio's VaR changed at one close. It has no records if either close had no VaR."""

    records: list[VarChangeRecord]
    problem: str | None = None
    """Why the causes could not be worked out, if they could not."""


@dataclass(frozen=True)
class Analyses:
    """What the settings ask to be worked out at each portfolio's latest close."""

    scenarios: Mapping[str, StressSettings]
    instruments: Instruments
    """Those of the settings. A store may have been sent more."""
    explained: frozenset[str]
    """The portfolios for which the daemon explains each change in VaR."""

    @classmethod
    def of(cls, settings: Settings) -> Self:
        are_few = len(settings.portfolios) <= FEW_PORTFOLIOS
        explained = frozenset(
            name
            for name, each in settings.portfolios.items()
            if (are_few if each.explain_var_changes is None else each.explain_var_changes)
        )
        return cls(settings.stress, settings.instruments, explained)

    def shocked_series(self, instruments: Instruments) -> tuple[str, ...]:
        """Name the series whose prices the scenarios read, whatever a book holds."""
        return series_read(shocked_symbols(self.scenarios), instruments) if self.scenarios else ()

    @cached_property
    def stress_key(self) -> str:
        """A digest of the scenarios, and of the terms of what they shock."""
        scenarios = [(name, each.model_dump_json()) for name, each in self.scenarios.items()]
        shocked = self.shocked_series(self.instruments)
        terms = [describe(each, self.instruments).without_tags() for each in shocked]
        described = sorted(scenarios), [each.model_dump_json() for each in terms]
        return hashlib.sha256(repr(described).encode()).hexdigest()[:16]

    def key(self, portfolio: str) -> str:
        """Give a text that changes whenever a portfolio's analyses must be made again.

        It begins with the `stress_key`.
        """
        return f"{self.stress_key}+" if portfolio in self.explained else self.stress_key

    def stress(
        self,
        engine: Engine,
        source: PriceSource,
        instruments: Instruments,
        outages: tuple[type[Exception], ...] = (),
    ) -> StressResults:
        """Run an engine's stress tests. If they fail, every figure is missing and says why.

        `outages` are errors of the source. They are let out, so that the work is tried again.
        """
        try:
            with one_thread():
                results = stress_test(engine, source, self.scenarios, instruments)
            _check_finite(
                *(each.pnl for each in results.stress),
                *(each.move for each in results.moves),
                *(figure for each in results.stressed_var for figure in (each.var, each.es)),
            )
        except outages:
            raise
        except Exception as error:
            return self._without_figures(engine, _FAILED + _logged(engine, _FAILED, error))
        return results

    def _without_figures(self, engine: Engine, detail: str) -> StressResults:
        as_of, levels = engine.as_of, engine.portfolio.options.levels
        assert as_of is not None
        named = [
            StressRecord(as_of, name, None, _kind_of(each), detail=detail)
            for name, each in sorted(self.scenarios.items())
        ]
        stressed = [StressedVarRecord(as_of, level, None, None, detail=detail) for level in levels]
        return StressResults(named, [], stressed)


def failure_of(results: StressResults) -> str | None:
    """Say why a book's stress tests failed as a whole, if they did."""
    detail = results.stressed_var[0].detail if results.stressed_var else None
    return detail if detail and detail.startswith(_FAILED) else None


def explain_var_change(
    engine_before: Callable[[], Engine],
    engine: Engine,
    source: PriceSource,
    outages: tuple[type[Exception], ...] = (),
) -> VarChanges:
    """Split the change in VaR since the previous close, at which `engine_before` gives the engine.

    `outages` are as for `Analyses.stress`.
    """
    if not (engine.day_number and engine.is_forecasting):
        return VarChanges([])
    try:
        with one_thread():
            records = var_changes(engine_before(), engine, source)
        _check_finite(*(each.amount for each in records))
    except outages:
        raise
    except Exception as error:
        return VarChanges([], _logged(engine, "the change in VaR is not explained: ", error))
    return VarChanges(records)


def _kind_of(scenario: StressSettings) -> Kind:
    if scenario.shocks:
        return "propagated" if scenario.propagate else "shocks"
    return "historical"


def _check_finite(*figures: float | None) -> None:
    """Refuse what a store would not take, since that would undo the day's whole transaction."""
    if not all(figure is None or math.isfinite(figure) for figure in figures):
        raise StreamriskError("a figure is not a finite number")


def _logged(engine: Engine, title: str, error: Exception) -> str:
    """Log an error, and put it into words that may be stored and shown."""
    is_expected = isinstance(error, StreamriskError)
    problem = redact(str(error) if is_expected else f"{type(error).__name__}: {error}")
    name = engine.portfolio.name
    log.warning("%s: %s%s", name, title, problem, exc_info=None if is_expected else error)
    return problem
