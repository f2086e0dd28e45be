"""Every test, by the name that it has in JSON and in metrics, in the order that it is shown."""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

from streamrisk.backtesting import clustering, density, durations, frequency, shortfall
from streamrisk.backtesting.dynamic_quantile import dynamic_quantile
from streamrisk.backtesting.e_process import e_process
from streamrisk.backtesting.result import Result
from streamrisk.backtesting.tally import Tally


class StatisticalTest(NamedTuple):
    """One backtest: how to run it, and the words in which its verdict is given."""

    title: str
    family: Literal["Frequency", "Clustering", "Expected shortfall", "Density", "Monitor"]
    question: str
    run: Callable[[Tally], Result]
    """Runs the test, on a tally of at least one day."""
    passes: str
    fails: str
    fails_safely: str | None = None
    """What to say when a two-sided test fails in the direction of too much caution."""
    sees_count: bool = False
    """Whether a wrong count alone can fail a test that has no direction of its own."""


def _count(tally: Tally) -> tuple[int, int, float]:
    return tally.counts.observations, tally.counts.exceptions, tally.level


_COUNT = ("The count is within chance.", "Too many exceptions.", "Too few exceptions.")
_SIZE = ("No clear evidence that ES is too low.", "Tail losses are larger than ES said.")
_NO_CLUSTERS = "No sign of clustering."

TESTS: Mapping[str, StatisticalTest] = {
    "kupiec": StatisticalTest(
        "Kupiec",
        "Frequency",
        "Are there as many exceptions as the level promises?",
        lambda t: frequency.kupiec(*_count(t)),
        *_COUNT,
    ),
    "z": StatisticalTest(
        "z, two-tailed",
        "Frequency",
        "Is the count within its normal range?",
        lambda t: frequency.z_test(*_count(t)),
        *_COUNT,
    ),
    "z_one_tailed": StatisticalTest(
        "z, one-tailed",
        "Frequency",
        "Are there too many exceptions?",
        lambda t: frequency.z_test(*_count(t), two_tailed=False),
        "No clear evidence of too many.",
        "Too many exceptions.",
    ),
    "binomial": StatisticalTest(
        "Binomial",
        "Frequency",
        "Would a correct model give a count this unlikely?",
        lambda t: frequency.binomial(*_count(t)),
        *_COUNT,
    ),
    "time_until_first_failure": StatisticalTest(
        "Time until first failure",
        "Frequency",
        "Did the first exception come in its time?",
        lambda t: durations.time_until_first_failure(t.durations.first, t.level),
        "The first exception came in its time.",
        "The first exception came too soon.",
        "The first exception came too late.",
    ),
    "independence": StatisticalTest(
        "Independence",
        "Clustering",
        "Does an exception change the odds of one the next day?",
        lambda t: clustering.independence(t.counts),
        _NO_CLUSTERS,
        "Exceptions follow one another too often.",
        "Exceptions follow one another too seldom.",
    ),
    "conditional_coverage": StatisticalTest(
        "Conditional coverage",
        "Clustering",
        "Are the count and the timing both right?",
        lambda t: clustering.conditional_coverage(t.counts, t.level),
        "No clear evidence against count or timing.",
        "The count or the timing is off.",
        sees_count=True,
    ),
    "time_between_failures": StatisticalTest(
        "Time between failures",
        "Clustering",
        "Do the waits between exceptions fit the level?",
        lambda t: durations.time_between_failures(t.durations, t.level),
        "The waits between exceptions are within chance.",
        "The waits between exceptions do not fit.",
        sees_count=True,
    ),
    "duration": StatisticalTest(
        "Weibull duration",
        "Clustering",
        "Do exceptions come in bunches?",
        lambda t: durations.weibull(t.durations),
        _NO_CLUSTERS,
        "Exceptions come in bunches.",
    ),
    "dynamic_quantile": StatisticalTest(
        "Dynamic quantile",
        "Clustering",
        "Do the VaR and recent days foretell an exception?",
        lambda t: dynamic_quantile(t.regression, t.counts.exceptions, t.level),
        "No sign that anything foretells an exception.",
        "The rate is off, or recent days foretell exceptions.",
        sees_count=True,
    ),
    "acerbi_szekely_z1": StatisticalTest(
        "Acerbi-Szekely Z1",
        "Expected shortfall",
        "Are exceptions larger than ES, on average?",
        lambda t: shortfall.z1(t.tail),
        *_SIZE,
    ),
    "acerbi_szekely_z2": StatisticalTest(
        "Acerbi-Szekely Z2",
        "Expected shortfall",
        "Are tail losses too many or too large?",
        lambda t: shortfall.z2(t.tail, t.counts.observations, t.level),
        "No clear evidence that ES is too low.",
        "Tail losses are too many or too large.",
    ),
    "mcneil_frey": StatisticalTest(
        "McNeil-Frey",
        "Expected shortfall",
        "Is the standardised excess over ES positive?",
        lambda t: shortfall.mcneil_frey(t.tail),
        *_SIZE,
    ),
    "du_escanciano": StatisticalTest(
        "Du-Escanciano",
        "Expected shortfall",
        "Does the tail have the weight forecast?",
        lambda t: density.du_escanciano(t.pits, t.level),
        "The tail's weight is within chance.",
        "The tail is heavier than forecast.",
        "The tail is lighter than forecast.",
    ),
    "du_escanciano_conditional": StatisticalTest(
        "Du-Escanciano, conditional",
        "Expected shortfall",
        "Do tail losses depend on recent ones?",
        lambda t: density.du_escanciano_conditional(t.pits, t.level),
        _NO_CLUSTERS,
        "Tail losses depend on recent ones.",
    ),
    "berkowitz": StatisticalTest(
        "Berkowitz",
        "Density",
        "Is the whole forecast distribution right?",
        lambda t: density.berkowitz(t.pits),
        "No clear evidence against the distribution.",
        "The mean, spread or memory is off.",
    ),
    "berkowitz_tail": StatisticalTest(
        "Berkowitz, tail",
        "Density",
        "Is the distribution right beyond the VaR?",
        lambda t: density.berkowitz_tail(t.pits, t.level),
        "No clear evidence against the tail's shape.",
        "The tail's shape or weight is off.",
        sees_count=True,
    ),
    "e_process": StatisticalTest(
        "E-process, VaR",
        "Monitor",
        "Have exceptions been too many since any one day?",
        lambda t: e_process(t.var_wealth),
        "No alarm.",
        "Too many exceptions to be chance.",
    ),
    "e_process_es": StatisticalTest(
        "E-process, ES",
        "Monitor",
        "Have tail losses outrun ES since any one day?",
        lambda t: e_process(t.es_wealth),
        "No alarm.",
        "Tail losses exceed ES by too much to be chance.",
    ),
}
