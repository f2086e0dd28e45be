"""Keeps any text in a PostgreSQL database whose encoding is not UTF-8.

A character that the encoding lacks is stored as its code point in brackets, and read back as
itself: in LATIN1, "σ × 2" is stored as "[U+03C3] × 2".
"""

import json
import re
from typing import Any

import psycopg
from psycopg.abc import Buffer
from psycopg.types.json import Json
from psycopg.types.string import StrBinaryDumper, StrDumperUnknown, TextLoader

_CODE_POINT = r"U\+((?:10|[1-9A-F])?[0-9A-F]{4})\]"
_ESCAPED = re.compile(rf"\[{_CODE_POINT}")
# Text that looks like an escape has its own bracket escaped, so that it too comes back as it was.
_DOUBTFUL = re.compile(rf"[^\x00-\x7f]|\[(?={_CODE_POINT})")


def escape(text: str, codec: str) -> str:
    """Spell out, as its code point in brackets, each character that a codec lacks."""

    def spell(found: re.Match[str]) -> str:
        character = found[0]
        if character != "[" and _holds(codec, character):
            return character
        return f"[U+{ord(character):04X}]"

    return _DOUBTFUL.sub(spell, text)


def unescape(text: str) -> str:
    return _ESCAPED.sub(lambda found: chr(int(found[1], 16)), text)


def _holds(codec: str, character: str) -> bool:
    """Say whether a character comes back from a codec as itself.

    Some accept a character and store another, as EUC-JP does with the yen sign.
    """
    return character.encode(codec, "ignore").decode(codec, "ignore") == character


def escape_text_on(connection: psycopg.Connection[Any]) -> None:
    """Make a connection escape the text and JSON that it sends, and restore what it reads."""
    for dumper in (_CopiedText, _Parameter):
        connection.adapters.register_dumper(str, dumper)
    for kind in ("text", "varchar"):
        connection.adapters.register_loader(kind, _Column)
    connection.adapters.register_dumper(Json, _JsonParameter)
    connection.adapters.register_loader("json", _JsonColumn)


class _Parameter(StrDumperUnknown):
    def dump(self, obj: str) -> Buffer | None:
        return super().dump(escape(obj, self._encoding))


class _CopiedText(StrBinaryDumper):
    def dump(self, obj: str) -> Buffer | None:
        return super().dump(escape(obj, self._encoding))


class _Column(TextLoader):
    def load(self, data: Buffer) -> str:
        return unescape(bytes(data).decode(self._encoding))


class _JsonParameter(_Parameter):
    oid = psycopg.adapters.types["json"].oid

    def dump(self, obj: Any) -> Buffer | None:
        # JSON's own \u03c3 can be stored, but fails every view that takes the document apart.
        return super().dump(json.dumps(obj.obj, ensure_ascii=False))


class _JsonColumn(_Column):
    def load(self, data: Buffer) -> Any:
        return json.loads(super().load(data))
