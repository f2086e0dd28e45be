"""What may be recorded as the explanation of an exception."""

import datetime as dt

import pytest

from streamrisk.errors import InputError
from streamrisk.rules.reviews import LONGEST_COMMENT, check_reviewable, checked_comment


def test_only_an_exception_can_be_reviewed():
    exceptions = [dt.date(2020, 1, day) for day in (2, 10, 16, 20, 31)]
    check_reviewable("book", dt.date(2020, 1, 10), exceptions)
    with pytest.raises(InputError, match=r"nearest are on 2020-01-10, 2020-01-16\D+2020-01-20$"):
        check_reviewable("book", dt.date(2020, 1, 17), exceptions)
    with pytest.raises(InputError, match=r"'book' has no exception on 2020-01-17$"):
        check_reviewable("book", dt.date(2020, 1, 17), [])


def test_a_comment_is_text_of_a_limited_length():
    assert checked_comment(" σ\trose\r\nagain\n") == "σ\trose\r\nagain"
    assert len(checked_comment("x" * LONGEST_COMMENT)) == LONGEST_COMMENT
    for comment in ("x" * (LONGEST_COMMENT + 1), "\x1b[2J", "\udcff"):
        with pytest.raises(InputError, match="--comment"):
            checked_comment(comment)
