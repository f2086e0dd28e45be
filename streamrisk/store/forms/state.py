"""A portfolio's state as bytes. Its form is declared in `streamrisk/saved_state.py`."""

import base64
import datetime as dt
import json
import math
from functools import cache, partial
from typing import Any

import numpy as np
from pydantic import ConfigDict, TypeAdapter

from streamrisk.engine.portfolio import PortfolioOptions
from streamrisk.errors import StreamriskError
from streamrisk.saved_state import SavedEngine
from streamrisk.store.forms.state_upgrades import from_format_1, from_format_2
from streamrisk.store.forms.upgrade import upgraded

_DTYPES = ("<f8", "<f4", "<i8")


def encode(state: Any) -> bytes:
    """Write JSON, with each array's bytes in base 64 so that every bit comes back."""
    return json.dumps(state, default=_to_json, separators=(",", ":")).encode()


def decode(saved: bytes) -> Any:
    return json.loads(saved, object_hook=_from_json)


def read_state(saved: bytes, found: int, options: PortfolioOptions) -> SavedEngine:
    """Read a state of the format `found`, and check it against today's form."""
    try:
        steps = {1: partial(from_format_1, options), 2: partial(from_format_2, options)}
        state = upgraded("state", decode(saved), found, steps)
        return _checker().validate_python([state])[0]
    except (ValueError, KeyError, TypeError):
        raise StreamriskError("its saved state is damaged; run `streamrisk rebuild`") from None


@cache
def _checker() -> TypeAdapter[list[SavedEngine]]:
    """Check a list of states, since pydantic takes no settings for a bare TypedDict."""
    strictly = ConfigDict(arbitrary_types_allowed=True, extra="forbid")
    return TypeAdapter(list[SavedEngine], config=strictly)


def _to_json(value: Any) -> Any:
    if isinstance(value, dt.date):
        return {"$date": value.isoformat()}
    if isinstance(value, np.ndarray) and value.dtype == bool:
        return {"$bits": [value.shape, base64.b64encode(np.packbits(value).tobytes()).decode()]}
    if isinstance(value, np.ndarray) and value.dtype.str in _DTYPES:
        data = base64.b64encode(value.tobytes()).decode()
        return {"$array": [value.dtype.str, value.shape, data]}
    raise TypeError(f"cannot save a {type(value).__name__}")


def _from_json(value: dict[str, Any]) -> Any:
    if "$date" in value:
        return dt.date.fromisoformat(value["$date"])
    if "$bits" in value:
        shape, data = value["$bits"]
        bits = np.unpackbits(np.frombuffer(base64.b64decode(data), np.uint8))
        return bits[: math.prod(shape)].astype(bool).reshape(shape)
    if "$array" in value:
        dtype, shape, data = value["$array"]
        return np.frombuffer(base64.b64decode(data), dtype).reshape(shape).copy()
    return value
