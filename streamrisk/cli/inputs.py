"""Opens what commands work on: settings, price files, folders and the store."""

import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from streamrisk.cli.options import SETTINGS_FILE
from streamrisk.config import defaults
from streamrisk.config.loading import choose_models, load_settings, parse_settings
from streamrisk.config.secrets import remember_secrets
from streamrisk.config.settings import Settings
from streamrisk.errors import InputError, some_of, suggest
from streamrisk.feeds.files import NO_HINTS, Hints, read_prices
from streamrisk.market.cutoff import latest_date_on_earth, utc_now
from streamrisk.market.instruments import Instruments
from streamrisk.market.prices import PriceTable
from streamrisk.store.database import Database
from streamrisk.store.schema import ensure_schema


def settings(path: Path) -> Settings:
    loaded = load_settings(path)
    remember_secrets(loaded)
    return loaded


def offline_settings(
    path: Path | None, table: PriceTable, models: Sequence[str] | None
) -> Settings:
    """The settings file if there is one, or else equal weights; `models` replaces their lists."""
    if path is None and not SETTINGS_FILE.exists():
        portfolios = {defaults.NAME: defaults.equal_weights(table.symbols)}
        loaded = parse_settings({"portfolios": portfolios}, "the prices")
    else:
        loaded = settings(path or SETTINGS_FILE)
    return choose_models(loaded, models) if models else loaded


def say(line: str) -> None:
    print(line, file=sys.stderr)


def prices(paths: Sequence[Path], hints: Hints = NO_HINTS) -> PriceTable:
    """Says on standard error what it understood."""
    return read_prices(paths, hints, say)


def respell(table: PriceTable, settings: Settings) -> PriceTable:
    """Symbols that differ from those of the settings only in letter case take their spelling."""
    held = {symbol for name in settings.portfolios for symbol in settings.symbols(name)}
    ours = Counter(symbol.casefold() for symbol in table.symbols)
    theirs = Counter(symbol.casefold() for symbol in held)
    spelling = {key: name for name in held if ours[key := name.casefold()] == theirs[key] == 1}
    symbols = tuple(spelling.get(symbol.casefold(), symbol) for symbol in table.symbols)
    if changed := [f"{a} for {b}" for a, b in zip(table.symbols, symbols, strict=True) if a != b]:
        say(f"Took {some_of(changed)}, as the settings spell it.")
    return replace(table, symbols=symbols)


def live_prices(paths: Sequence[Path], settings: Settings, hints: Hints = NO_HINTS) -> PriceTable:
    """Prices bound for the store, refused whole if the daemon would reject any of them."""
    table, source = respell(prices(paths, hints), settings), ", ".join(map(str, paths))
    if table.dates[-1].item() > latest_date_on_earth(utc_now()):
        raise InputError(f"{source}: {table.dates[-1]} is in the future")
    plain = sorted(settings.plain_prices().intersection(table.symbols))
    try:
        Instruments(plain, {}).check(table.after(plain, None))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return table


@contextmanager
def store(settings: Settings) -> Iterator[Database]:
    with Database(settings.store.url) as database:
        ensure_schema(database)
        yield database


def portfolios(settings: Settings, chosen: Sequence[str] | None) -> list[str]:
    """Those named with --portfolio, or else all."""
    for name in chosen or ():
        if name not in settings.portfolios:
            hint = suggest(name, settings.portfolios)
            raise InputError(f"--portfolio: the settings have no portfolio {name!r}; {hint}")
    return list(dict.fromkeys(chosen or settings.portfolios))


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--out {folder}: cannot be made a folder: {error.strerror}") from None
