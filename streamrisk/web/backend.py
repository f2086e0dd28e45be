"""What the routes need from the daemon that they serve."""

import datetime as dt
from collections.abc import Callable, Collection
from typing import Protocol

from streamrisk.config.settings import Settings
from streamrisk.reporting.overview import Overview
from streamrisk.store.database import Database


class Backend(Protocol):
    """The daemon's `Monitor`, as the routes see it. They use it from any thread, and only read."""

    @property
    def settings(self) -> Settings:
        """The settings in force. A reload replaces them, so read them for each request."""

    @property
    def database(self) -> Database: ...

    @property
    def clock(self) -> Callable[[], dt.datetime]: ...

    def overview(self, names: Collection[str] = ()) -> Overview:
        """Say where the named portfolios stand, or all of them if none is named."""
