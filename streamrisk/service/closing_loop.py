"""Decides when the daemon makes a pass over the portfolios."""

import datetime as dt
import threading
import time
from typing import NamedTuple

from streamrisk.market.cutoff import last_cutoff
from streamrisk.service.health import Health
from streamrisk.service.ingest import Ingest, Watermark
from streamrisk.service.monitor import Monitor
from streamrisk.service.passes import PassResult
from streamrisk.service.shares import Closers

SWEEP_SECONDS = 30.0
"""The longest that work waits for a busy feed to pause, and that a missed wake-up can delay it."""
_TURN_SECONDS = 2.0  # after which long work makes way for what has arrived meanwhile
_RETRY_SECONDS = 0.5
_LONGEST_RETRY_SECONDS = 5.0


class _Inputs(NamedTuple):
    """What makes days due. While no part moves, another pass should find nothing to do."""

    batch: int
    cutoff: dt.date
    other_closers: Closers


class ClosingLoop:
    """The body of the thread that closes days.

    Call `run` once. Set `wake` whenever there may be work, and both it and `halt` to end the loop.
    A wake-up only says to look: what is due is worked out from the store and the clock.
    """

    def __init__(
        self,
        monitor: Monitor,
        ingest: Ingest | None,
        health: Health,
        wake: threading.Event,
        halt: threading.Event,
    ) -> None:
        self._monitor, self._ingest, self._health = monitor, ingest, health
        self._wake, self._halt = wake, halt
        self._finished: _Inputs | None = None
        """The inputs of the latest pass, if it left nothing to do."""
        self._last_pass_ended = 0.0
        self._retry_seconds = _RETRY_SECONDS
        self._waiting_since = time.monotonic()
        """When work began to wait for the feed to pause."""

    def run(self) -> None:
        while True:
            self._wake.clear()
            if self._halt.is_set():
                return
            watermark = self._ingest.watermark if self._ingest else self._monitor.stored_watermark()
            if watermark is None:
                self._wake.wait(SWEEP_SECONDS)
                continue
            if self._is_pass_due(watermark) and self._make_pass(watermark) is PassResult.BUSY:
                continue
            self._wake.wait(self._seconds_to_sleep(watermark))

    def _inputs(self, batch: int, moment: dt.datetime) -> _Inputs:
        cutoff = last_cutoff(self._monitor.settings.close, moment)
        return _Inputs(batch, cutoff, self._monitor.other_closers)

    def _is_pass_due(self, watermark: Watermark) -> bool:
        if self._inputs(watermark.batch, watermark.moment) != self._finished:
            return True
        return time.monotonic() - self._last_pass_ended >= SWEEP_SECONDS

    def _make_pass(self, watermark: Watermark) -> PassResult:
        now = time.monotonic()
        if self._finished:
            self._waiting_since = now
        # A feed that never pauses must not hold work up for ever.
        has_paused = watermark.feed_has_paused or now - self._waiting_since > SWEEP_SECONDS
        closing_pass = self._monitor.closing_pass(watermark._replace(feed_has_paused=has_paused))
        result = self._monitor.closer.run(closing_pass, _TURN_SECONDS)

        self._last_pass_ended = time.monotonic()
        if has_paused:
            self._waiting_since = self._last_pass_ended
        self._finished, self._retry_seconds = None, _RETRY_SECONDS
        if result is PassResult.WAITING:  # looking over thousands again must not fill a core
            rest = 4 * (self._last_pass_ended - now)
            self._retry_seconds = min(max(rest, _RETRY_SECONDS), _LONGEST_RETRY_SECONDS)
        if result is PassResult.FINISHED:
            cutoff = closing_pass.limits.cutoff
            self._finished = _Inputs(watermark.batch, cutoff, closing_pass.other_closers)
            self._health.ready("closing")
        return result

    def _seconds_to_sleep(self, watermark: Watermark) -> float:
        """Sleep long only if a wake-up is sure to announce the next work.

        None announces `load`, a replica's progress, or the first watermark after a cut-off.
        """
        if self._ingest and self._finished == self._inputs(watermark.batch, self._monitor.clock()):
            return SWEEP_SECONDS
        return self._retry_seconds
