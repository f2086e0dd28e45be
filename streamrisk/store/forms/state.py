"""A portfolio's state as bytes. Its form is declared in `streamrisk/saved_state.py`."""

import base64
import datetime as dt
import json
import math
from functools import cache, partial
from typing import Any, cast

import numpy as np
from pydantic import ConfigDict, TypeAdapter

from streamrisk.engine.portfolio import Recipe
from streamrisk.errors import StreamriskError
from streamrisk.models.calibration import STEERED
from streamrisk.saved_state import SavedEngine
from streamrisk.store.forms.upgrade import Document, upgraded

_DTYPES = ("<f8", "<f4", "<i8")


def encode(state: Any) -> bytes:
    """JSON, with each array's bytes in base 64 so that every bit comes back."""
    return json.dumps(state, default=_to_json, separators=(",", ":")).encode()


def decode(saved: bytes) -> Any:
    return json.loads(saved, object_hook=_from_json)


def read_state(saved: bytes, found: int, recipe: Recipe) -> SavedEngine:
    """From the format `found`, checked against today's form."""
    try:
        state = upgraded("state", decode(saved), found, {1: partial(_from_format_1, recipe)})
        return _checker().validate_python([state])[0]
    except (ValueError, KeyError, TypeError):
        raise StreamriskError("its saved state is damaged; run `streamrisk rebuild`") from None


@cache
def _checker() -> TypeAdapter[list[SavedEngine]]:
    """Of a list, since pydantic takes no settings for a bare TypedDict."""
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


# Format 1


def _from_format_1(recipe: Recipe, old: Document) -> Document:
    """It remembered too little of each instrument's quotes, so those are read again."""
    value, sizes, since, shares_of = old["holdings"]["position"]
    flags = [
        dict(zip(("date", "kind", "detail", "model", "symbol"), flag, strict=True))
        for flag in old["flags"]
    ]
    return {
        "as_of": old["as_of"],
        "day_number": old["count"],
        "pnl": old["pnl"],
        "flags": flags,
        "latest_flags": flags,
        "flag_totals": old["flag_totals"],
        "holdings": {
            "position": {"value": value, "sizes": sizes, "since": since, "shares_of": shares_of},
            "symbols": old["holdings"]["symbols"],
            "tape": None,
        },
        "factors": None,
        "anchor": None,
        "last_padded_day": None,
        "desk_pnl": old["desk_pnl"],
        "tracks": [_track_from_1(name, dict(old["tracks"]), recipe) for name, _ in old["tracks"]],
        "estimators": [
            estimator
            | {
                "count": old["count"],
                "has_seen_bad_prices": False,
                "symbols": old["holdings"]["seasoned"],
                "model": estimator["model"] and _model_from_1(estimator["model"]),
            }
            for estimator in old["estimators"]
        ],
    }


def _track_from_1(name: str, tracks: Document, recipe: Recipe) -> Document:
    """Each listed level had its own θ. The record beneath calibration comes from a twin."""
    specs, count = dict(recipe.models), len(recipe.levels)
    unaided = np.empty((0, count), bool)
    for other, spec in specs.items():
        if not spec.calibrate and spec.model_copy(update={"calibrate": True}) == specs[name]:
            days = tracks[other]["scorecard"]["recent"]  # the P&L, three more columns, each VaR
            unaided = -days[:, :1] > days[:, 4 : 4 + count]
    return cast(Document, tracks[name]) | {
        "model": name,
        "open": tracks[name]["open"] and tracks[name]["open"] | {"pending_pnl": 0.0},
        "scorecard": tracks[name]["scorecard"] | {"untested_desk": np.empty((0, 3 + count))},
        "theta": np.interp(STEERED, recipe.levels, tracks[name]["theta"]),
        "uncalibrated_exceptions": unaided,
    }


def _model_from_1(model: Document) -> Document | None:
    """None for one that has to be fitted again: Patton's recursion is no longer the same."""
    if "inner" in model:
        inner = _model_from_1(model["inner"])
        return inner and model | {"inner": inner}
    if "tomorrow" in model.get("copula", ()):
        return None
    if model.keys() == {"returns"}:  # historical simulation
        return model | {"observed": np.ones(model["returns"].shape, bool)}
    return model
