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
_LIMIT_COLUMNS = ("var_limit", "es_limit", "stress_limit", "limit_warning")
_BY_SCENARIO = "stress_limits"
SHARED_KEYS = (
    *("value", "models", "levels", "horizon", "stagger_refits", "explain_var_changes"),
    *(*_LIMIT_COLUMNS, _BY_SCENARIO),
)
_RANGE = re.compile(r"\{(\d{1,9})\.\.(\d{1,9})\}")
_NAMING = ("portfolio", "book", "desk", "account", "fund")

Sections = dict[str, dict[str, Any]]


class PortfolioList(Section):
    """The `[portfolio_list]` section: portfolios that need no section of their own."""

    names: tuple[Name, ...] = ()
    """Names, in which `{001..250}` stands for each of those numbers."""
    file: str | None = None
    """A CSV file with a column `portfolio`, and perhaps `parent` and limits."""


def with_listed(sections: Sections, listed: PortfolioList) -> Sections:
    """Add the listed portfolios to those that have sections. A section has the last word."""
    found: Sections = {name: {} for pattern in listed.names for name in _names_in(pattern)}
    children: dict[str, dict[str, None]] = defaultdict(dict)
    for name, parent, options in _read_rows(Path(listed.file)) if listed.file else ():
        found[name] = _overlaid(found.get(name, {}), options)
        if parent:
            found.setdefault(parent, {})
            children[parent][name] = None
    found |= {name: _overlaid(found.get(name, {}), each) for name, each in sections.items()}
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
            shared[name] = _overlaid(shared[name], options)
    for name, section in sections.items():
        if section.get("children") or section.get("quantities"):
            shared[name].pop("value", None)  # which only weights have
    return {name: _overlaid(shared[name], section) for name, section in sections.items()}


def _overlaid(options: dict[str, Any], winning: Mapping[str, Any]) -> dict[str, Any]:
    """Lay some options over others. A limit on one scenario does not lift those on the rest."""
    found = {**options, **winning}
    below, above = options.get(_BY_SCENARIO), winning.get(_BY_SCENARIO)
    if isinstance(below, Mapping) and isinstance(above, Mapping):
        found[_BY_SCENARIO] = {**below, **above}
    return found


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


def _read_rows(path: Path) -> Iterator[tuple[str, str, Mapping[str, Any]]]:
    """Give each row's portfolio, its parent or the empty string, and its options."""
    try:
        text, _ = decode(path.read_bytes(), str(path))
    except OSError as error:
        raise InputError(f"portfolio_list.file: {path}: {error.strerror}") from None
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    rows = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter)
    written: dict[tuple[str, str], str] = {}
    try:
        header = [_column(cell) for cell in next(rows, [])]
        if not (naming := next((each for each in _NAMING if each in header), None)):
            raise ValueError("should be the header of a CSV file, with a column portfolio")
        for row in (row for row in rows if "".join(row).strip()):
            if any(row[len(header) :]):
                raise ValueError(f"has {len(row)} cells, and the header has {len(header)}")
            cells = dict(zip(header, map(str.strip, row), strict=False))
            name, parent = check_name(cells.get(naming, "")), cells.get("parent", "")
            limits = {column: cell for column, cell in cells.items() if cell and _is_limit(column)}
            for column, cell in limits.items():
                if written.setdefault((name, column), cell) != cell:
                    raise ValueError(f"{name!r} has another {column} above; keep one")
            yield name, parent and check_name(parent), _as_options(limits)
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}, line {max(rows.line_num, 1)}: {error}") from None


def _column(header: str) -> str:
    """Spell a header as the settings do. A scenario's name keeps its case and its spaces."""
    key, dot, scenario = header.strip().partition(".")
    column = key.lower().replace(" ", "_") + dot + scenario
    # Other columns are passed over, but a limit that was would never alert.
    if column.startswith("stress_limit") and not _is_limit(column):
        raise ValueError(f"the column {header!r} should be stress_limit or stress_limits.SCENARIO")
    return column


def _is_limit(column: str) -> bool:
    return column in _LIMIT_COLUMNS or column.startswith(f"{_BY_SCENARIO}.")


def _as_options(limits: Mapping[str, str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for column, cell in limits.items():
        key, dot, scenario = column.partition(".")
        if dot:
            options.setdefault(key, {})[scenario] = _number(column, cell)
        else:
            options[key] = _number(column, cell)
    return options


def _number(column: str, cell: str) -> float:
    # 50.000 is fifty thousand in much of the world.
    if not re.fullmatch(r"\d+(\.\d{1,2})?|0\.\d+", cell):
        example = 0.8 if column == "limit_warning" else 50000
        raise ValueError(f"{column} is {cell[:40]!r}; write a plain number, such as {example}")
    return float(cell)
