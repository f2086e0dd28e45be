"""The daemon's page, and the parts that it fetches."""

import threading
from collections.abc import Mapping
from functools import lru_cache
from http import HTTPStatus

from streamrisk.reporting import page, runbook
from streamrisk.reporting.history import History
from streamrisk.reporting.overview import Overview
from streamrisk.service.http import Response, Routes
from streamrisk.service.monitor import Monitor

_HTML = "text/html; charset=utf-8"


def page_routes(monitor: Monitor) -> Routes:
    one_at_a_time = threading.Lock()  # a view reads all history, and must not crowd out the work

    @lru_cache(maxsize=16)
    def render(name: str, version: str) -> str:
        with monitor.database.read() as connection:
            overview = Overview.of_store(connection, monitor.settings, monitor.clock(), [name])
            history = History.of_store(connection, name)
        return page.portfolio_view(overview, overview.entries[0], history)

    def view(query: Mapping[str, str]) -> Response:
        name = query.get("portfolio", "")
        if name not in monitor.settings.portfolios:
            return Response("no such portfolio\n", HTTPStatus.NOT_FOUND)
        with one_at_a_time:
            return Response(render(name, monitor.overview([name]).version), content_type=_HTML)

    return {
        "/": lambda _: Response(
            page.live_page(monitor.overview(), monitor.clock()), content_type=_HTML
        ),
        "/runbook": lambda _: Response(runbook.page(), content_type=_HTML),
        "/page/view": view,
        "/page/version": lambda _: Response(monitor.overview().version),
        "/page/plotly.js": lambda _: Response(
            page.plotly_script(),
            content_type="text/javascript; charset=utf-8",
            cache="max-age=3600",
        ),
    }
