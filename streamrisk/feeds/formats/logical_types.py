"""Turns the dates, timestamps and decimals that a schema declares into plain JSON values.

Nothing here raises, because most columns of a row are never looked at. A value that cannot be
converted becomes a few words about it, which are refused if they stand for a date or a price.
"""

import base64
import datetime as dt
import math
from collections.abc import Callable
from functools import partial
from typing import Any

FIRST_UNIX_SECOND = 1e8
"""A moment in 1973. A smaller number in a message is not taken for Unix time."""

_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_DAY = 86_400
_DECIMALS = "decimal", "org.apache.kafka.connect.data.Decimal"
_LONGEST_DECIMAL = 128
"""The most bytes that a decimal may have. A float holds no more."""


def convert(value: object, type_name: object, scale: object = None) -> object:
    """Give the plain form of a value, from the name of its type in Avro, Connect or Debezium."""
    if type_name in _DECIMALS:
        return decimal(value, scale) if isinstance(value, str | bytes) else value
    if isinstance(type_name, str) and type_name in _CONVERSIONS:
        expected, conversion = _CONVERSIONS[type_name]
        if type(value) is expected:
            return conversion(value)
    return value


def decimal(unscaled: Any, scale: object) -> float | str:
    """Read a decimal whose digits are a big-endian two's-complement integer, in bytes or base 64.

    >>> decimal("A9M9", 2)
    2506.85
    """
    try:
        digits = unscaled if type(unscaled) is bytes else base64.b64decode(unscaled, validate=True)
        if 0 < len(digits) <= _LONGEST_DECIMAL:
            return float(f"{int.from_bytes(digits, signed=True)}e{-int(str(scale))}")
    except (TypeError, ValueError):
        pass
    return "a broken decimal"


def _since_1970(seconds: int) -> dt.datetime | None:
    """Give the moment that is so many seconds from 1970, or None if it is out of range.

    1969 and 1970 are out of range, since a missing date or a count in the wrong unit lands there.
    """
    try:
        moment = _EPOCH + dt.timedelta(seconds=seconds)
    except OverflowError:
        return None
    return None if moment.year in (1969, 1970) else moment


def _date(days: int) -> str:
    moment = _since_1970(days * _DAY)
    return moment.date().isoformat() if moment else f"day {days} since 1970"


def _wall_clock(per_second: int, count: int) -> str:
    """Give the date that a time without a zone shows."""
    moment = _since_1970(count // per_second)
    return moment.date().isoformat() if moment else f"{count // per_second} s since 1970"


def _instant(per_second: int, count: int) -> float | str:
    """Give Unix time in seconds, whose date depends on the settings."""
    seconds = count / per_second if abs(count) < 2**63 else math.inf
    is_unix_time = FIRST_UNIX_SECOND <= seconds < 1000 * FIRST_UNIX_SECOND
    return seconds if is_unix_time else _wall_clock(per_second, count)


def _zoned(text: str) -> float | str:
    """Give a time in UTC as Unix time, and any other as it is written.

    Debezium moves most zoned times to UTC, so the date that they show is not the market's.
    """
    try:
        moment = dt.datetime.fromisoformat(text)
    except ValueError:
        return text
    return _instant(10**6, round(moment.timestamp() * 10**6)) if moment.tzinfo is dt.UTC else text


def _without_zone(text: str) -> str:
    """Remove the Z that Debezium writes after the text of a column that has no zone."""
    return text.removesuffix("Z")


def _variable_scale(parts: dict[str, object]) -> float | str:
    return decimal(parts.get("value"), parts.get("scale"))


_CONVERSIONS: dict[str, tuple[type, Callable[[Any], object]]] = {
    "date": (int, _date),
    "timestamp-millis": (int, partial(_instant, 10**3)),
    "timestamp-micros": (int, partial(_instant, 10**6)),
    "timestamp-nanos": (int, partial(_instant, 10**9)),
    "local-timestamp-millis": (int, partial(_wall_clock, 10**3)),
    "local-timestamp-micros": (int, partial(_wall_clock, 10**6)),
    "local-timestamp-nanos": (int, partial(_wall_clock, 10**9)),
    "org.apache.kafka.connect.data.Date": (int, _date),
    "org.apache.kafka.connect.data.Timestamp": (int, partial(_instant, 10**3)),
    "io.debezium.time.Date": (int, _date),
    "io.debezium.time.Timestamp": (int, partial(_wall_clock, 10**3)),
    "io.debezium.time.MicroTimestamp": (int, partial(_wall_clock, 10**6)),
    "io.debezium.time.NanoTimestamp": (int, partial(_wall_clock, 10**9)),
    "io.debezium.time.ZonedTimestamp": (str, _zoned),
    "io.debezium.time.IsoDate": (str, _without_zone),
    "io.debezium.time.IsoTimestamp": (str, _without_zone),
    "io.debezium.data.VariableScaleDecimal": (dict, _variable_scale),
}


def is_known(type_name: object) -> bool:
    """Say whether `convert` has anything to do for this type."""
    return type_name in (*_DECIMALS, *_CONVERSIONS)
