"""Puts each test's verdict in plain words."""

from collections.abc import Iterator

from streamrisk.backtesting.catalogue import TESTS
from streamrisk.backtesting.score import Score


def verdict(name: str, score: Score) -> str:
    """Say what the test `name` found in a score."""
    about, result = TESTS[name], score.tests[name]
    if result.undefined:
        return f"Cannot be told: {result.undefined}."
    if result.verdict == "pass":
        return " ".join([about.passes, *_remarks(name, score)])
    has_too_few = result.details.get("direction") == "too_few"
    is_spread_out = result.details.get("clustered") is False
    errs_on_the_safe_side = has_too_few or is_spread_out
    sentence = about.fails_safely if errs_on_the_safe_side and about.fails_safely else about.fails
    if about.sees_count and score.coverage in ("too_few", "too_many"):
        amount = score.coverage.replace("_", " ")
        sentence = f"{sentence.removesuffix('.')}: there are {amount} exceptions."
    return " ".join(["Fails.", sentence, *_remarks(name, score)])


def _remarks(name: str, score: Score) -> Iterator[str]:
    result = score.tests[name]
    if region := result.details.get("acceptance_region"):
        yield f"The χ² accepts {region[0]} to {region[1]}."
    if zone := result.details.get("zone"):
        yield f"{zone.capitalize()} zone."
    if name == "acerbi_szekely_z1" and result.statistic is not None:
        yield f"Exceptions average {1 - result.statistic:.2f} × ES."
    if result.verdict == "reject" and (peak := result.details.get("peak")):
        state = "still on" if result.details["alarming"] else "off again"
        yield f"It peaked at {peak:.3g} on day {result.details['peak_day']:,}, and is {state}."
