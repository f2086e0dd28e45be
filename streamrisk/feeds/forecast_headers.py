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
"""The holding period in a header. Hundreds of days are a window, and do not match."""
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


class ForecastHeader(NamedTuple):
    """What one column's header says, as `read_header` finds it."""

    column: int
    measure: str
    """The risk measure that it names: `var`, `es`, or the empty string for neither."""
    level: float | None
    days: int
    """The holding period."""
    model: str
    """The rest of its words, which are taken for the name of a model."""

    @property
    def is_a_forecast(self) -> bool:
        """Whether it is a forecast for one day.

        A level is enough, since MATLAB's examples name no measure, as in Normal95.
        """
        is_named = bool(self.measure or self.level)
        return is_named and self.days == 1 and _NO_FORECAST.isdisjoint(self.model.split())


class _LevelCandidate(NamedTuple):
    """A number in a header that may be its level. The likeliest sorts first."""

    doubt: int
    level: float
    start: int
    end: int


def read_header(column: int, header: str) -> ForecastHeader:
    """Take a header apart into its holding period, measure, level and model."""
    rest = re.sub(r"(?<=[a-z]{2})VaR", " VaR", header).lower()
    days = max(map(int, _DAYS.findall(rest)), default=1)
    rest = _DAYS.sub(" ", rest)
    measure = next((name for name, pattern in _MEASURES.items() if pattern.search(rest)), "")
    if measure:
        rest = _MEASURES[measure].sub("\0", rest)  # the mark shows which number follows it
    levels = [found for number in _NUMBER.finditer(rest) if (found := _as_a_level(number))]
    level = None
    if levels:
        _, level, start, end = min(levels)
        rest = f"{rest[:start]} {rest[end:]}"
    words = words_of(rest) - _FILLERS
    model = " ".join(word for word in re.findall(r"[^\W_]+", rest) if word in words)
    return ForecastHeader(column, measure, level, days, model)


def as_level(number: float) -> float | None:
    """Read 0.99, 99 or the tail's 0.01 as the level 0.99. Give None for what is no level."""
    if 0.5 < number < 1:
        return number
    if 0 < number <= 0.1:
        return round(1 - number, 10)
    return round(number / 100, 10) if 50 < number < 100 else None


def level_in_title(title: str) -> float | None:
    """Find the level that a title gives in percent, if it gives just one of the usual levels."""
    figures = (number[1] for number in _NUMBER.finditer(title) if number[2])
    levels = {as_level(float(re.sub("[,_ ]", ".", figure))) for figure in figures}
    usual = [level for level in levels if level in _USUAL_LEVELS]
    return usual[0] if len(usual) == 1 else None


def _as_a_level(number: re.Match[str]) -> _LevelCandidate | None:
    """Read a number in a header as a level, if it may be one.

    Other numbers are a decay, degrees of freedom or a lag. So one must have a % sign, or follow the
    name of the measure, or be a usual level.
    """
    figure, is_percent = float(re.sub("[,_ ]", ".", number[1])), bool(number[2])
    follows_the_measure = bool(re.search("\0[\\W_]*$", number.string[: number.start()]))
    if (is_percent and figure <= 10) or (follows_the_measure and figure in (1, 2.5, 5)):
        level: float | None = round(1 - figure / 100, 10)
    else:
        level = as_level(figure / 10 if 900 < figure < 1000 else figure)
    if level is None or not (is_percent or follows_the_measure or level in _USUAL_LEVELS):
        return None
    doubt = 0 if is_percent else 1 if follows_the_measure else 2
    return _LevelCandidate(doubt, level, *number.span())
