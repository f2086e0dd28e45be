"""Finds the symbol, the date and the price in a row, by the names in `[kafka.fields]`."""

import reprlib
from collections.abc import Iterator

from streamrisk.config.kafka import KafkaFields
from streamrisk.errors import some_of
from streamrisk.feeds.fields import Refusal
from streamrisk.feeds.formats.wire import Row

_PRICE_TYPES = None, "price", "prices"
_OTHER_TYPES = "positions", "pnl", "split", "dividend", "withdraw", "instrument", "curve"
_ABSENT = object()


class FieldNames:
    """Tells the topic's own rows from streamrisk's messages, and translates the rows."""

    def __init__(self, fields: KafkaFields) -> None:
        self._paths: dict[str, str] = fields.model_dump()
        self._renamed = [path for name, path in self._paths.items() if path != name]
        self.are_set = bool(fields.model_fields_set)

    def translate(self, row: Row) -> Row:
        """Give the row as one of streamrisk's messages."""
        return self._pick(row, "symbol", "date", "price") if self._is_foreign(row) else row

    def withdrawals(self, row: Row) -> list[Row]:
        """Make the messages that take back a row's prices. The row need not have the prices."""
        is_own, prices = not self._is_foreign(row), row.get("prices")
        if is_own and isinstance(prices, dict) and prices:
            places = [{"symbol": symbol, "date": row.get("date")} for symbol in prices]
        elif is_own and "price" in row:
            places = [{"symbol": row.get("symbol"), "date": row.get("date")}]
        else:
            places = [self._pick(row, "symbol", "date")]
        return [{"type": "withdraw"} | place for place in places]

    def holds_no_price(self, row: Row) -> bool:
        """Say whether the row is something else, such as positions. Its type may be blank."""
        if not self._is_foreign(row) and (row.get("type") or None) not in _PRICE_TYPES:
            return True
        has_price = "price" in row or "prices" in row or _mentions(row, self._paths["price"])
        return not has_price and ("portfolio" in row or "ratio" in row)

    def has_date(self, key: Row) -> bool:
        return _mentions(key, self._paths["date"])

    def names_one_price(self, key: Row) -> bool:
        """Say whether a key is a symbol and a date, and nothing else."""
        fields = set(_paths_in(key))
        return fields in ({"symbol", "date"}, {self._paths["symbol"], self._paths["date"]})

    def explain(self, row: Row, refusal: Refusal) -> Refusal:
        """Point a refusal to the setting, if the row was refused for the names of its fields."""
        kind = row.get("type")
        if kind in _OTHER_TYPES or self._is_foreign(row):
            return refusal
        has_price = "prices" in row or ("symbol" in row and "price" in row)
        if kind in _PRICE_TYPES and has_price and "date" in row:
            return refusal
        return Refusal(refusal.reason, f"{refusal.detail}; {_advice(row)}")

    def _is_foreign(self, row: Row) -> bool:
        """Say whether a row is to be read by the names in the settings.

        A row with a renamed field is never read by streamrisk's names, which it may also have. The
        exception is a message of streamrisk's that happens to use that name for something else, as
        positions do "value".
        """
        if not self.are_set:
            return False
        kind = row.get("type")
        has_renamed = any(_mentions(row, path) for path in self._renamed)
        has_all = all(_mentions(row, path) for path in self._paths.values())
        if kind in _OTHER_TYPES:
            return has_renamed and has_all
        if isinstance(row.get("prices"), dict) and not _mentions(row, self._paths["symbol"]):
            return False
        return has_renamed or (has_all and kind not in _PRICE_TYPES)

    def _pick(self, row: Row, *names: str) -> Row:
        picked = {name: _look_up(row, self._paths[name]) for name in names}
        if absent := [repr(self._paths[name]) for name in names if picked[name] is _ABSENT]:
            raise Refusal("malformed", f"there is no field {' or '.join(absent)}; {_advice(row)}")
        return picked


def _mentions(row: Row, path: str) -> bool:
    """Say whether the row has the field, or at least the object that should hold it."""
    return path in row or path.partition(".")[0] in row


def _look_up(row: Row, path: str) -> object:
    """Follow a dotted path into a row.

    A name with dots may be a field's whole name, as after Connect's Flatten.
    """
    if path in row:
        return row[path]
    first, _, rest = path.partition(".")
    inner = row.get(first)
    return _look_up(inner, rest) if isinstance(inner, dict) else _ABSENT


def _paths_in(row: Row) -> Iterator[str]:
    for name, value in row.items():
        if isinstance(value, dict) and value:
            yield from (f"{name}.{path}" for path in _paths_in(value))
        else:
            yield name


def _advice(row: Row) -> str:
    if not row:
        return "it has no fields"
    fields = some_of(map(reprlib.repr, _paths_in(row)), 20)
    return f"it has {fields}; name the symbol, the date and the price under [kafka.fields]"
