"""The routes that say whether the daemon is alive, and whether it is ready."""

from collections.abc import Callable
from http import HTTPStatus

from streamrisk.config.secrets import redact
from streamrisk.store.database import StoreError
from streamrisk.web.server import Query, Response, Routes


def health_routes(obstacles: Callable[[], list[str]], query_store: Callable[[], object]) -> Routes:
    """Report the daemon as ready while it knows of no obstacles and the store answers a query."""

    def readyz(_: Query) -> Response:
        reasons = obstacles()
        if not reasons:
            try:
                query_store()
            except StoreError as error:
                reasons = [str(error)]
        if reasons:
            return Response(redact("\n".join(reasons)) + "\n", HTTPStatus.SERVICE_UNAVAILABLE)
        return Response("ready\n")

    return {"/healthz": lambda _: Response("alive\n"), "/readyz": readyz}
