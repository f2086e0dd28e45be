"""Files of instruments' terms: a table with a row for each symbol, or sections in TOML."""

import datetime as dt
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamrisk.config.files import TERMS
from streamrisk.config.text import decode
from streamrisk.errors import InputError, sentence, suggest
from streamrisk.feeds.fields import Refusal, read_name
from streamrisk.feeds.files import Hints, Table
from streamrisk.feeds.files.dates import is_date
from streamrisk.feeds.files.grid import check_size
from streamrisk.feeds.files.lists import read_list
from streamrisk.feeds.files.names import CURRENCY_NAMES, normalise
from streamrisk.feeds.files.numbers import is_missing, is_number
from streamrisk.feeds.terms import describe_curve, describe_symbol
from streamrisk.market.events import Event

_SYMBOLS = ("symbol", "ticker")
_SYNONYMS = {
    **dict.fromkeys(("type", "instrument_type"), "kind"),
    **dict.fromkeys(("expiration", "expiry_date", "expiration_date", "expires"), "expiry"),
    **dict.fromkeys(("put_call", "call_put", "option_type"), "right"),
    **dict.fromkeys(CURRENCY_NAMES, "currency"),
    "maturity_date": "matures",
    "issue_date": "issued",
    "strike_price": "strike",
    "contract_size": "multiplier",
    "coupon_rate": "coupon",
}
_REMARKS = {"name", "description", "isin", "cusip", "sedol", "figi", "comment", "note", "notes"}
_TAG = "tags_"
_TEXTS = {"kind", "fx", "calendar", "proxy", "underlying", "curve", "right", "day_count"}
_DATES = {"expiry", "matures", "issued", "strike_as_of"}
_IN_PERCENT = {"coupon", "rate", "foreign_rate", "dividend_yield", "volatility"}


class TermsFile(NamedTuple):
    """What `read_terms` has found in a file."""

    source: str
    events: list[Event]
    understood: str
    """The line that says how it was read."""
    warnings: Sequence[str] = ()


def read_terms(path: Path, hints: Hints) -> TermsFile:
    """Read a file of terms as events, and refuse it at the first that are wrong."""
    if path.suffix.lower() == ".toml":
        return _read_sections(path)
    table = read_list(path, hints, _roles_in)
    column = table.column("symbol", *_SYMBOLS)
    if column is None:
        raise table.lacks("symbol", "each row has a symbol and its terms")
    symbols, rows = table.names_in(column, "symbol"), _terms_by_row(table, column)
    first_rows: dict[str, int] = {}
    events: list[Event] = []
    for row, (symbol, terms) in enumerate(zip(symbols, rows, strict=True)):
        first = first_rows.setdefault(symbol, row)
        if rows[first] != terms:
            raise InputError(
                f"{table.place(row)}: {symbol} has other terms at {table.place(first)}; keep one"
            )
        try:
            events += describe_symbol(read_name(symbol, "symbol"), terms) if first == row else []
        except Refusal as refusal:
            raise InputError(f"{table.place(row)}: {refusal.detail}") from None
    if not events:
        raise InputError(f"{table.source}: holds no terms")
    understood = table.understood(f"the terms of {_count(len(first_rows), 'symbol')}")
    return TermsFile(table.source, events, understood, table.warnings)


def _roles_in(row: Sequence[str]) -> set[str]:
    names = {_SYNONYMS.get(name, name) for name in map(normalise, row)}
    roles = {name for name in names if name in TERMS or name.startswith(_TAG)}
    return roles | (names & {"currency"}) | ({"symbol"} if names & {*_SYMBOLS} else set())


def _terms_by_row(table: Table, symbols: int) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = [{} for _ in range(len(table))]
    for column, term in _terms_of_columns(table, symbols).items():
        for row, key, value in _cells(table, column, term):
            if key.startswith(_TAG):
                rows[row].setdefault("tags", {})[key.removeprefix(_TAG)] = value
            elif rows[row].setdefault(key, value) != value:
                raise InputError(f"{table.place(row, column)}: another column gives the {key} too")
    return rows


