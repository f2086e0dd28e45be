"""A portfolio's status as stored text, and as JSON. Its form is declared in `status_form.py`.

The stored text is two words of base 64: the compressed JSON without its backtests, and those as
`pack_tests` gives them. Earlier releases stored plain JSON.
"""

import itertools
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterator

import zstandard
from pydantic import TypeAdapter
from pydantic_core import from_json, to_json

from streamrisk.backtesting.score import Score
from streamrisk.engine.status import (
    PortfolioStatus,
)
from streamrisk.store.forms.backtests import PackedTests, pack_tests
from streamrisk.store.forms.status_converters import (
    dump_score,
    dump_status,
    dump_tests,
    load_status,
    load_tests,
)
from streamrisk.store.forms.status_form import (
    FORMAT,
    SavedScore,
    SavedStatus,
)
from streamrisk.store.forms.status_upgrades import from_format_1, from_format_2, from_format_3
from streamrisk.store.forms.upgrade import Document, upgraded

_FORM = TypeAdapter(SavedStatus)
_SCORE_FORM = TypeAdapter(SavedScore)
_UPGRADES: dict[int, Callable[[Document], Document]] = {
    1: from_format_1,
    2: from_format_2,
    3: from_format_3,
}


def status_as_json_values(status: PortfolioStatus) -> Document:
    saved = dump_status(status)
    for saved_score, score in zip(_saved_scores(saved), _scores(status), strict=True):
        saved_score["tests"] = dump_tests(score)
    return dict(_FORM.dump_python(saved, mode="json"))


def score_as_json_values(score: Score) -> Document:
    saved = dump_score(score)
    saved["tests"] = dump_tests(score)
    return dict(_SCORE_FORM.dump_python(saved, mode="json"))


def write_status(status: PortfolioStatus) -> str:
    figures = to_json({"format": FORMAT, **dump_status(status)}, inf_nan_mode="null")
    tests = pack_tests(score.tests for score in _scores(status))
    return f"{b64encode(zstandard.compress(figures, level=1)).decode()} {b64encode(tests).decode()}"


def read_status(text: str) -> PortfolioStatus:
    """Read a status that this release or an earlier one stored."""
    if text.startswith("{"):
        saved = _checked(from_json(text))
        return load_status(saved, (load_tests(score) for score in _saved_scores(saved)))
    figures, tests = map(b64decode, text.split(" "))
    figures = zstandard.decompress(figures)
    if figures.startswith(b'{"format":%d,' % FORMAT):
        saved = _FORM.validate_json(figures)  # in half the time
    else:
        saved = _checked(from_json(figures))
    return load_status(saved, (PackedTests(tests, place) for place in itertools.count()))


def _checked(saved: Document) -> SavedStatus:
    found = saved.pop("format", 1)
    return _FORM.validate_python(upgraded("status", saved, found, _UPGRADES))


def _scores(status: PortfolioStatus) -> Iterator[Score]:
    for model in status.models:
        for at in model.levels:
            yield from at.windows.values()
            yield from (at.actual or {}).values()


def _saved_scores(saved: SavedStatus) -> Iterator[SavedScore]:
    for model in saved["models"]:
        for at in model["levels"]:
            yield from at["windows"].values()
            yield from (at["actual"] or {}).values()
