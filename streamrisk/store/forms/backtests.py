"""The form in which the backtests of a status are stored.

They are most of a status, and few are ever looked at. So they stay compressed until they are read.
"""

from collections.abc import ItemsView, Iterable, Iterator, Mapping
from functools import lru_cache

import zstandard
from pydantic_core import from_json, to_json

from streamrisk.backtesting.catalogue import TESTS
from streamrisk.backtesting.result import Result, undefined

_NOT_RUN = undefined("this test came with a later release than the latest close")


def pack_tests(of_each_score: Iterable[Mapping[str, Result]]) -> bytes:
    """Compress lines of JSON: the names of the tests, and then their results for each score.

    A result is a list of its statistic, p-value, exact p-value, verdict, reason and details.
    """
    # The slice makes a plain tuple, which is written three times as fast.
    rows = ([tests[name][:] for name in TESTS] for tests in of_each_score)
    lines = [to_json(list(TESTS)), *(to_json(row, inf_nan_mode="null") for row in rows)]
    return zstandard.compress(b"\n".join(lines), level=1)


def with_every_test(found: Mapping[str, Result]) -> dict[str, Result]:
    """Give a result for each of today's tests, of which an earlier release may have run fewer."""
    return {name: found.get(name, _NOT_RUN) for name in TESTS}


class PackedTests(Mapping[str, Result]):
    """The tests of one score, by name, among those that `pack_tests` packed."""

    __slots__ = ("_packed", "_place")

    def __init__(self, packed: bytes, place: int) -> None:
        self._packed, self._place = packed, place

    def __getitem__(self, name: str) -> Result:
        if name not in TESTS:
            raise KeyError(name)
        return _unpack(self._packed, self._place).get(name, _NOT_RUN)

    def __iter__(self) -> Iterator[str]:
        return iter(TESTS)

    def __len__(self) -> int:
        return len(TESTS)

    def items(self) -> ItemsView[str, Result]:
        return with_every_test(_unpack(self._packed, self._place)).items()


@lru_cache(maxsize=32)
def _unpack(packed: bytes, place: int) -> dict[str, Result]:
    names, lines = _lines(packed)
    return dict(zip(names, map(Result._make, from_json(lines[place])), strict=True))


@lru_cache(maxsize=4)
def _lines(packed: bytes) -> tuple[list[str], list[bytes]]:
    names, *lines = zstandard.decompress(packed).split(b"\n")
    return from_json(names), lines
