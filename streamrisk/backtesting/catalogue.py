"""Every test, by the name that it has in JSON and in metrics, in the order that it is shown."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from streamrisk.backtesting import clustering, density, durations, frequency, shortfall
from streamrisk.backtesting.dynamic_quantile import dynamic_quantile
from streamrisk.backtesting.e_process import e_process
from streamrisk.backtesting.result import Result
from streamrisk.backtesting.tally import Tally


class Entry(NamedTuple):
    title: str
    family: str
    run: Callable[[Tally], Result]
    """On a tally of at least one day."""


def _count(tally: Tally) -> tuple[int, int, float]:
    return tally.counts.observations, tally.counts.exceptions, tally.level


_FAMILIES: Mapping[str, Mapping[str, tuple[str, Callable[[Tally], Result]]]] = {
    "Frequency": {
        "kupiec": ("Kupiec", lambda t: frequency.kupiec(*_count(t))),
        "z": ("z, two-tailed", lambda t: frequency.z_test(*_count(t))),
        "z_one_tailed": ("z, one-tailed", lambda t: frequency.z_test(*_count(t), False)),
        "binomial": ("Binomial", lambda t: frequency.binomial(*_count(t))),
        "time_until_first_failure": (
            "Time until first failure",
            lambda t: durations.time_until_first_failure(t.durations, t.level),
        ),
    },
    "Clustering": {
        "independence": ("Independence", lambda t: clustering.independence(t.counts, t.level)),
        "conditional_coverage": (
            "Conditional coverage",
            lambda t: clustering.conditional_coverage(t.counts, t.level),
        ),
        "time_between_failures": (
            "Time between failures",
            lambda t: durations.time_between_failures(t.durations, t.level),
        ),
        "duration": ("Weibull duration", lambda t: durations.weibull(t.durations)),
        "dynamic_quantile": (
            "Dynamic quantile",
            lambda t: dynamic_quantile(t.regression, t.counts.exceptions, t.level),
        ),
    },
    "Expected shortfall": {
        "acerbi_szekely_z1": ("Acerbi-Szekely Z1", lambda t: shortfall.z1(t.tail)),
        "acerbi_szekely_z2": (
            "Acerbi-Szekely Z2",
            lambda t: shortfall.z2(t.tail, t.counts.observations, t.level),
        ),
        "mcneil_frey": ("McNeil-Frey", lambda t: shortfall.mcneil_frey(t.tail)),
        "du_escanciano": ("Du-Escanciano", lambda t: density.du_escanciano(t.pits, t.level)),
        "du_escanciano_conditional": (
            "Du-Escanciano, conditional",
            lambda t: density.du_escanciano_conditional(t.pits),
        ),
    },
    "Density": {
        "berkowitz": ("Berkowitz", lambda t: density.berkowitz(t.pits)),
        "berkowitz_tail": ("Berkowitz, tail", lambda t: density.berkowitz_tail(t.pits, t.level)),
    },
    "Anytime-valid monitor": {
        "e_process": ("E-process, VaR", lambda t: e_process(t.var_wealth)),
        "e_process_es": ("E-process, ES", lambda t: e_process(t.es_wealth)),
    },
}

TESTS: Mapping[str, Entry] = {
    name: Entry(title, family, run)
    for family, tests in _FAMILIES.items()
    for name, (title, run) in tests.items()
}
