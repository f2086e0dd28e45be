"""The tree that `children` makes of the portfolios, and what makes one impossible."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from fnmatch import translate
from typing import TypeAlias

from streamrisk.errors import suggest

Children: TypeAlias = Mapping[str, Sequence[str]]
"""The children of each parent. A portfolio that is not among the keys is a leaf."""


def is_pattern(name: str) -> bool:
    return "*" in name


def matching(pattern: str, names: Iterable[str]) -> list[str]:
    """Keep the names that fit a pattern, in which `*` is any text and nothing else is special.

    >>> matching("eq-[us]*", ["eq-[us] 1", "eq-u", "rates"])
    ['eq-[us] 1']
    """
    fits = re.compile(translate(pattern.replace("[", "[[]").replace("?", "[?]"))).match
    return list(filter(fits, names))


def named_children(parent: str, written: Sequence[str], names: Collection[str]) -> tuple[str, ...]:
    """Give the portfolios that a list of names and patterns stands for, in alphabetical order.

    A pattern never stands for the parent itself.
    """
    place, found = f"portfolios.{parent}.children", set()
    for entry in written:
        if entry in names:
            found.add(entry)
        elif not is_pattern(entry):
            raise ValueError(f"{place}: unknown portfolio {entry!r}; {suggest(entry, names)}")
        elif fitting := set(matching(entry, names)) - {parent}:
            found.update(fitting)
        else:
            raise ValueError(f"{place}: no other portfolio matches {entry!r}")
    return tuple(sorted(found))


def walk(children: Children, top: str) -> Iterator[tuple[str, str]]:
    """Give each portfolio beneath `top` with its own parent, parents first."""
    waiting = [top]
    while waiting:
        parent = waiting.pop()
        for child in children.get(parent, ()):
            yield child, parent
            waiting.append(child)


def check_tree(children: Children) -> None:
    """Refuse a cycle, and a portfolio that one parent would count twice.

    Two parents may share a child, as a desk and a legal entity do, if no third holds them both.
    """
    for top in children:
        parent_of: dict[str, str] = {}
        for child, parent in walk(children, top):
            if child == top or child in parent_of:
                raise ValueError(_fault(top, child, parent, parent_of))
            parent_of[child] = parent


def _fault(top: str, child: str, parent: str, parent_of: Mapping[str, str]) -> str:
    """Say why `child` has been met again, now under `parent`."""

    def path_to(name: str) -> list[str]:
        path = [name]
        while path[-1] != top:
            path.append(parent_of[path[-1]])
        return path[::-1]

    again = [*path_to(parent), child]
    if child in again[:-1]:
        cycle = " > ".join(again[again.index(child) :])
        return f"portfolios.{parent}.children: {cycle} is a cycle; no portfolio can hold itself"
    return (
        f"portfolios.{top}.children: {child!r} would be counted twice, as "
        f"{' > '.join(path_to(child))} and as {' > '.join(again)}; keep one"
    )
