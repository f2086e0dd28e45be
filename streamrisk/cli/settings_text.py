"""Composes the text of a first settings file, for `streamrisk init`."""

import json
import re
import tomllib
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from string import Template

from streamrisk.config import defaults
from streamrisk.config.files import FileKind
from streamrisk.config.loading import parse_settings
from streamrisk.config.sqlite_urls import sqlite_url
from streamrisk.errors import InputError
from streamrisk.feeds.files import Hints
from streamrisk.feeds.holdings import PositionInFile
from streamrisk.reporting import doubts

_OPTIONS = """\
models = ["default", "uncalibrated", "historical"]  # the first is the one that alerts
levels = [0.95, 0.975, 0.99]
# var_limit = 50_000  # on the first model's 99% VaR
# horizon = 10  # days in the longer VaR and ES; 1 turns them off
"""
_WEIGHTS = """\
# Shares of the value, rebalanced daily. They may be negative, and need not sum to one.
# To hold units instead, call this section quantities and remove the value."""
_QUANTITIES = """\
# Units, whose worth moves with the price. A short is negative.
# Any split that is loaded multiplies them, unless the holdings are also loaded with --positions."""
_DATED = "# It holds what `streamrisk load --positions` gives it on each date."


def compose(
    books: Sequence[PositionInFile],
    symbols: Sequence[str],
    hints: Mapping[FileKind, Hints],
    config: Path,
    children: Mapping[str, list[str]],
) -> str:
    """Give the file's text. Without `books`, one portfolio holds the `symbols` in equal weights."""
    for name in children.keys() & {book.portfolio for book in books}:
        raise InputError(f"{name!r} is a parent, and has holdings; give those to a child of it")
    equal = defaults.equal_weights(symbols)
    books = books or [PositionInFile(defaults.NAME, None, 0, False, equal["weights"])]
    dates = Counter(book.portfolio for book in books)
    latest = {book.portfolio: book for book in books}
    multipliers = {symbol: each for book in books for symbol, each in book.multipliers.items()}
    sections = [
        f"[instruments.{_toml_key(symbol)}]\nmultiplier = {multiplier!r}"
        for symbol, multiplier in multipliers.items()
    ]
    sections += filter(None, (_kept_flags(kind, each) for kind, each in hints.items()))
    portfolios = [_portfolio(book, dates[name] > 1) for name, book in latest.items()]
    portfolios += [
        f"[portfolios.{_toml_key(parent)}]\nchildren = {_toml_value(names)}\n{_OPTIONS}".rstrip()
        for parent, names in children.items()
    ]
    template = Template(Path(__file__).with_name("settings.toml.in").read_text("utf-8"))
    return template.substitute(
        portfolios="\n\n".join(portfolios),
        sections="".join(f"{section}\n\n" for section in sections),
        store=_toml_value(sqlite_url(f"{config.stem}.db")),
    )


def check(text: str, currencies: Mapping[str, str]) -> list[str]:
    """Refuse settings that could not be used, and give the warnings about their currencies."""
    settings = parse_settings(tomllib.loads(text), "the files")
    return doubts.of_sent_currencies(settings, [], currencies)


def _portfolio(book: PositionInFile, has_several_dates: bool) -> str:
    name = _toml_key(book.portfolio)
    value = ""
    if not book.is_quantities:
        amount = book.value or defaults.VALUE
        value = f"value = {amount:_}  # in the portfolio's currency, which VaR and ES are in too\n"
    head = f"[portfolios.{name}]\n{value}{_OPTIONS}\n"
    if has_several_dates:
        return head + _DATED
    about, key = (_QUANTITIES, "quantities") if book.is_quantities else (_WEIGHTS, "weights")
    sizes = "\n".join(f"{_toml_value(symbol)} = {size!r}" for symbol, size in book.sizes.items())
    return f"{head}{about}\n[portfolios.{name}.{key}]\n{sizes}"


def _kept_flags(kind: FileKind, hints: Hints) -> str:
    """Write a `[files.KIND]` section, or nothing if it would be empty.

    It keeps the flags that were needed to read a file, so that the next one is read the same way.
    """
    columns, conditions = defaultdict(list), defaultdict(list)
    for column in hints.columns:
        if column.origin in hints.applied:
            columns[column.role].append(column.header)
    for role, header in hints.learnt.items():
        columns[role].append(header)
    for row in hints.where:
        if row.origin in hints.applied:
            header = row.header if row.keeps else f"{row.header}!"
            conditions[header].append(row.value)
    lines = [
        f"{flag}.{_toml_key(key)} = {_toml_value(values[0] if len(values) == 1 else values)}"
        for flag, chosen in (("column", columns), ("where", conditions))
        for key, values in chosen.items()
    ]
    for flag in ("returns", "date_order", "decimal", "encoding", "sheet"):
        if given := getattr(hints, flag):
            lines.append(f"{flag} = {_toml_value(given)}")
    return "\n".join([f"[files.{kind}]", *lines]) if lines else ""


def _toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml_value(name)


def _toml_value(value: str | list[str]) -> str:
    return json.dumps(value, ensure_ascii=False)
