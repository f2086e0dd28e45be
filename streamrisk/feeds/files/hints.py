"""What the user can say about a file that does not say it itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from streamrisk.config.files import Mark, Order, ReturnKind


@dataclass(frozen=True)
class ColumnChoice:
    """One `--column ROLE=HEADER`."""

    role: str
    header: str
    """The header as it is written in the file, or the column's number from 1."""
    origin: str = "--column"
    """The flag or the setting, for a message."""
    is_required: bool = True
    """Whether the column must be there. It need not if the flag may be for another file."""


@dataclass(frozen=True)
class RowChoice:
    """One `--where HEADER=VALUE`, or `--where HEADER!=VALUE`."""

    header: str
    value: str
    keeps: bool = True
    origin: str = "--where"
    is_required: bool = True
    is_kept: bool = False
    """Whether it is from the settings, and so is for files that need not all have the value."""


@dataclass(frozen=True)
class Hints:
    """What the flags say about one file. A command makes it, and passes it to the file's reader.

    Most fields are the flag of the same name, and None leaves it to the evidence of the file. The
    reader fills in `applied` and `learnt`, for the command to look at afterwards.
    """

    date_order: Order | None = None
    decimal: Mark | None = None
    encoding: str | None = None
    sheet: str | None = None
    symbol: str | None = None
    columns: tuple[ColumnChoice, ...] = ()
    where: tuple[RowChoice, ...] = ()
    returns: ReturnKind | None = None
    negative_var: bool = False
    calendars: Mapping[str, str] = field(default_factory=dict)
    """The calendars in the settings, which give the time zones of some symbols. It has no flag."""
    symbol_is_required: bool = True
    """Whether --symbol must apply. It need not if it may be for another file of the command."""
    prefix: str = ""
    """What ties a flag to this file if the command reads other kinds, such as `positions:`."""
    applied: set[str] = field(default_factory=set, compare=False)
    """The origin of each choice that the reader has found a column for."""
    learnt: dict[str, str] = field(default_factory=dict, compare=False)
    """The header of each role that a later file would not show, for `init` to keep."""

    def calendar_of(self, symbol: str) -> str | None:
        """Give a symbol's calendar, even if the file spells the symbol in another letter case."""
        return self.calendars.get(symbol) or self._calendars_in_any_case.get(symbol.lower())

    @cached_property
    def _calendars_in_any_case(self) -> dict[str, str]:
        return {symbol.lower(): name for symbol, name in self.calendars.items()}