def _terms_of_columns(table: Table, symbols: int) -> dict[int, str]:
    """Say which term each column gives. One that is not known is refused, since it may be one."""
    found = {
        column: role
        for role, columns in table.chosen.items()
        for column in columns
        if role not in ("symbol", "ignore")
    }
    for column in table.unchosen():
        name = _SYNONYMS.get(table.names[column], table.names[column])
        if name in TERMS or name == "currency" or name.startswith(_TAG):
            found[column] = name
        elif column != symbols and name not in _REMARKS:
            raise InputError(
                f"{table.place(None, column)}: is no term; {sentence(suggest(name, TERMS))} "
                f"Rename it, call it tags.{name or 'NAME'} if it is a tag, or add "
                f"{table.flag('ignore', column)}"
            )
    return found


def _cells(table: Table, column: int, term: str) -> Iterator[tuple[int, str, object]]:
    """Read a column's filled cells: each one's row, its term, and a date, a number or a text."""
    texts = table.texts(column)
    table.refuse(np.char.startswith(texts, "#"), "is a spreadsheet's error; mend it", column)
    is_blank = (
        (lambda text: not text) if term.startswith(_TAG) else is_missing
    )  # NA may be a region
    filled = [row for row, text in enumerate(texts) if not is_blank(text)]
    dated, numeric = [], []
    if term in _DATES:
        dated = filled
    elif term == "maturity":  # a bond's is a date, and a yield's is in years
        dated = [row for row in filled if is_date(texts[row]) and not _is_years(texts[row])]
    if not (term in _TEXTS or term in _DATES or term == "currency" or term.startswith(_TAG)):
        numeric = sorted({row for row in filled if is_number(texts[row])}.difference(dated))
    if dated:
        days: list[dt.date] = table.only(dated).dates(column).tolist()
        key = "matures" if term == "maturity" else term
        yield from ((row, key, day) for row, day in zip(dated, days, strict=True))
    if numeric:
        if term not in _IN_PERCENT:
            table.refuse(table.in_percent(column), f"is in percent, and a {term} is not", column)
        figures = _numbers(table, column, numeric)
        yield from ((row, term, figure) for row, figure in zip(numeric, figures, strict=True))
    for row in sorted(set(filled).difference(dated, numeric)):
        yield row, term, texts[row].lower() if term == "kind" else texts[row]


def _numbers(table: Table, column: int, rows: Sequence[int]) -> list[float]:
    """Read some cells as numbers, by the decimal mark of the whole file."""
    is_wanted = np.isin(np.arange(len(table)), rows)
    whole = table.only(range(len(table)))
    whole.columns[column] = np.where(is_wanted, table.columns[column], "").tolist()
    return list(whole.numbers(column, any_size=True)[is_wanted].tolist())


def _is_years(text: str) -> bool:
    return is_number(text) and len(text.replace(",", ".").partition(".")[0]) <= 3


def _read_sections(path: Path) -> TermsFile:
    try:
        check_size(str(path), size=path.stat().st_size)
        document = tomllib.loads(decode(path.read_bytes(), str(path))[0])
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None
    events: list[Event] = []
    for title, sections in document.items():
        if title not in ("instruments", "curves") or not isinstance(sections, dict):
            raise InputError(f"{path}: {title}: should be [instruments.SYMBOL] or [curves.NAME]")
        for name, section in sections.items():
            if not isinstance(section, dict):
                raise InputError(f"{path}: {title}.{name}: should be a section or a table")
            try:
                if title == "curves":
                    events.append(describe_curve(read_name(name, "curve"), section))
                else:
                    events += describe_symbol(read_name(name, "symbol"), section)
            except Refusal as refusal:
                raise InputError(f"{path}: {refusal.detail}") from None
    if not events:
        raise InputError(f"{path}: holds no terms")
    symbols, curves = (len(document.get(title, ())) for title in ("instruments", "curves"))
    what = f"the terms of {_count(symbols, 'symbol')} and {_count(curves, 'curve')}"
    return TermsFile(str(path), events, f"Read {path}: {what}.")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
