"""Defines the errors that are explained to the user without a traceback, and their phrasing."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches


class StreamriskError(Exception):
    """The work failed. The message says what went wrong, where, and what to do next."""


class InputError(StreamriskError, ValueError):
    """The settings, arguments or prices are wrong."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Give a hint to append to an error about `word`: the nearest known word, or the choices."""
    by_lower = {choice.lower(): choice for choice in known}
    if nearest := get_close_matches(word.lower(), by_lower, n=1):
        return f"did you mean {by_lower[nearest[0]]!r}?"
    return f"choose from {some_of(sorted(by_lower.values()), 25)}"


def sentence(text: str) -> str:
    """End the text with a full stop, unless it is a question, so that another can follow."""
    return text if text.endswith("?") else f"{text}."


def some_of(names: Iterable[str], most: int = 5) -> str:
    """List names for a message, and cut the list short when it is long."""
    listed = list(names)
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more


def differences(old: Mapping[str, object], new: Mapping[str, object]) -> str:
    """Say how two sets of options differ, for a message."""
    return ", ".join(
        f"{key} from {old[key]} to {new[key]}" for key in old if key in new and old[key] != new[key]
    )
