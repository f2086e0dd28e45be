"""Runs a monitor for ever: it serves HTTP, and starts the work afresh when the settings change."""

import gc
import logging
import threading
from collections.abc import Callable

from streamrisk.config.secrets import redact
from streamrisk.config.settings import Settings
from streamrisk.errors import InputError
from streamrisk.service.background import BackgroundThreads
from streamrisk.service.health import Health
from streamrisk.service.monitor import Monitor, check_kafka_options
from streamrisk.service.routes import routes
from streamrisk.web import server

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.1  # on Windows, a wait without an end would not notice Ctrl-C


class Daemon:
    """The long-running process: an HTTP server, and a monitor's background threads.

    Call `run`. Set `reload` to have the settings read again, and the monitor's `stop` to end it.
    """

    def __init__(
        self,
        monitor: Monitor,
        read_settings: Callable[[], Settings] | None = None,
        reload: threading.Event | None = None,
    ) -> None:
        self._monitor, self._stop, self._read_settings = monitor, monitor.stop, read_settings
        self._health = Health()
        self._reload = reload or threading.Event()
        monitor.telemetry.gauge("ready", "1 if /readyz answers 200.").set_function(
            lambda: not self._health.obstacles()
        )
        monitor.telemetry.gauge(
            "reload_failed", "1 if the settings file was refused when it was last read again."
        ).set_function(lambda: monitor.reload_error is not None)

    def run(self, serving: Callable[[str], None] = lambda url: None) -> None:
        """Run until the monitor is told to stop. `serving` is given the daemon's URL."""
        monitor = self._monitor
        self._health.waiting("store", "not opened yet")
        with server.serve(monitor.settings.http, routes(monitor, self._health)) as url:
            log.info("serving %s, store %s", url, monitor.database.name)
            serving(url)
            settings: Settings | None = monitor.settings
            while settings is not None:
                monitor.telemetry.set_url(settings.http.url or server.reachable(url))
                with BackgroundThreads(monitor, settings, self._health) as threads:
                    # Otherwise a backlog's many small objects have the garbage collector
                    # search every module again and again.
                    gc.freeze()
                    settings = self._wait(threads)
        log.info("stopped")

    def _wait(self, threads: BackgroundThreads) -> Settings | None:
        """Wait for new settings and give them, or give None when it is time to stop."""
        while not (self._stop.wait(_LOOK_SECONDS) or threads.has_failed):
            if self._reload.is_set():
                self._reload.clear()
                if settings := self._new_settings():
                    return settings
        return None

    def _new_settings(self) -> Settings | None:
        monitor = self._monitor
        try:
            settings = self._read_settings() if self._read_settings else monitor.settings
            check_kafka_options(settings)
            _refuse_what_needs_a_restart(monitor.settings, settings)
        except InputError as error:
            monitor.reload_error = redact(str(error))
            log.error("the settings were not reloaded, and the old ones stay in force: %s", error)
            return None
        monitor.reload_error = None
        log.info("reloading the settings")
        return settings


def _refuse_what_needs_a_restart(old: Settings, new: Settings) -> None:
    for key, has_changed in (
        ("store.url", old.store.url != new.store.url),
        ("http.listen", old.http.listen != new.http.listen),
    ):
        if has_changed:
            raise InputError(f"{key}: changes only with a restart")
