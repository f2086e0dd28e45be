"""Opens what commands work on: settings, price files, folders and the store."""

import datetime as dt
import sys
from collections import Counter
from collections.abc import Collection, Iterator, Sequence, Set
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from streamrisk.cli.options import SETTINGS_FILE
from streamrisk.config import defaults
from streamrisk.config.loading import choose_models, load_settings, parse_settings
from streamrisk.config.secrets import remember_secrets
from streamrisk.config.settings import Settings
from streamrisk.errors import InputError, some_of, suggest
from streamrisk.feeds.event_files import read_event_table
from streamrisk.feeds.files import NO_HINTS, Hints, read_prices, read_table
from streamrisk.feeds.messages import Audience
from streamrisk.market.cutoff import latest_date_on_earth, utc_now
from streamrisk.market.events import Event
from streamrisk.market.instruments import Instruments
from streamrisk.market.prices import PriceTable
from streamrisk.reporting import words
from streamrisk.store.database import Database
from streamrisk.store.schema import ensure_schema


def settings(path: Path) -> Settings:
    loaded = load_settings(path)
    remember_secrets(loaded)
    return loaded


def offline(
    paths: Sequence[Path], config: Path | None, models: Sequence[str] | None, hints: Hints
) -> tuple[PriceTable, Settings]:
    """With the settings file, or else with equal weights. `models` replaces its lists."""
    if config is None and not SETTINGS_FILE.exists():
        table = prices(paths, hints)
        portfolios = {defaults.NAME: defaults.equal_weights(table.symbols)}
        loaded = parse_settings({"portfolios": portfolios}, "the prices")
    else:
        loaded = settings(config or SETTINGS_FILE)
        table = prices(paths, replace(hints, calendars=loaded.calendars()))
    loaded = choose_models(loaded, models) if models else loaded
    return _respell(table, loaded), loaded


def say(line: str) -> None:
    print(line, file=sys.stderr)


def prices(paths: Sequence[Path], hints: Hints = NO_HINTS) -> PriceTable:
    """Says on standard error what it understood."""
    return read_prices(paths, hints, say)


def _respell(table: PriceTable, settings: Settings) -> PriceTable:
    """Symbols that differ from those of the settings only in letter case take their spelling."""
    held = {symbol for name in settings.portfolios for symbol in settings.symbols(name)}
    held.update(settings.instruments)
    ours = Counter(symbol.casefold() for symbol in table.symbols)
    theirs = Counter(symbol.casefold() for symbol in held)
    spelling = {key: name for name in held if ours[key := name.casefold()] == theirs[key] == 1}
    symbols = tuple(spelling.get(symbol.casefold(), symbol) for symbol in table.symbols)
    if changed := [f"{a} for {b}" for a, b in zip(table.symbols, symbols, strict=True) if a != b]:
        say(f"Took {some_of(changed)}, as the settings spell it.")
    return replace(table, symbols=symbols)


class EventFiles(NamedTuple):
    positions: Path | None
    pnl: Path | None
    splits: Path | None

    def read(self, settings: Settings, hints: Hints, latest: dt.date = dt.date.max) -> list[Event]:
        """Only a split may be dated after `latest`."""
        events, values = [], Audience.of(settings).values
        for kind, path in zip(("positions", "P&L", "splits"), self, strict=True):
            if path is not None:
                found = read_event_table(kind, table := read_table(path, hints), values)
                days = sorted({event.date for event in found})
                if days[-1] > latest and kind != "splits":
                    raise InputError(f"{table.source}: {days[-1]} is in the future")
                span = f"{words.count(len(days), 'day')}, {days[0]} to {days[-1]}"
                say(table.understood(f"{kind} on {span}"))
                events += found
        return events


def warn_of_unpriced(symbols: Collection[str]) -> None:
    if symbols:
        say(f"warning: there is no price of {some_of(sorted(symbols))}; check spelling and case.")


def live(
    paths: Sequence[Path] | None, files: EventFiles, settings: Settings, hints: Hints
) -> tuple[PriceTable, list[Event]]:
    """What is bound for the store, refused whole if the daemon would reject any of it."""
    if not (paths or any(files)):
        raise InputError("name price files, or a file of --positions, --pnl or --splits")
    table, latest = PriceTable.from_quotes([]), latest_date_on_earth(utc_now())
    if paths:
        table = _respell(prices(paths, replace(hints, calendars=settings.calendars())), settings)
        if table.dates[-1].item() > latest:
            raise InputError(f"{', '.join(map(str, paths))}: {table.dates[-1]} is in the future")
    events = files.read(settings, hints, latest)
    held = {symbol for event in events if event.kind == "positions" for symbol in event.symbols}
    check_above_zero(paths, table, settings.plain_prices(held))
    return table, events


def check_above_zero(paths: Sequence[Path] | None, table: PriceTable, symbols: Set[str]) -> None:
    plain = sorted(symbols & {*table.symbols})
    try:
        Instruments(plain, {}).check(table.after(plain, None))
    except InputError as error:
        raise InputError(f"{', '.join(map(str, paths or ()))}: {error}") from None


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
