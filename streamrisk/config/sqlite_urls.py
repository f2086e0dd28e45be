"""Turns the paths of SQLite files into URLs, in which % starts an escape and ? the options."""

# Unlike the methods of Path, those of os.path do not raise in a folder that may not be entered.
# ruff: noqa: PTH112, PTH113
import logging
from os.path import isdir, isfile
from pathlib import Path
from urllib.parse import unquote

log = logging.getLogger(__name__)

_SQLITE = "sqlite:///"


def sqlite_url(file: Path | str) -> str:
    return _SQLITE + str(file).replace("%", "%25").replace("?", "%3F")


def anchor_url(url: str, settings_file: Path) -> str:
    """Make a SQLite URL's path start at the settings' folder. Any other URL stays as it is."""
    if not url.startswith(_SQLITE) or ":memory:" in url:
        return url
    written = url.removeprefix(_SQLITE)
    path, mark, options = written.partition("?")
    file = settings_file.parent / Path(unquote(path)).expanduser()
    if isfile(file):
        return sqlite_url(file) + mark + options

    # The path of a folder with % or ? in its name may have been pasted into the URL unescaped.
    pasted = settings_file.parent / Path(written).expanduser()
    if pasted.parent != file.parent and isdir(pasted.parent):
        file, mark, options = pasted, "", ""
    stray = Path(unquote(str(pasted).partition("?")[0]))
    if not isfile(file) and _is_stray_store(stray, file, settings_file):
        log.warning(
            "%s: using the store %s, where version 0.1 put it; stop streamrisk and move it to %s",
            settings_file,
            stray,
            file,
        )
        file = stray
    return sqlite_url(file) + mark + options


def _is_stray_store(stray: Path, meant: Path, settings_file: Path) -> bool:
    """Say whether `stray` is a store that version 0.1 made in place of `meant`.

    That version read the folder's own name as part of the URL.
    """
    if stray.name == meant.name and isfile(stray.with_name(settings_file.name)):
        return False  # it belongs to the settings beside it
    try:
        with stray.open("rb") as content:
            return content.read(15) == b"SQLite format 3"
    except (OSError, ValueError):
        return False
