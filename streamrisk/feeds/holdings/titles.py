"""The date that a title gives a list of holdings."""

import datetime as dt
import re

from streamrisk.errors import InputError
from streamrisk.feeds.files import Table, dates
from streamrisk.feeds.files.lists import titles_of
from streamrisk.feeds.files.names import words_of

_AS_OF = re.compile(r"\b(as[ _-]?(of|at|on)|per|stand|stichtag|valuation|close of|cob)\b", re.I)
_OF_THE_BOOK = {"holdings", "positions", "portfolio", "book", "statement", "depot", "bestand"}
_OF_THE_FILE = {
    *("generated", "exported", "export", "printed", "created", "downloaded", "run", "saved"),
    *("inception", "opened", "since", "updated", "prepared", "erstellt", "extracted"),
}


def date_in_title(table: Table) -> dt.date | None:
    """Find the book's date in the titles. The date on which the file was made is not it."""
    ranked = [found for title in titles_of(table) for found in _candidates(title)]
    best = {text for rank, text in ranked if rank == min(rank for rank, _ in ranked)}
    if len(best) != 1:
        return None
    text = best.pop()
    readings = dates.readings([text], table.hints.date_order)
    days = {order: day for order, (day,) in readings.items() if day}
    if len(days) > 1:
        flags = " or ".join(f"--date-order {order}" for order in days)
        may_be = " or ".join(map(str, days.values()))
        raise InputError(f"{table.source}: the title's date {text!r} may be {may_be}; add {flags}")
    table.note(f"dated {text} by its title")
    return next(iter(days.values()), None)


def _candidates(title: str) -> list[tuple[int, str]]:
    """Give each date in a title, with 0 if the book is said to be as of it, and otherwise 1."""
    found, rest = [], title
    for text in dates.dates_in(title):
        before, _, rest = rest.partition(text)
        words = words_of(before)
        if _AS_OF.search(before):
            found.append((0, text))
        elif not words & _OF_THE_FILE and (words & _OF_THE_BOOK or words <= {"report", "date"}):
            found.append((1, text))
    return found
