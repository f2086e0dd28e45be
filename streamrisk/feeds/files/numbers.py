"""Numbers as they are written. NaN is a missing number, and infinity a cell that is no number."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.config.files import Mark
from streamrisk.feeds.files.grid import NumberCell

CURRENCY = (
    r"(?:US|[ACRS]|AU|CA|HK|NZ)?\$|[€£¥₹₩₽₺₪฿円元]|zł|kr\.?|Kč|Fr\.|USD|EUR|GB[PpX]|JPY|CHF|CAD|AUD"
    r"|NZD|CNY|HKD|SGD|KRW|INR|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|TRY|RUB"
)
_MISSING = re.compile(
    r"|\.+|[-–—−]+|[:?]|nan|nat|null|none|missing|n[./ ]?[acd]\.?|<na>|\\n|k\. ?a\.|#nv|#n/a( .*)?",
    re.IGNORECASE,
)
_FORMATTED = re.compile(
    rf"(?P<before>[-+(]?) ?(?:{CURRENCY})? ?(?P<inside>[-+(]?) ?"
    r"(?P<digits>[\d.,](?:[\d.,' ]*[\d.,])?)(?P<power>[eE][-+]?\d+)?"
    rf" ?(?P<closed>[-)]?) ?(?:{CURRENCY}|%)? ?(?P<after>[-)]?)",
    re.ASCII,
)
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_TYPESET = str.maketrans("−–‐‑’", "----'")
_PLAIN = re.compile(r"[-+.\deE\n]*", re.ASCII)
_SHAPES = str.maketrans("23456789", "11111111")
"""Cells that differ only in these digits give the same evidence, so each shape is read once."""
_AMBIGUOUS = re.compile(r"\D*[1-9]\d{0,2}[.,]\d{3}\D*")
_ENDS_IN_ZERO = re.compile(r".*0\D*")
_SMALL_WHOLE = re.compile(r"[^\d.,]*[1-9]\d{0,2}[^\d.,]*")


def _digits(decimal: str, thousands: str) -> re.Pattern[str]:
    """Make the pattern of a number's digits, under one decimal mark.

    Groups are of three digits, or of two in lakhs and crores.
    """
    grouped = rf"[1-9]\d{{0,2}}([{thousands}' ])(?:(?:\d{{3}}\1)*|(?:\d\d\1)*)\d{{3}}"
    return re.compile(rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+")


_DIGITS = {"point": _digits(".", ","), "comma": _digits(",", ".")}
_BARE = {"point": str.maketrans("", "", ",' "), "comma": str.maketrans(",", ".", ".' ")}


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_number(cell: str) -> bool:
    return math.isfinite(read_number(cell, "point")) or math.isfinite(read_number(cell, "comma"))


def is_ambiguous(cell: str) -> bool:
    """Say whether a cell is a number under either decimal mark, as 1,234 is."""
    return not isinstance(cell, NumberCell) and bool(_AMBIGUOUS.fullmatch(cell)) and is_number(cell)


def read_number(cell: str, mark: Mark) -> float:
    """Read a cell, which may have a currency, a % sign, or brackets for a minus sign."""
    if is_missing(cell):
        return math.nan
    if isinstance(cell, NumberCell):
        return float(cell.removesuffix("%"))
    if not cell.isascii():
        if any(letter.isnumeric() and not letter.isdecimal() for letter in cell):
            return math.inf  # NFKC would make a digit of the footnote mark in 12.5¹
        cell = unicodedata.normalize("NFKC", cell).translate(_TYPESET)
    match = _FORMATTED.fullmatch(cell)
    if not match or not _DIGITS[mark].fullmatch(match["digits"]):
        return math.inf
    sign = _SIGNS.get("".join(match.group("before", "inside", "closed", "after")))
    digits = match["digits"].translate(_BARE[mark])
    return math.inf if sign is None else float(sign + digits + (match["power"] or ""))


def read_numbers(cells: Sequence[str], mark: Mark) -> Floats:
    """Read a column as `read_number` would, and more quickly if all its cells are plain."""
    text = "\n".join(cells)
    if (mark == "point" or "." not in text) and text.count("\n") == len(cells) - 1:
        plain = text if mark == "point" else text.replace(",", ".")
        if _PLAIN.fullmatch(plain):
            with suppress(ValueError):
                return np.array([float(cell or "nan") for cell in plain.split("\n")])
    return np.array([read_number(cell, mark) for cell in cells], float)


def decimal_mark(columns: Iterable[Sequence[str]], separator: str | None) -> Mark | None:
    """Find the decimal mark that most cells need, or None if none of them tells."""
    if separator is None:
        columns = (
            [cell for cell in cells if not isinstance(cell, NumberCell)] for cells in columns
        )
    text = "\n".join(map("\n".join, columns))
    if separator == "," and "," not in text:
        return "point"
    lead_of_point, has_decimal_commas = 0, False
    for shape, count in Counter(text.translate(_SHAPES).split("\n")).items():
        point, comma = (math.isfinite(read_number(shape, mark)) for mark in ("point", "comma"))
        lead_of_point += count * (point - comma)
        has_decimal_commas |= comma and "," in shape
    if lead_of_point < 0:
        return "comma"
    return "point" if lead_of_point or (separator == "," and not has_decimal_commas) else None


def mark_by_grouping(cells: Sequence[str]) -> Mark | None:
    """Find the decimal mark from how a column groups its digits.

    In a column of 500 and 1,200 the comma parts thousands. A format with three decimals would have
    written 500,000, and one without would have left the zeros off 1,2.
    """
    written = {cell for cell in cells if not isinstance(cell, NumberCell)}
    padded = [cell for cell in written if _ENDS_IN_ZERO.fullmatch(cell) and is_ambiguous(cell)]
    if not padded or not any(_SMALL_WHOLE.fullmatch(cell) for cell in written):
        return None
    return "point" if "," in padded[0] else "comma"
