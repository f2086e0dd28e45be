"""Reads the settings file, lays the environment over it, and explains what is wrong."""

import json
import logging
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from streamrisk.config.files import FilesSettings
from streamrisk.config.models import PRESETS, from_preset
from streamrisk.config.portfolio_list import PortfolioList, with_listed, with_options
from streamrisk.config.sections import PortfolioSettings, StoreSettings
from streamrisk.config.settings import Settings
from streamrisk.config.sqlite_urls import anchor_url
from streamrisk.config.text import GUESSED, decode
from streamrisk.errors import InputError, suggest
from streamrisk.section import bare

ENVIRONMENT_PREFIX = "STREAMRISK_"
_BACKSLASH = (
    "a backslash between double quotes starts an escape; "
    "write a path with forward slashes, or between single quotes"
)
_CAUSES_OF_BAD_TOML = {
    "^[^#]*[“”„‘’«»]": "the line has curly quotes; type straight ones, \" or '",
    r'"[^"]*\\': _BACKSLASH,
    "[\xa0\u202f\u3000]": "the line has a no-break or wide space; type a plain one",
    "^```": "remove the ``` lines",
}
_ESCAPED_PATH = re.compile(
    r'^[^#\n]*\b(url|file|ssl_\w*file) *= *"([^"\\\n]|\\\\)*\\[btnfr]', re.MULTILINE
)

log = logging.getLogger(__name__)


def load_settings(path: Path) -> Settings:
    return parse_settings(_read_document(path), source=str(path))


def load_kept_flags(path: Path) -> FilesSettings:
    """Read the `[files]` section alone, whatever else the settings have or lack."""
    try:
        return FilesSettings.model_validate(_read_document(path).get("files", {}))
    except ValidationError as error:
        raise InputError(_explain(error, str(path), "files")) from None


def _read_document(path: Path) -> dict[str, Any]:
    """Read the file's tables, lay the environment over them, and make their paths absolute."""
    try:
        text, encoding = decode(path.read_bytes(), str(path))
    except FileNotFoundError:
        raise InputError(
            f"{path}: no such settings file; write one with `streamrisk init`, "
            "or name another with --config"
        ) from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML: {error}{_cause(text, error)}") from None
    # In "C:\temp\new.db" the backslashes are valid TOML, for a tab and a line end.
    if escaped := _ESCAPED_PATH.search(text):
        line = text.count("\n", 0, escaped.end()) + 1
        raise InputError(f"{path}, line {line}: {_BACKSLASH}")
    if encoding.endswith(GUESSED) and not str(document).isascii():
        log.warning("%s: read as %s; save it as UTF-8 to be sure of its names", path, encoding)
    overlay_environment(document)
    _anchor_paths(document, path.absolute())
    return document


