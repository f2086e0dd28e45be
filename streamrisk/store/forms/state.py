"""A portfolio's state as bytes. Its form is declared in `streamrisk/saved_state.py`.

The bytes are a line of JSON, a line with the size of all the small arrays, those arrays, and then
the large ones. The JSON gives an array's type and shape in its place, and every bit comes back.
Format 1 was JSON alone, with the arrays in base 64.
"""

import base64
import datetime as dt
import json
import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np
from pydantic import ConfigDict, TypeAdapter

from streamrisk.engine.portfolio import PortfolioOptions
from streamrisk.errors import StreamriskError
from streamrisk.saved_state import SavedEngine
from streamrisk.store.forms.state_upgrades import from_format_1, from_format_2, from_format_3
from streamrisk.store.forms.upgrade import Document, upgraded

DAMAGED = "its saved state is damaged; run `streamrisk rebuild`"

_DTYPES = {f"${name}": np.dtype(name) for name in ("<f8", "<f4", "<i8", "|b1")}
_TAGS = {dtype: tag for tag, dtype in _DTYPES.items()}
_LARGE_BYTES = 1024

Pieces: TypeAlias = list[Any]
"""Buffers that give a state's bytes when they are joined."""


def encode(state: Any) -> bytes:
    return b"".join(encode_in_pieces(state))


def encode_in_pieces(state: Any) -> Pieces:
    """Encode a state without copying its large arrays, so that the result is cheap to keep."""
    small: list[bytes] = []
    large = []

    def describe(value: Any) -> Any:
        if isinstance(value, np.ndarray) and (tag := _TAGS.get(value.dtype)):
            if value.nbytes < _LARGE_BYTES:
                small.append(value.tobytes())
            else:
                large.append(np.ascontiguousarray(value))
            return {tag: value.shape}
        if isinstance(value, dt.date):
            return {"$date": value.isoformat()}
        raise TypeError(f"cannot save a {type(value).__name__}")

    text = json.dumps(state, default=describe, separators=(",", ":"), check_circular=False)
    of_small = b"".join(small)
    return [f"{text}\n{len(of_small)}\n".encode(), of_small, *large]


def decode(saved: bytes) -> Any:
    if b"\n" not in saved:
        return json.loads(saved, object_hook=_from_format_1)
    text, size_of_small, arrays = saved.split(b"\n", 2)
    starts = {"small": 0, "large": int(size_of_small)}

    def restore(value: dict[str, Any]) -> Any:
        if len(value) != 1:
            return value
        ((tag, content),) = value.items()
        if tag == "$date":
            return dt.date.fromisoformat(content)
        if tag not in _DTYPES:
            return value
        dtype, count = _DTYPES[tag], math.prod(content)
        section = "small" if count * dtype.itemsize < _LARGE_BYTES else "large"
        array = np.frombuffer(arrays, dtype, count, starts[section])
        starts[section] += array.nbytes
        return array.reshape(content).copy()

    return json.loads(text, object_hook=restore)


def read_state(saved: bytes, found: int, options: PortfolioOptions) -> SavedEngine:
    """Read a state of the format `found`, and check it against today's form."""
    try:
        steps: dict[int, Callable[[Document], Document]] = {
            1: partial(from_format_1, options),
            2: partial(from_format_2, options),
            3: from_format_3,
        }
        state = upgraded("state", decode(saved), found, steps)
        return _checker().validate_python([state])[0]
    except (ValueError, KeyError, TypeError):
        raise StreamriskError(DAMAGED) from None


@cache
def _checker() -> TypeAdapter[list[SavedEngine]]:
    """Check a list of states, since pydantic takes no settings for a bare TypedDict."""
    strictly = ConfigDict(arbitrary_types_allowed=True, extra="forbid")
    return TypeAdapter(list[SavedEngine], config=strictly)


def _from_format_1(value: dict[str, Any]) -> Any:
    if "$date" in value:
        return dt.date.fromisoformat(value["$date"])
    if "$array" in value:
        dtype, shape, data = value["$array"]
        return np.frombuffer(base64.b64decode(data), dtype).reshape(shape).copy()
    return value
