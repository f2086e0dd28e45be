"""How long work says where it is."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[str, int, int], None]
"""Told what is being worked on, how much of it is done, and how much there is."""


def no_progress(task: str, done: int, total: int) -> None:
    pass
