"""Reads the column `parent` of a file of holdings, and checks it against any settings."""

from collections.abc import Sequence
from typing import NamedTuple

from streamrisk.config.settings import Settings
from streamrisk.errors import InputError, some_of
from streamrisk.feeds.files import Table
from streamrisk.feeds.holdings.columns import Columns
from streamrisk.meaning.names import spellings


class Link(NamedTuple):
    """What one row says of the tree."""

    child: str
    parent: str
    place: str


def links_in(table: Table, portfolios: Sequence[str] | None = None) -> list[Link]:
    """Give each link once. Without `portfolios`, a column must name the portfolio of each row."""
    if "parent" not in (table.names[index] for index in table.unchosen()):
        return []
    if portfolios is None:
        if (naming := _naming_column(table)) is None:
            return []
        portfolios = table.texts(naming)
    rows: dict[tuple[str, str], int] = {}
    for row, pair in enumerate(zip(portfolios, table.texts("parent"), strict=True)):
        if all(pair):
            rows.setdefault(pair, row)
    return [Link(*pair, table.place(row, "parent")) for pair, row in rows.items()]


def without_bare_links(table: Table, columns: Columns, links: Sequence[Link]) -> Table:
    """Drop the rows that only give a portfolio its place in the tree, as a desk's row does."""
    if not links or (naming := _naming_column(table)) is None:
        return table
    in_the_tree = {name for link in links for name in (link.child, link.parent)}
    of_a_holding = [table.columns[index] for index in (columns.symbol, *columns.sizes)]
    kept = [
        row
        for row, name in enumerate(table.texts(naming))
        if name not in in_the_tree or any(cells[row] for cells in of_a_holding)
    ]
    return table.only(kept) if len(kept) < len(table) else table


def _naming_column(table: Table) -> int | None:
    return table.column("portfolio", "portfolio")


def parent_of_each(table: Table, links: Sequence[Link]) -> dict[str, str]:
    """Give each portfolio's parent, and refuse a second one."""
    parents: dict[str, str] = {}
    for child, parent, place in links:
        if parents.setdefault(child, parent) != parent:
            raise InputError(
                f"{place}: {child!r} has the parent {parent!r} here, and {parents[child]!r} "
                f"above; keep one, or add {_ignore(table)}"
            )
    return parents


def check_against(table: Table, links: Sequence[Link], settings: Settings) -> None:
    """Warn of the links that the settings lack, since theirs is the tree that counts."""
    named = {name for link in links for name in (link.child, link.parent)}
    respelt = spellings(named, settings.portfolios)
    beneath = {name: set(settings.descendants(name)) for name in settings.portfolios}
    lacking = dict.fromkeys(
        f"{child!r} under {parent!r}"
        for child, parent, _ in links
        if respelt.get(child, child) not in beneath.get(respelt.get(parent, parent), ())
    )
    if lacking:
        table.warn(
            f"the column parent puts {some_of(lacking)}, but the settings do not, and the figures "
            f"follow the settings. Correct their children or the file, or add {_ignore(table)}."
        )
    elif links:
        table.note("parents as in the settings")


def _ignore(table: Table) -> str:
    return table.flag("ignore", table.names.index("parent"))
