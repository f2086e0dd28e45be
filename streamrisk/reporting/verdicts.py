"""Each test's verdict in plain words."""

from streamrisk.backtesting.score import Score

_COUNT = ("The count fits the level.", "Too many exceptions.", "Too few exceptions.")
_NO_CLUSTERS = "No sign of clustering."
_ES = ("Tail losses are no larger than ES said.", "Tail losses are larger than ES said.")

# On a pass, on a rejection, and on a rejection in the direction of too little risk taken.
_SENTENCES: dict[str, tuple[str, ...]] = {
    "kupiec": _COUNT,
    "z": _COUNT,
    "z_one_tailed": ("Not too many exceptions.", "Too many exceptions."),
    "binomial": _COUNT,
    "time_until_first_failure": (
        "The first exception came in its time.",
        "The first exception came too soon.",
        "The first exception came too late.",
    ),
    "independence": (
        _NO_CLUSTERS,
        "Exceptions follow one another too often.",
        "Exceptions follow one another too seldom.",
    ),
    "conditional_coverage": ("Count and timing both fit.", "The count or the timing is off."),
    "time_between_failures": (
        "The waits between exceptions fit.",
        "The waits between exceptions do not fit.",
    ),
    "duration": (_NO_CLUSTERS, "Exceptions come in bunches."),
    "dynamic_quantile": (
        "Nothing foretells an exception.",
        "The rate is off, or recent days foretell exceptions.",
    ),
    "acerbi_szekely_z1": _ES,
    "acerbi_szekely_z2": ("ES covers the tail's losses.", "Tail losses are too many or too large."),
    "mcneil_frey": _ES,
    "du_escanciano": (
        "The tail has the weight forecast.",
        "The tail is heavier than forecast.",
        "The tail is lighter than forecast.",
    ),
    "du_escanciano_conditional": (_NO_CLUSTERS, "Tail losses depend on recent ones."),
    "berkowitz": ("The whole distribution fits.", "The mean, spread or memory is off."),
    "berkowitz_tail": ("The tail's shape fits.", "The tail's shape or weight is off."),
    "e_process": ("No alarm.", "Too many exceptions to be chance."),
    "e_process_es": ("No alarm.", "Tail losses exceed ES by too much to be chance."),
}


def verdict(name: str, score: Score) -> str:
    result, sentences = score.tests[name], _SENTENCES[name]
    if result.undefined:
        return f"Cannot be told: {result.undefined}."
    if result.verdict == "pass":
        sentence = sentences[0]
    else:
        sentence = f"Fails. {sentences[-1 if _is_on_the_safe_side(name, score) else 1]}"
    if region := result.details.get("acceptance_region"):
        sentence += f" The χ² accepts {region[0]} to {region[1]}."
    if zone := result.details.get("zone"):
        sentence += f" {zone.capitalize()} zone."
    return sentence


def _is_on_the_safe_side(name: str, score: Score) -> bool:
    result = score.tests[name]
    if name == "time_until_first_failure":
        return bool(result.details["days"] > score.observations / score.expected)
    if name == "independence":
        return not result.details["clustered"]
    if name == "du_escanciano":
        return (result.statistic or 0) < 0
    return score.exceptions < score.expected
