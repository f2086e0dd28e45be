"""What the header of a column of forecasts says: `GARCH VaR 99% (1 day)`."""

import re
from typing import NamedTuple

from streamrisk.feeds.files.names import words_of

_MEASURES = {  # ES is first, since one of its names has VaR in it
    "es": re.compile(
        r"(?<![a-z])(es|c ?va ?r|etl|tvar|expected.shortfall|conditional.var)(?![a-z])"
    ),
    "var": re.compile(r"(?<![a-z])(va ?r|value.at.risk|(alpha|quantile)(?=\W*\d))(?![a-z])"),
}
_DAYS = re.compile(r"(?<!\d)(\d\d?)[ _-]?(?:d|days?)(?![a-z])")
"""A horizon. Hundreds of days are a window."""
_NUMBER = re.compile(r"(9[79][ _][59](?!\d)|(?<!\d)0_\d+|\d+(?:[.,]\d+)?)( ?%)?")
_USUAL_LEVELS = (0.9, 0.95, 0.975, 0.99, 0.995, 0.999)
_FILLERS = {
    *("daily", "day", "percent", "forecast", "predicted", "level", "confidence", "in", "at"),
    *("portfolio", "total"),
}
_NO_FORECAST = {
    *("error", "limit", "breach", "breaches", "exception", "exceptions", "hit", "hits"),
    *("violation", "exceedance", "exceeded", "stressed", "ratio", "flag", "change", "usage"),
}


class Heading(NamedTuple):
    column: int
    measure: str
    """`var`, `es`, or empty."""
    level: float | None
    days: int
    model: str
    """The rest of its words."""

    @property
    def is_a_forecast(self) -> bool:
        """For one day. MATLAB's examples name no measure, as in Normal95."""
        is_named = bool(self.measure or self.level)
        return is_named and self.days == 1 and _NO_FORECAST.isdisjoint(self.model.split())


def read_heading(column: int, header: str) -> Heading:
    rest = re.sub(r"(?<=[a-z]{2})VaR", " VaR", header).lower()
    days = max(map(int, _DAYS.findall(rest)), default=1)
    rest = _DAYS.sub(" ", rest)
    measure = next((name for name, pattern in _MEASURES.items() if pattern.search(rest)), "")
    rest = _MEASURES[measure].sub("\0", rest) if measure else rest
    levels = [found for number in _NUMBER.finditer(rest) if (found := _as_a_level(number))]
    level = None
    if levels:
        _, level, start, end = min(levels)
        rest = f"{rest[:start]} {rest[end:]}"
    words = words_of(rest) - _FILLERS
    model = " ".join(word for word in re.findall(r"[^\W_]+", rest) if word in words)
    return Heading(column, measure, level, days, model)


def as_level(number: float) -> float | None:
    """0.99, from 0.99, 99 or the tail's 0.01."""
    if 0.5 < number < 1:
        return number
    if 0 < number <= 0.1:
        return round(1 - number, 10)
    return round(number / 100, 10) if 50 < number < 100 else None


def level_in_title(title: str) -> float | None:
    figures = (number[1] for number in _NUMBER.finditer(title) if number[2])
    levels = {as_level(float(re.sub("[,_ ]", ".", figure))) for figure in figures}
    usual = [level for level in levels if level in _USUAL_LEVELS]
    return usual[0] if len(usual) == 1 else None


def _as_a_level(number: re.Match[str]) -> tuple[int, float, int, int] | None:
    """How doubtful it is that a number is the level, that level, and where the number stands.

    Other numbers are a decay, degrees of freedom or a lag. So one must have a % sign, or follow
    the name of the measure, or be a usual level.
    """
    figure, is_percent = float(re.sub("[,_ ]", ".", number[1])), bool(number[2])
    follows_the_measure = bool(re.search("\0[\\W_]*$", number.string[: number.start()]))
    if (is_percent and figure <= 10) or (follows_the_measure and figure in (1, 2.5, 5)):
        level: float | None = round(1 - figure / 100, 10)
    else:
        level = as_level(figure / 10 if 900 < figure < 1000 else figure)
    if level is None or not (is_percent or follows_the_measure or level in _USUAL_LEVELS):
        return None
    return (0 if is_percent else 1 if follows_the_measure else 2), level, *number.span()
