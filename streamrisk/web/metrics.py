"""The route that Prometheus scrapes."""

import itertools
import logging
import threading

from prometheus_client import CollectorRegistry, generate_latest

from streamrisk.errors import StreamriskError
from streamrisk.reporting.exposition import Exposition, ExpositionWriter
from streamrisk.store.current import read_tokens
from streamrisk.web.backend import Backend
from streamrisk.web.server import Query, Response, Routes, Stream

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 8.0
"""How long a scrape waits for the store before it serves the last figures."""
MANY_PORTFOLIOS = 100
"""With more than this, closes are followed between scrapes, so that no scrape has many to read."""
FOLLOW_EVERY_SECONDS = 2.0
_PORTFOLIOS_AT_A_TIME = 500


def metrics_routes(backend: Backend, registry: CollectorRegistry) -> Routes:
    """Serve the metrics of the process in `registry`, and those of the store."""
    return {"/metrics": MetricsRoute(backend, registry)}


class MetricsRoute:
    """Reads the store on every scrape, so that a restart or a replica shows the same figures.

    While it is entered as a context, a thread follows a large firm's closes.
    """

    def __init__(self, backend: Backend, registry: CollectorRegistry) -> None:
        self._backend, self._registry = backend, registry
        self._writer, self._writing = ExpositionWriter(), threading.Lock()
        self._last = Exposition()
        self._succeeded = False
        self._reader: threading.Thread | None = None
        self._stop = threading.Event()
        self._followed: dict[str, str] = {}
        """The token that each portfolio had when its lines were last written."""

    def __call__(self, _: Query) -> Response:
        is_up = self._try_to_refresh()
        of_store = self._last.with_store_up(is_up)
        of_process = generate_latest(self._registry)
        pieces = itertools.chain([of_process], of_store.text())
        body = Stream(pieces, len(of_process) + of_store.size)
        return Response(body, content_type="text/plain; version=0.0.4; charset=utf-8")

    @property
    def _in_full(self) -> bool:
        return self._backend.settings.http.metrics == "all"

    def _try_to_refresh(self) -> bool:
        """Read the store in a thread, and say whether that succeeded in time.

        A series that vanished with the store would resolve the alert that it was firing, so a
        store that fails or hangs leaves the last figures in place.
        """
        reader = self._reader
        if reader is None or not reader.is_alive():
            reader = threading.Thread(target=self._refresh, name="scrape", daemon=True)
            reader.start()
            self._reader = reader
        reader.join(PATIENCE_SECONDS)
        return self._succeeded and not reader.is_alive()

    def _refresh(self) -> None:
        try:
            with self._writing:
                self._last = self._writer.write(self._backend.overview(), self._in_full)
            self._succeeded = True
        except Exception as error:
            self._succeeded = False
            if not isinstance(error, StreamriskError):
                raise

    def __enter__(self) -> None:
        threading.Thread(target=self._follow, name="metrics", daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self._stop.set()

    def _follow(self) -> None:
        while not self._stop.wait(FOLLOW_EVERY_SECONDS):
            try:
                if len(self._backend.settings.portfolios) > MANY_PORTFOLIOS:
                    self._write_latest_closes()
            except Exception:  # the next scrape meets the same fault, and reports it
                log.debug("could not write the metrics ahead of a scrape", exc_info=True)

    def _write_latest_closes(self) -> None:
        """Write the lines of the portfolios that have changed, letting scrapes in between."""
        with self._backend.database.read() as connection:
            tokens = read_tokens(connection)
        names = self._backend.settings.portfolios
        changed = [name for name in names if tokens.get(name) != self._followed.get(name)]
        for start in range(0, len(changed), _PORTFOLIOS_AT_A_TIME):
            if self._stop.is_set():
                return
            with self._writing:
                overview = self._backend.overview(changed[start : start + _PORTFOLIOS_AT_A_TIME])
                self._writer.prepare(overview.entries, self._in_full)
        self._followed = tokens
