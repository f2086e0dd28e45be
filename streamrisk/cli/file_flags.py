"""Gives each kind of file the flags that are meant for it, over those that the settings keep."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from streamrisk.config.files import (
    FILE_KINDS,
    ROLES,
    FileKind,
    FileSettings,
    FilesSettings,
    Mark,
    Order,
    ReturnKind,
)
from streamrisk.errors import InputError, suggest
from streamrisk.feeds.files import ColumnChoice, Hints, RowChoice
from streamrisk.feeds.files.choosing import number_of
from streamrisk.feeds.files.names import flag

FileCounts: TypeAlias = Mapping[FileKind, int]
"""How many files of each kind a command reads."""

_SHARED_ROLES = ("date", "symbol", "portfolio", "currency", "ignore")


@dataclass(frozen=True)
class FileFlags:
    """The flags that say how files are read, as they were typed. `for_files` shares them out.

    A sheet, a column or a condition may begin with a kind of file, as in `positions:`.
    """

    date_order: Order | None = None
    decimal: Mark | None = None
    encoding: str | None = None
    symbol: str | None = None
    returns: ReturnKind | None = None
    negative_var: bool = False
    sheet: Sequence[str] = ()
    column: Sequence[str] = ()
    where: Sequence[str] = ()

    def for_files(
        self, files: FileCounts, kept: FilesSettings, calendars: Mapping[str, str] | None = None
    ) -> dict[FileKind, Hints]:
        """Give the hints for each kind of file: the typed flags, over those that are `kept`."""
        files = {kind: count for kind, count in files.items() if count}
        if self.returns and not files.keys() & {"prices", "evaluate"}:
            raise InputError("--returns is for files of prices, and none is named")
        columns, conditions = list(self._columns(files)), list(self._conditions(files))
        returns: dict[FileKind, ReturnKind | None] = {
            "prices": self.returns or kept.prices.returns,
            "evaluate": self.returns or kept.evaluate.returns,
        }
        found = {}
        for kind, count in files.items():
            section = kept.of(kind)
            its_columns = [choice for kinds, choice in columns if kind in kinds]
            its_conditions = [choice for kinds, choice in conditions if kind in kinds]
            found[kind] = Hints(
                date_order=self.date_order or section.date_order,
                decimal=self.decimal or section.decimal,
                encoding=self.encoding or section.encoding,
                sheet=self._sheet(kind) or section.sheet,
                symbol=self.symbol,
                columns=(*its_columns, *_kept_columns(kind, count, section, its_columns)),
                where=(*its_conditions, *_kept_conditions(kind, count, section, its_conditions)),
                returns=returns.get(kind),
                negative_var=self.negative_var or kept.evaluate.negative_var,
                calendars=calendars or {},
                prefix=f"{kind}:" if len(files) > 1 else "",
                symbol_is_required=not files.keys() & {"splits", "dividends"},
            )
        return found

    def _sheet(self, kind: FileKind) -> str | None:
        by_kind = dict(map(_without_kind, self.sheet))
        return by_kind.get(kind) or by_kind.get(None)

    def _columns(self, files: FileCounts) -> Iterator[tuple[list[FileKind], ColumnChoice]]:
        """Read each --column, and give it with the kinds of file that it is for."""
        for text in self.column:
            origin = flag("--column", text)
            kind, rest = _without_kind(text)
            role, _, header = (part.strip() for part in rest.partition("="))
            role = role.lower()
            if not header:
                raise InputError(f"{origin}: should be a role and a header, as in price=Close")
            kinds = _kinds_meant(files, kind, origin)
            roles = {role for each in kinds for role in ROLES[each]}
            if role not in roles:
                raise InputError(
                    f"{origin}: these files have no role {role!r}; {suggest(role, roles)}"
                )
            kinds = [each for each in kinds if role in ROLES[each]]
            if role == "price" and "prices" in kinds:
                kinds = ["prices"]
            kinds = self._narrowed(kinds, header, origin)
            yield kinds, ColumnChoice(role, header, origin, _is_for_one_file(files, kinds))

    def _conditions(self, files: FileCounts) -> Iterator[tuple[list[FileKind], RowChoice]]:
        """Read each --where, and give it with the kinds of file that it is for."""
        for text in self.where:
            origin = flag("--where", text)
            kind, rest = _without_kind(text)
            header, equals, value = rest.partition("=")
            if not (equals and header.strip("! ")):
                raise InputError(f"{origin}: should be a header and a value, as in SERIES=EQ")
            choice = _condition(header, value, origin)
            kinds = self._narrowed(_kinds_meant(files, kind, origin), choice.header, origin)
            yield kinds, replace(choice, is_required=_is_for_one_file(files, kinds))

    def _narrowed(self, kinds: list[FileKind], header: str, origin: str) -> list[FileKind]:
        """Choose the one kind of file that a column's number is for. A header may be for several.

        Every file has a column of a given number, so a number needs to say which is meant.
        It goes with the other flags, if those name columns of one kind of file alone.
        """
        if len(kinds) == 1 or number_of(header) is None:
            return kinds
        roles = {text.partition("=")[0].lower() for text in self.column}
        telling_roles = roles - {*_SHARED_ROLES, "price"}
        meant = [kind for kind in kinds if telling_roles.intersection(ROLES[kind])]
        if "price" in roles and "prices" in kinds:
            meant.append("prices")
        if len(meant) != 1:
            name, _, text = origin.partition(" ")
            flags = " or ".join(f"{name} {kind}:{text}" for kind in kinds)
            raise InputError(f"{origin}: could be for several of the files; write {flags}")
        return meant


def check_all_applied(hints: Mapping[FileKind, Hints]) -> None:
    """Refuse a flag that no file had a column for. Call it when every file has been read."""
    applied = {origin for each in hints.values() for origin in each.applied}
    for each in hints.values():
        choices: list[ColumnChoice | RowChoice] = [*each.columns, *each.where]
        for choice in choices:
            if choice.origin not in applied:
                raise InputError(f"{choice.origin}: no file has a column {choice.header!r}")


def _without_kind(text: str) -> tuple[FileKind | None, str]:
    """Split a prefix such as `positions:` from a flag's value. The kind is None without one."""
    prefix, _, rest = text.partition(":")
    kind = next((kind for kind in FILE_KINDS if kind == prefix and rest), None)
    return kind, rest if kind else text


