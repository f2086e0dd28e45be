"""Opens what commands work on: settings, folders and the store."""

import datetime as dt
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from streamrisk.cli.options import SETTINGS_FILE
from streamrisk.config.files import FilesSettings
from streamrisk.config.loading import load_kept_flags, load_settings
from streamrisk.config.secrets import remember_secrets
from streamrisk.config.settings import Settings
from streamrisk.errors import InputError, suggest
from streamrisk.store.database import Database
from streamrisk.store.schema import ensure_schema


def settings(path: Path) -> Settings:
    """Load the settings, and remember their secrets so that no message shows them."""
    loaded = load_settings(path)
    remember_secrets(loaded)
    return loaded


def kept_flags(path: Path | None) -> FilesSettings:
    """Load the `[files]` section alone, for `evaluate`, which needs no other settings.

    Without a `path`, the usual settings file counts only if it mentions that command.
    """
    if path:
        return load_kept_flags(path)
    if SETTINGS_FILE.is_file():
        # UTF-16 and UTF-32 put zeros between the letters.
        content = SETTINGS_FILE.read_bytes().replace(b"\0", b"")
        if b"evaluate" in content:
            return load_kept_flags(SETTINGS_FILE)
    return FilesSettings()


def date(text: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{text!r} is not a date like 2018-12-29") from None


def say(line: str) -> None:
    """Print a remark on standard error, where it does not mix with a command's output."""
    print(line, file=sys.stderr)


@contextmanager
def store(settings: Settings) -> Iterator[Database]:
    """Open the store, and see that its schema is the one that this release needs."""
    with Database(settings.store.url) as database:
        ensure_schema(database)
        yield database


def portfolios(settings: Settings, chosen: Sequence[str] | None) -> list[str]:
    """Give the portfolios that were named with --portfolio, or else all of them."""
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
