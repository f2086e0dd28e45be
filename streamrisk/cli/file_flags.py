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

Files: TypeAlias = Mapping[FileKind, int]
"""How many files of each kind a command reads."""

_SHARED_ROLES = ("date", "symbol", "portfolio", "currency", "ignore")


@dataclass(frozen=True)
class FileFlags:
    """As they were typed. A sheet, a column or a condition may begin with a kind: `positions:`."""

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
        self, files: Files, kept: FilesSettings, calendars: Mapping[str, str] | None = None
    ) -> dict[FileKind, Hints]:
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
                symbol_is_required="splits" not in files,
            )
        return found

    def _sheet(self, kind: FileKind) -> str | None:
        by_kind = dict(map(_without_kind, self.sheet))
        return by_kind.get(kind) or by_kind.get(None)

    def _columns(self, files: Files) -> Iterator[tuple[list[FileKind], ColumnChoice]]:
        for text in self.column:
            origin, (kind, rest) = flag("--column", text), _without_kind(text)
            role, _, header = (part.strip() for part in rest.partition("="))
            role = role.lower()
            if not header:
                raise InputError(f"{origin}: should be a role and a header, as in price=Close")
            kinds = _among(files, kind, origin)
            roles = {role for each in kinds for role in ROLES[each]}
            if role not in roles:
                raise InputError(
                    f"{origin}: these files have no role {role!r}; {suggest(role, roles)}"
                )
            kinds = [each for each in kinds if role in ROLES[each]]
            kinds = ["prices"] if role == "price" and "prices" in kinds else kinds
            kinds = self._narrowed(kinds, header, origin)
            yield kinds, ColumnChoice(role, header, origin, _is_for_one(files, kinds))

    def _conditions(self, files: Files) -> Iterator[tuple[list[FileKind], RowChoice]]:
        for text in self.where:
            origin, (kind, rest) = flag("--where", text), _without_kind(text)
            header, equals, value = rest.partition("=")
            if not (equals and header.strip("! ")):
                raise InputError(f"{origin}: should be a header and a value, as in SERIES=EQ")
            choice = _condition(header, value, origin)
            kinds = self._narrowed(_among(files, kind, origin), choice.header, origin)
            yield kinds, replace(choice, is_required=_is_for_one(files, kinds))

    def _narrowed(self, kinds: list[FileKind], header: str, origin: str) -> list[FileKind]:
        """Every file has a column of a given number, so a number needs to say which is meant.

        It goes with the other flags, if those name columns of one kind of file alone.
        """
        if len(kinds) == 1 or number_of(header) is None:
            return kinds
        roles = {text.partition("=")[0].lower() for text in self.column} - {*_SHARED_ROLES}
        meant = [kind for kind in kinds if (roles - {"price"}) & {*ROLES[kind]}]
        if "price" in roles and "prices" in kinds:
            meant.append("prices")
        if len(meant) != 1:
            name, _, text = origin.partition(" ")
            flags = " or ".join(f"{name} {kind}:{text}" for kind in kinds)
            raise InputError(f"{origin}: could be for several of the files; write {flags}")
        return meant


def check_all_applied(hints: Mapping[FileKind, Hints]) -> None:
    """Call it when every file has been read. A flag that none had a column for is a mistake."""
    applied = {origin for each in hints.values() for origin in each.applied}
    for each in hints.values():
        choices: list[ColumnChoice | RowChoice] = [*each.columns, *each.where]
        for choice in choices:
            if choice.origin not in applied:
                raise InputError(f"{choice.origin}: no file has a column {choice.header!r}")


def _without_kind(text: str) -> tuple[FileKind | None, str]:
    prefix, _, rest = text.partition(":")
    kind = next((kind for kind in FILE_KINDS if kind == prefix and rest), None)
    return kind, rest if kind else text


def _among(files: Files, kind: FileKind | None, origin: str) -> list[FileKind]:
    if not files or (kind and kind not in files):
        raise InputError(f"{origin}: the command reads no file{f' of {kind}' if kind else ''}")
    return [kind] if kind else list(files)


def _is_for_one(files: Files, kinds: Sequence[FileKind]) -> bool:
    return sum(files[kind] for kind in kinds) == 1


def _condition(header: str, value: str, origin: str) -> RowChoice:
    header = header.strip()
    return RowChoice(
        header.removesuffix("!").strip(), value.strip(), not header.endswith("!"), origin
    )


def _kept_columns(
    kind: FileKind, count: int, section: FileSettings, typed: Sequence[ColumnChoice]
) -> Iterator[ColumnChoice]:
    """A flag replaces what the settings say of the same role."""
    for role in sorted(section.column.keys() - ({each.role for each in typed} - {"ignore"})):
        for header in section.column[role]:
            yield ColumnChoice(
                role, header, f"the setting files.{kind}.column.{role} = {header!r}", count == 1
            )


def _kept_conditions(
    kind: FileKind, count: int, section: FileSettings, typed: Sequence[RowChoice]
) -> Iterator[RowChoice]:
    """A flag replaces what the settings say of the same column."""
    replaced = {(each.header.casefold(), each.keeps) for each in typed if each.keeps}
    for header, values in section.where.items():
        for value in values:
            choice = _condition(header, value, f"the setting files.{kind}.where.{header}")
            if (choice.header.casefold(), choice.keeps) not in replaced:
                yield replace(choice, is_required=count == 1, is_kept=True)
