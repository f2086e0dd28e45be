"""The kind `future`."""

import datetime as dt

from streamrisk.pricing.price import Price
from streamrisk.pricing.terms import Day


class Future(Price):
    """A contract that moves like a price, and costs nothing to hold.

    It counts for its notional. One that is held abroad is no holding of that currency.
    """

    kind: str = "future"
    expiry: Day | None = None
    """Its last day of trading. A series that is rolled has none."""

    is_funded = False

    @property
    def last_day(self) -> dt.date | None:
        return self.expiry
