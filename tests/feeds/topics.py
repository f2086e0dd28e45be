"""Reads messages as the daemon does, without a broker or a store."""

import datetime as dt
import json
from zoneinfo import ZoneInfo

from streamrisk.config.kafka import KafkaSettings
from streamrisk.feeds.feed import Message
from streamrisk.feeds.formats.reader import MessageReader
from streamrisk.feeds.messages import MessageContext

DAY = dt.date(2018, 12, 31)
CONTEXT = MessageContext({"SPX"}, {"macro": 1e6, "units": None}, ZoneInfo("America/New_York"))
PRICE = ("SPX", DAY, 2506.85)
WITHDRAWAL = ("SPX", DAY)


def to_bytes(content):
    return json.dumps(content).encode() if isinstance(content, dict) else content


class Reader:
    """One partition, with these settings of `[kafka]`. A dict is sent as JSON."""

    def __init__(self, **settings):
        self.now = dt.datetime(2019, 1, 1, tzinfo=dt.UTC)
        self._reader = MessageReader(KafkaSettings(**settings), lambda: self.now)
        self._offset = 0

    def decode(self, value, key=None, headers=(), sent=None):
        self._offset += 1
        stamp = int((sent or self.now).timestamp() * 1000)
        message = Message(0, self._offset, stamp, to_bytes(value), to_bytes(key), headers)
        return self._reader.read(message, DAY, CONTEXT)

    def read(self, *message, **more):
        """The quotes, events and withdrawals of a message that must not be rejected."""
        found = self.decode(*message, **more)
        assert not [each.refusal.detail for each in found if each.refusal]
        return [record for each in found for record in _records(each)]

    def rejection(self, *message, **more):
        """Why a message is rejected. Nothing of it must be kept."""
        (decoded,) = self.decode(*message, **more)
        assert not _records(decoded)
        return decoded.refusal.detail


def _records(decoded):
    return [*decoded.quotes, *decoded.events, *filter(None, [decoded.withdrawal])]