def _kinds_meant(files: FileCounts, kind: FileKind | None, origin: str) -> list[FileKind]:
    """Give the kind of file that a flag names, or else every kind that the command reads."""
    if not files or (kind and kind not in files):
        of_kind = f" of {kind}" if kind else ""
        raise InputError(f"{origin}: the command reads no file{of_kind}")
    return [kind] if kind else list(files)


def _is_for_one_file(files: FileCounts, kinds: Sequence[FileKind]) -> bool:
    return sum(files[kind] for kind in kinds) == 1


def _condition(header: str, value: str, origin: str) -> RowChoice:
    """Read the two sides of HEADER=VALUE, which keeps rows, or HEADER!=VALUE, which drops them."""
    header = header.strip()
    keeps = not header.endswith("!")
    return RowChoice(header.removesuffix("!").strip(), value.strip(), keeps, origin)


def _kept_columns(
    kind: FileKind, count: int, section: FileSettings, typed: Sequence[ColumnChoice]
) -> Iterator[ColumnChoice]:
    """Give the columns that the settings name. A flag replaces what they say of the same role."""
    replaced = {each.role for each in typed} - {"ignore"}
    for role in sorted(section.column.keys() - replaced):
        for header in section.column[role]:
            yield ColumnChoice(
                role, header, f"the setting files.{kind}.column.{role} = {header!r}", count == 1
            )


def _kept_conditions(
    kind: FileKind, count: int, section: FileSettings, typed: Sequence[RowChoice]
) -> Iterator[RowChoice]:
    """Give the conditions in the settings. A flag replaces what they say of the same column."""
    replaced = {(each.header.casefold(), each.keeps) for each in typed if each.keeps}
    for header, values in section.where.items():
        for value in values:
            choice = _condition(header, value, f"the setting files.{kind}.where.{header}")
            if (choice.header.casefold(), choice.keeps) not in replaced:
                yield replace(choice, is_required=count == 1, is_kept=True)
