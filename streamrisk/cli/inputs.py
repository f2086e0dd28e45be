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
    loaded = load_settings(path)
    remember_secrets(loaded)
    return loaded


def kept_flags(path: Path | None) -> FilesSettings:
    """For a command that needs no other settings. The usual file counts only if it keeps any."""
    keeps_some = SETTINGS_FILE.is_file() and b"evaluate" in SETTINGS_FILE.read_bytes().replace(
        b"\0", b""
    )
    return load_kept_flags(path or SETTINGS_FILE) if path or keeps_some else FilesSettings()


def date(text: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{text!r} is not a date like 2018-12-29") from None


def say(line: str) -> None:
    print(line, file=sys.stderr)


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
