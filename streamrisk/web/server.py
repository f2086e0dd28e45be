"""A read-only HTTP server."""

import logging
import socket
import socketserver
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import NamedTuple, TypeAlias
from urllib.parse import parse_qsl, urlsplit

from streamrisk.config.secrets import redact
from streamrisk.config.sections import HttpSettings
from streamrisk.errors import StreamriskError

log = logging.getLogger(__name__)


class Stream(NamedTuple):
    """A body that is too long to hold at once."""

    pieces: Iterable[bytes]
    size: int
    """The bytes in all the pieces, by which a client can tell that it has had them all."""


class Response(NamedTuple):
    """What a route answers. `cache` is the value of the Cache-Control header."""

    body: str | Stream
    status: HTTPStatus = HTTPStatus.OK
    content_type: str = "text/plain; charset=utf-8"
    cache: str = "no-store"


Query: TypeAlias = Mapping[str, str]
"""The parameters in a request's URL."""
Routes: TypeAlias = Mapping[str, Callable[[Query], Response]]
"""The function that answers at each path.

One that is also a context manager is entered for as long as the server runs.
"""


@contextmanager
def serve(settings: HttpSettings, routes: Routes) -> Iterator[str]:
    """Serve on a thread of its own until the block ends, and give the URL that it answers at."""
    try:
        server = _Server(settings.address, routes)
    except OSError as error:
        raise StreamriskError(
            f"cannot listen on {settings.listen}: {error.strerror}; choose another address "
            "with http.listen or STREAMRISK_HTTP__LISTEN"
        ) from None
    threading.Thread(target=server.serve_forever, args=(0.1,), name="http", daemon=True).start()
    try:
        with ExitStack() as entered:
            for route in routes.values():
                if isinstance(route, AbstractContextManager):
                    entered.enter_context(route)
            yield f"http://{settings.listen.rpartition(':')[0]}:{server.server_address[1]}"
    finally:
        server.shutdown()
        server.server_close()


def reachable(url: str) -> str:
    """Put this machine's name in the place of an address that stands for all of its own."""
    for everywhere in ("//0.0.0.0:", "//[::]:"):
        url = url.replace(everywhere, f"//{socket.gethostname()}:")
    return url


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = sys.platform != "win32"  # there it lets two daemons share one port
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, address: tuple[str, int], routes: Routes) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self.routes = routes
        super().__init__(address, _Handler)

    def handle_error(self, request: object, client_address: object) -> None:
        log.debug("a client went away", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def do_GET(self) -> None:
        response = self._respond()
        body = response.body
        if isinstance(body, str):
            encoded = body.encode()
            body = Stream([encoded], len(encoded))
        self.send_response(response.status)
        self.send_header("Content-Type", response.content_type)
        self.send_header("Content-Length", str(body.size))
        self.send_header("Cache-Control", response.cache)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command != "HEAD":
            for piece in body.pieces:
                self.wfile.write(piece)

    do_HEAD = do_GET

    def _refuse(self) -> None:
        self.send_response(HTTPStatus.METHOD_NOT_ALLOWED)
        self.send_header("Allow", "GET, HEAD")
        self.end_headers()

    do_POST = do_PUT = do_PATCH = do_DELETE = _refuse

    def _respond(self) -> Response:
        url = urlsplit(self.path)
        route = self.server.routes.get(url.path)
        if route is None:
            return Response("not found\n", HTTPStatus.NOT_FOUND)
        try:
            return route(dict(parse_qsl(url.query)))
        except StreamriskError as error:
            return Response(f"{redact(str(error))}\n", HTTPStatus.SERVICE_UNAVAILABLE)
        except Exception:
            log.exception("could not answer %s", url.path)
            return Response("internal error; see the log\n", HTTPStatus.INTERNAL_SERVER_ERROR)

    def version_string(self) -> str:
        return "streamrisk"

    def log_message(self, format: str, *args: object) -> None:
        log.debug(format, *args)
