"""Decides what a person may record as the explanation of an exception."""

import datetime as dt
import unicodedata
from collections.abc import Sequence
from enum import StrEnum

from streamrisk.errors import InputError, some_of

LONGEST_COMMENT = 10_000
_NOT_TEXT = ("Cc", "Cs")  # control characters, and the surrogates that stand for undecoded bytes


class ReviewCause(StrEnum):
    """What a reviewer finds to have brought an exception about."""

    MARKET = "market"
    DATA = "data"
    MODEL = "model"
    POSITION = "position"


def check_reviewable(portfolio: str, date: dt.date, exceptions: Sequence[dt.date]) -> None:
    """Refuse a date that is not among those of a portfolio's `exceptions`, which are in order."""
    if date in exceptions:
        return
    nearest = sorted(exceptions, key=lambda other: abs(other - date))[:3]
    hint = f"; the nearest are on {some_of(map(str, sorted(nearest)))}" if nearest else ""
    raise InputError(f"{portfolio!r} has no exception on {date}{hint}")


def checked_comment(comment: str) -> str:
    """Give a comment without the space around it, or refuse one that is too long or not text."""
    if len(comment) > LONGEST_COMMENT:
        raise InputError(f"--comment: has at most {LONGEST_COMMENT:,} characters")
    if any(unicodedata.category(c) in _NOT_TEXT and c not in "\t\r\n" for c in comment):
        raise InputError("--comment: holds a control character, or bytes that are not text")
    return comment.strip()
