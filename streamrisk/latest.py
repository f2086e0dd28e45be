"""A cache that keeps one value for each subject, and so grows with the subjects alone."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Latest(Generic[Value]):
    """The latest result of a pure function for each subject, such as each risk factor.

    On one evening every book asks the same of a risk factor, so only the first works it out.

    >>> squares = Latest()
    >>> squares.get("SPX", 3, lambda: 9), squares.get("SPX", 3, lambda: "not called")
    (9, 9)
    >>> squares.get("SPX", 4, lambda: 16)
    16
    """

    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[object, Value]] = {}

    def get(self, subject: Hashable, inputs: object, compute: Callable[[], Value]) -> Value:
        """Give the value for some `inputs`, which with the subject must decide it."""
        kept = self._kept.get(subject)
        if kept is None or kept[0] != inputs:
            kept = self._kept[subject] = (inputs, compute())
        return kept[1]
