"""Turns `[portfolio_list]` and `[portfolio_options]` into a section for each portfolio."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from streamrisk.config import tree
from streamrisk.config.text import decode
from streamrisk.errors import InputError, suggest
from streamrisk.section import Name, Section, check_name

MAX_PORTFOLIOS = 100_000
SHARED_KEYS = ("value", "models", "levels", "horizon", "stagger_refits", "var_limit")
_RANGE = re.compile(r"\{(\d{1,9})\.\.(\d{1,9})\}")
_NAMING = ("portfolio", "book", "desk", "account", "fund")

Sections = dict[str, dict[str, Any]]


class PortfolioList(Section):
    """The `[portfolio_list]` section: portfolios that need no section of their own."""

    names: tuple[Name, ...] = ()
    """Names, in which `{001..250}` stands for each of those numbers."""
    file: str | None = None
    """A CSV file with a column `portfolio`, and perhaps `parent` and `var_limit`."""


def with_listed(sections: Sections, listed: PortfolioList) -> Sections:
    """Add the listed portfolios to those that have sections. A section has the last word."""
    found: Sections = {name: {} for pattern in listed.names for name in _names_in(pattern)}
    children: dict[str, dict[str, None]] = defaultdict(dict)
    for name, parent, options in _read_rows(Path(listed.file)) if listed.file else ():
        found.setdefault(name, {}).update(options)
        if parent:
            found.setdefault(parent, {})
            children[parent][name] = None
    found |= {name: found.get(name, {}) | section for name, section in sections.items()}
    for parent, in_the_file in children.items():
        written = found[parent].get("children", [])
        if isinstance(written, list | tuple):  # anything else is refused with the section
            found[parent]["children"] = [*written, *(in_the_file.keys() - set(map(str, written)))]
    return found


def with_options(sections: Sections, by_pattern: Sections) -> Sections:
    """Give each portfolio the options of the patterns that it matches, the later ones winning."""
    shared: Sections = {name: {} for name in sections}
    for pattern, options in by_pattern.items():
        place = f'portfolio_options."{pattern}"'
        for key in options.keys() - SHARED_KEYS:
            raise ValueError(
                f"{place}: portfolios cannot share {key!r}; {suggest(key, SHARED_KEYS)}"
            )
        if not (names := tree.matching(pattern, sections)):
            raise ValueError(f"{place}: no portfolio matches it")
        for name in names:
            shared[name] |= options
    for name, section in sections.items():
        if section.get("children") or section.get("quantities"):
            shared[name].pop("value", None)  # which only weights have
    return {name: shared[name] | section for name, section in sections.items()}


def _names_in(pattern: str) -> list[str]:
    """Spell out the ranges of numbers in a name.

    >>> _names_in("eq-{08..10}")
    ['eq-08', 'eq-09', 'eq-10']
    """
    place = f"portfolio_list.names: {pattern!r}"
    start, *rest = _RANGE.split(pattern)
    if {"{", "}", "*"} & set(start + "".join(rest)):
        raise ValueError(f'{place} should be a name, or have a range as "eq-{{001..250}}" has')
    names = [start]
    for first, last, text in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        numbers = range(int(first), int(last) + 1)
        if not 0 < len(names) * len(numbers) <= MAX_PORTFOLIOS:
            raise ValueError(f"{place} should stand for 1 to {MAX_PORTFOLIOS:,} portfolios")
        names = [f"{name}{number:0{len(first)}}{text}" for name in names for number in numbers]
    return names


def _read_rows(path: Path) -> Iterator[tuple[str, str, Mapping[str, float]]]:
    """Give each row's portfolio, its parent or the empty string, and its options."""
    try:
        text, _ = decode(path.read_bytes(), str(path))
    except OSError as error:
        raise InputError(f"portfolio_list.file: {path}: {error.strerror}") from None
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    rows = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter)
    limits: dict[str, str] = {}
    try:
        header = [cell.strip().lower().replace(" ", "_") for cell in next(rows, [])]
        if not (naming := next((each for each in _NAMING if each in header), None)):
            raise ValueError("should be the header of a CSV file, with a column portfolio")
        for row in (row for row in rows if "".join(row).strip()):
            if any(row[len(header) :]):
                raise ValueError(f"has {len(row)} cells, and the header has {len(header)}")
            cells = dict(zip(header, map(str.strip, row), strict=False))
            name, parent = check_name(cells.get(naming, "")), cells.get("parent", "")
            limit = cells.get("var_limit")
            if limit and limits.setdefault(name, limit) != limit:
                raise ValueError(f"{name!r} has another var_limit above; keep one")
            yield name, parent and check_name(parent), {"var_limit": _limit(limit)} if limit else {}
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}, line {max(rows.line_num, 1)}: {error}") from None


def _limit(cell: str) -> float:
    # 50.000 is fifty thousand in much of the world.
    if not re.fullmatch(r"\d+(\.\d{1,2})?", cell):
        raise ValueError(f"var_limit is {cell[:40]!r}; write a plain number, such as 50000")
    return float(cell)
