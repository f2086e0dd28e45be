"""Brings something that was saved in an earlier format up to today's, a step at a time."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from streamrisk.errors import StreamriskError

Document: TypeAlias = dict[str, Any]
"""Raw JSON values, in a format that has not been checked yet."""


def upgraded(
    what: str, saved: Document, found: int, steps: Mapping[int, Callable[[Document], Document]]
) -> Document:
    """Bring a document from the format `found` to the latest, or refuse a later one.

    `steps` has, for each earlier format, the function that turns it into the next.
    """
    if found > max(steps) + 1:
        raise StreamriskError(
            f"its {what} was saved in format {found} by a later streamrisk; install that one"
        )
    for earlier in range(found, max(steps) + 1):
        saved = steps[earlier](saved)
    return saved
