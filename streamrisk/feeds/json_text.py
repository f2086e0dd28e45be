"""Parses a message's JSON, within limits on its size and depth."""

import json
import re
from itertools import accumulate
from typing import Any

from pydantic_core import from_json

from streamrisk.feeds.fields import Refusal

MAX_MESSAGE_BYTES = 512 * 1024
MAX_NESTING = 32
_STRINGS = re.compile(rb'"(?:[^"\\]|\\.)*+"?', re.DOTALL)


def oversized(payload: bytes) -> Refusal:
    """Make the refusal of a payload that is over the limit."""
    return Refusal("oversized", f"{len(payload)} bytes; the limit is {MAX_MESSAGE_BYTES}")


def parse_json(payload: bytes) -> dict[str, Any]:
    """Parse a JSON object, and refuse anything else."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise oversized(payload)
    if payload.count(b"[") + payload.count(b"{") > MAX_NESTING and _is_too_deep(payload):
        raise Refusal("oversized", f"nested too deeply; the limit is {MAX_NESTING} levels")
    try:
        message = from_json(payload)
    except ValueError:
        message = _parse_slowly(payload)
    if not isinstance(message, dict):
        raise Refusal("malformed", "not a JSON object")
    return message


def _parse_slowly(payload: bytes) -> object:
    """Use the standard parser, which accepts more, and better explains what it does not."""
    try:
        return json.loads(payload.decode().removeprefix("\ufeff"))
    except UnicodeDecodeError:
        raise Refusal("malformed", "not UTF-8 text") from None
    except ValueError as error:
        raise Refusal("malformed", f"not JSON: {error}") from None


def _is_too_deep(payload: bytes) -> bool:
    """Say whether JSON is nested too deeply, without parsing it, since parsing recurses."""
    brackets = re.sub(rb"[^][{}]+", b"", _STRINGS.sub(b"", payload))
    depths = accumulate(1 if bracket in b"[{" else -1 for bracket in brackets)
    return any(depth > MAX_NESTING for depth in depths)
