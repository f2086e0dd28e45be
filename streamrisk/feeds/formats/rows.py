"""Reads the rows that a message adds, changes or deletes, as streamrisk's own messages."""

import datetime as dt
from typing import NamedTuple

from streamrisk.feeds.fields import Refusal, is_finer_than_seconds, read_date
from streamrisk.feeds.formats.field_names import FieldNames
from streamrisk.feeds.formats.wire import Row
from streamrisk.feeds.messages import Decoded, MessageContext, read_message

_WHAT_AN_EVENT_IS_OF = "type", "portfolio", "symbol", "date"


class RowReader(NamedTuple):
    """Reads the rows of one message: `read_update` for a new row, and `withdraw` for an old one.

    In each method, a row `is_untyped` if it comes from a database without the schema of its
    columns.
    """

    names: FieldNames
    latest: dt.date
    context: MessageContext

    def read_update(self, before: Row | None, after: Row, is_untyped: bool) -> list[Decoded]:
        """Read the new row, and withdraw what only the old row had, if that is known."""
        try:
            decoded = self._read(self.names.translate(after), is_untyped)
        except Refusal as refusal:
            decoded = Decoded(refusal=refusal)
        if decoded.refusal:
            decoded = decoded._replace(refusal=self.names.explain(after, decoded.refusal))
        if before is None:
            return [decoded]
        if self.names.holds_no_price(before):
            return [decoded._replace(refusal=decoded.refusal or _left_behind(before, after))]
        kept = {each.withdrawal for each in self._try_to_withdraw(after, is_untyped)}
        if kept == {None}:  # nothing says where the row has gone, or that it has moved at all
            return [decoded]
        old = self._try_to_withdraw(before, is_untyped)
        moved = [each for each in old if each.withdrawal and each.withdrawal not in kept]
        return [decoded, *moved]

    def withdraw(self, row: Row, is_untyped: bool) -> list[Decoded]:
        """Withdraw a row's prices. Raise a Refusal if it does not say which prices it held."""
        tried = self._try_to_withdraw(row, is_untyped)
        # A symbol that is refused now was refused when the row was new, so it has no price.
        found = [each for each in tried if each.withdrawal]
        if not found and (refusal := tried[0].refusal):
            raise refusal
        return found

    def if_still_stored(self, found: list[Decoded], old: Row, is_untyped: bool) -> list[Decoded]:
        """Make the withdrawals among `found` apply only to the prices that the `old` row had.

        A database may log a zero for a column that is not in the key, so a zero says nothing.
        """
        try:
            quotes = self._read(self.names.translate(old), is_untyped).quotes
        except Refusal:
            return found
        prices = {(symbol, date): price for symbol, date, price in quotes if price}
        return [
            each._replace(only_if_price=prices.get(each.withdrawal)) if each.withdrawal else each
            for each in found
        ]

    def _try_to_withdraw(self, row: Row, is_untyped: bool) -> list[Decoded]:
        try:
            return [self._read(message, is_untyped) for message in self.names.withdrawals(row)]
        except Refusal as refusal:
            return [Decoded(refusal=refusal)]

    def _read(self, message: Row, is_untyped: bool) -> Decoded:
        if is_untyped and is_finer_than_seconds(message.get("date")):
            self._check_that_the_date_is_clear(message)
        return read_message(message, self.latest, self.context)

    def _check_that_the_date_is_clear(self, message: Row) -> None:
        """Refuse a timestamp whose date depends on whether its column has a time zone.

        Debezium writes a time without a zone as if it were UTC, so it looks like Unix time.
        """
        stamp, context = message["date"], self.context
        prices = message.get("prices")
        symbols = prices if isinstance(prices, dict) else [str(message.get("symbol"))]
        shown = read_date(stamp, dt.UTC)
        for calendar in {context.calendars.get(symbol) for symbol in symbols}:
            if (local := read_date(stamp, context.zone, calendar)) != shown:
                raise Refusal(
                    "malformed",
                    f"the timestamp {stamp} is on {shown} if its column has no time zone, and on "
                    f"{local} if it is Unix time; set schemas.enable=true on the converters",
                )


def _left_behind(before: Row, after: Row) -> Refusal | None:
    """Give the refusal if an update has moved positions, P&L or a split: none can be withdrawn."""
    changed = [
        name for name in _WHAT_AN_EVENT_IS_OF if before.get(name) not in (None, "", after.get(name))
    ]
    if not changed:
        return None
    return Refusal(
        "malformed",
        f'an update changed the "{changed[0]}" of a row that is not a price; the new row is '
        "stored and the old one stands, so send a message that replaces what it held",
    )
