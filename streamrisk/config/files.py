"""Defines the `[files]` section, which keeps the reader's flags for each kind of file."""

from typing import Annotated, Any, Literal, Self, TypeAlias, get_args

from pydantic import BeforeValidator, Field, model_validator

from streamrisk.errors import suggest
from streamrisk.pricing.kinds import KINDS
from streamrisk.section import Section

FileKind: TypeAlias = Literal[
    "prices", "positions", "pnl", "splits", "dividends", "instruments", "evaluate"
]
FILE_KINDS: tuple[FileKind, ...] = get_args(FileKind)

Order: TypeAlias = Literal["dmy", "mdy", "ymd"]
Mark: TypeAlias = Literal["point", "comma"]
ReturnKind: TypeAlias = Literal["simple", "percent", "log", "gross"]

_KEYS = dict.fromkeys(key for kind in KINDS.values() for key in kind.model_fields)
TERMS = tuple(key for key in _KEYS if key not in ("tags", "pillars", "on_future"))
"""The keys of an instrument's section that a column of a table can give."""

ROLES: dict[FileKind, tuple[str, ...]] = {
    "prices": ("date", "symbol", "price", "currency", "ignore"),
    "positions": (
        *("date", "portfolio", "symbol", "quantity", "amount", "weight", "value"),
        *("side", "multiplier", "price", "currency", "parent", "ignore"),
    ),
    "pnl": ("date", "portfolio", "actual", "hypothetical", "ignore"),
    "splits": ("date", "symbol", "ratio", "ignore"),
    "dividends": ("date", "symbol", "dividend", "currency", "ignore"),
    "instruments": ("symbol", "currency", *TERMS, "ignore"),
    "evaluate": ("date", "pnl", "loss", "var", "es", "pit", "level", "model", "ignore"),
}
"""What a column can be said to hold, in each kind of file."""


def _as_texts(given: Any) -> Any:
    """Turn one value, or a list of them, into a list of what would be typed after a flag."""
    listed = given if isinstance(given, list | tuple) else [given]
    return [each if isinstance(each, dict | list) else str(each) for each in listed]


_Texts = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]


class FileSettings(Section):
    """A `[files.KIND]` section: how files of one kind are read.

    Each key does what the flag of the same name does.
    """

    column: dict[str, _Texts] = Field(default_factory=dict)
    where: dict[str, _Texts] = Field(default_factory=dict)
    date_order: Order | None = None
    decimal: Mark | None = None
    encoding: str | None = None
    sheet: str | None = None


class PriceFileSettings(FileSettings):
    """The `[files.prices]` section, which can also say that the cells are returns."""

    returns: ReturnKind | None = None


class ForecastFileSettings(PriceFileSettings):
    """The `[files.evaluate]` section, which can also say that VaR is written as a negative P&L."""

    negative_var: bool = False


class FilesSettings(Section):
    """The `[files]` section, which has a section for each kind of file. `of` picks one."""

    prices: PriceFileSettings = PriceFileSettings()
    positions: FileSettings = FileSettings()
    pnl: FileSettings = FileSettings()
    splits: FileSettings = FileSettings()
    dividends: FileSettings = FileSettings()
    instruments: FileSettings = FileSettings()
    evaluate: ForecastFileSettings = ForecastFileSettings()

    @model_validator(mode="after")
    def _roles_are_known(self) -> Self:
        for kind in FILE_KINDS:
            for role in self.of(kind).column.keys() - ROLES[kind]:
                raise ValueError(
                    f"{kind}.column: unknown role {role!r}; {suggest(role, ROLES[kind])}"
                )
        return self

    def of(self, kind: FileKind) -> FileSettings:
        section: FileSettings = getattr(self, kind)
        return section
