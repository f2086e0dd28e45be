"""Defines how a long piece of work reports its progress."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[str, int, int], None]
"""A callback that is told what is being worked on, how much is done, and how much there is."""


def no_progress(task: str, done: int, total: int) -> None:
    """Ignore a report of progress."""
