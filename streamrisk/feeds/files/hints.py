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
    """As it is written in the file, or its number from 1."""
    origin: str = "--column"
    """The flag or the setting, for a message."""
    is_required: bool = True
    """False if it may be meant for another file of the same command."""


@dataclass(frozen=True)
class RowChoice:
    """One `--where HEADER=VALUE`, or `--where HEADER!=VALUE`."""

    header: str
    value: str
    keeps: bool = True
    origin: str = "--where"
    is_required: bool = True
    is_kept: bool = False
    """Whether it is from the settings, and so for files that need not all have the value."""


@dataclass(frozen=True)
class Hints:
    """Each is the flag of the same name. None leaves it to the evidence of the file."""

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
    """From the settings, and no flag. They give the time zones of some symbols."""
    symbol_is_required: bool = True
    """False if --symbol may be meant for another file of the same command."""
    prefix: str = ""
    """Such as `positions:`, which aims a flag at this file if the command reads other kinds."""
    applied: set[str] = field(default_factory=set, compare=False)
    """The reader adds the origin of each choice that it has found a column for."""
    learnt: dict[str, str] = field(default_factory=dict, compare=False)
    """And the header of each role that a later file would not show, for `init` to keep."""

    def calendar_of(self, symbol: str) -> str | None:
        """A file may spell a symbol in another letter case."""
        return self.calendars.get(symbol) or self._calendars_in_any_case.get(symbol.lower())

    @cached_property
    def _calendars_in_any_case(self) -> dict[str, str]:
        return {symbol.lower(): name for symbol, name in self.calendars.items()}