def _cause(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Say what a word processor or a Windows path did to the bad line, if either did anything.

    The line itself is not quoted, since it may hold a secret.
    """
    place = re.search(r"at line (\d+)", str(error))
    index = int(place[1]) - 1 if place else -1
    line = text.split("\n")[index]
    for sign, cause in _CAUSES_OF_BAD_TOML.items():
        if re.search(sign, line):
            return f"; {cause}"
    return ""


def parse_settings(document: Mapping[str, Any], source: str) -> Settings:
    """Validate tables shaped like the settings file. Errors begin with `source`."""
    sections = document.get("models", {})
    if not isinstance(sections, Mapping):
        raise InputError(f"{source}: models: should be sections, such as [models.NAME]")
    models = {}
    for name, section in sections.items():
        if not isinstance(section, Mapping):
            raise InputError(f"{source}: models.{name}: should be a section, [models.{name}]")
        try:
            models[name] = from_preset(name, section)
        except ValidationError as error:
            raise InputError(_explain(error, source, "models", name)) from None
        except ValueError as error:
            raise InputError(f"{source}: models.{name}: {error}") from None
    if "portfolio_list" in document or "portfolio_options" in document:
        document = {**document, "portfolios": _every_portfolio(document, source)}
    try:
        return Settings.model_validate({**document, "models": models}).written_as(sections)
    except ValidationError as error:
        raise InputError(_explain(error, source)) from None


def _every_portfolio(document: Mapping[str, Any], source: str) -> dict[str, dict[str, Any]]:
    """Give a section for each portfolio, whether it is written out or only listed."""

    def checked(kind: Any, given: Any, *place: str) -> Any:
        try:
            return TypeAdapter(kind).validate_python(given)
        except ValidationError as error:
            raise InputError(_explain(error, source, *place)) from None

    listed = checked(PortfolioList, document.get("portfolio_list", {}), "portfolio_list")
    sections, shared = (
        checked(dict[str, dict[str, Any]], document.get(key, {}), key)
        for key in ("portfolios", "portfolio_options")
    )
    # Checked here, a wrong option is reported once and not for each portfolio.
    checked(dict[str, PortfolioSettings], shared, "portfolio_options")
    try:
        return with_options(with_listed(sections, listed), shared)
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None


def choose_models(settings: Settings, names: Sequence[str]) -> Settings:
    """Give the same settings, with every portfolio running the named models."""
    known = {**PRESETS, **settings.models}
    for name in names:
        if name not in known:
            raise InputError(f"--model: unknown model {name!r}; {suggest(name, known)}")
    portfolios = {name: dict(old) | {"models": names} for name, old in settings.portfolios.items()}
    try:
        chosen = Settings.model_validate(dict(settings) | {"portfolios": portfolios})
        return settings.model_copy(update={"portfolios": chosen.portfolios})
    except ValidationError as error:
        raise InputError(_explain(error, "--model")) from None


def overlay_environment(document: dict[str, Any]) -> None:
    """Apply STREAMRISK_SECTION__KEY variables. Names match the file's whatever their case."""
    for variable, text in sorted(os.environ.items()):
        if not variable.startswith(ENVIRONMENT_PREFIX) or "__" not in variable:
            continue
        table, key = document, ""
        for depth, word in enumerate(variable.removeprefix(ENVIRONMENT_PREFIX).split("__")):
            if depth:
                table = table.setdefault(key, {})
                if not isinstance(table, dict):
                    raise InputError(f"{variable}: {key} is a value, not a section")
            key = _key_for(word, table, table_name=key)
        table[key] = _from_text(variable, text)


def _key_for(word: str, table: Mapping[str, Any], table_name: str) -> str:
    """Give the key of a table that a part of a variable's name stands for."""
    for key in table:
        if bare(key) == bare(word):
            return key
    keeps_its_case = table_name in ("weights", "quantities", "instruments", "where")
    return word if keeps_its_case else word.lower()


def _from_text(variable: str, text: str) -> Any:
    """Read a list or a table as JSON. Other values stay text until they are validated."""
    if not text.startswith(("[", "{")) or variable.upper().endswith("PASSWORD"):
        return text
    try:
        return json.loads(text)
    except ValueError:
        return text


def _anchor_paths(document: dict[str, Any], settings_file: Path) -> None:
    """Make the paths of the store and of other files start at the settings' folder."""
    folder = settings_file.parent
    store = document.setdefault("store", {})
    if isinstance(store, dict):
        url = store.get("url", StoreSettings().url)
        if isinstance(url, str):
            store["url"] = anchor_url(url, settings_file)
    listed = document.get("portfolio_list")
    if isinstance(listed, dict) and isinstance(listed.get("file"), str):
        listed["file"] = str(folder / Path(listed["file"]).expanduser())
    kafka = document.get("kafka")
    if isinstance(kafka, dict) and isinstance(client := kafka.get("client"), dict):
        for key, value in client.items():
            if key.startswith("ssl_") and key.endswith("file"):
                client[key] = str(folder / Path(str(value)).expanduser())


def _explain(error: ValidationError, source: str, *within: str) -> str:
    """Give a line for each wrong setting. Values are left out, since one may be a secret."""
    reasons: dict[str, list[str]] = {}
    for problem in error.errors(include_input=False):
        # A union reports once for each of its members, under a name such as "literal['aic']".
        path = [str(part) for part in (*within, *problem["loc"]) if "[" not in str(part)]
        reason = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if problem["type"] == "missing":
            reason = "is required"
        elif problem["type"] in ("model_type", "dict_type"):
            reason = "should be a section or a table"
        elif problem["type"] == "tuple_type":
            reason = "should be a list, in square brackets"
        reasons.setdefault(".".join(path), []).append(reason)
    lines = []
    for place, found in reasons.items():
        parts = source, place, ", or ".join(found)
        lines.append(": ".join(part for part in parts if part))
    return "\n".join(lines)
