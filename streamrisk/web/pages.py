"""The daemon's page, and the parts that it fetches."""

import threading
from functools import lru_cache
from http import HTTPStatus

from streamrisk.reporting import page, runbook
from streamrisk.reporting.history import History
from streamrisk.reporting.overview import Overview
from streamrisk.web.backend import Backend
from streamrisk.web.server import Query, Response, Routes

_HTML = "text/html; charset=utf-8"


def page_routes(backend: Backend) -> Routes:
    one_at_a_time = threading.Lock()  # a view reads all history, and must not crowd out the work

    @lru_cache(maxsize=16)
    def render(name: str, version: str) -> str:
        """Render a portfolio's view. `version` is there only to be part of the cache's key."""
        with backend.database.read() as connection:
            overview = Overview.of_store(connection, backend.settings, backend.clock(), [name])
            history = History.of_store(connection, name)
        return page.portfolio_view(
            overview, overview.entries[0], history, backend.settings.portfolios
        )

    def view(query: Query) -> Response:
        name = query.get("portfolio", "")
        if name not in backend.settings.portfolios:
            return Response("no such portfolio\n", HTTPStatus.NOT_FOUND)
        with one_at_a_time:
            return Response(render(name, backend.overview([name]).version), content_type=_HTML)

    return {
        "/": lambda _: Response(
            page.live_page(backend.overview(), backend.clock()), content_type=_HTML
        ),
        "/runbook": lambda _: Response(runbook.page(), content_type=_HTML),
        "/page/view": view,
        "/page/version": lambda _: Response(backend.overview().version),
        "/page/plotly.js": lambda _: Response(
            page.plotly_script(),
            content_type="text/javascript; charset=utf-8",
            cache="max-age=3600",
        ),
    }
