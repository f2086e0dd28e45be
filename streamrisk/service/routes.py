"""What the daemon answers at each path."""

from collections.abc import Mapping
from http import HTTPStatus

from prometheus_client import generate_latest

from streamrisk.config.secrets import redact
from streamrisk.reporting.metrics import StoreCollector
from streamrisk.service.health import Health
from streamrisk.service.http import Response, Routes
from streamrisk.service.monitor import Monitor
from streamrisk.service.pages import page_routes
from streamrisk.store.database import StoreError


def routes(monitor: Monitor, health: Health) -> Routes:
    registry = monitor.telemetry.registry
    registry.register(
        StoreCollector(monitor.overview, lambda: monitor.settings.http.metrics == "all")
    )

    def metrics(_: Mapping[str, str]) -> Response:
        text = generate_latest(registry).decode()
        return Response(text, content_type="text/plain; version=0.0.4; charset=utf-8")

    def readyz(_: Mapping[str, str]) -> Response:
        obstacles = health.obstacles()
        if not obstacles:
            try:
                monitor.stored_horizon()
            except StoreError as error:
                obstacles = [str(error)]
        if obstacles:
            return Response(redact("\n".join(obstacles)) + "\n", HTTPStatus.SERVICE_UNAVAILABLE)
        return Response("ready\n")

    return {
        **page_routes(monitor),
        "/metrics": metrics,
        "/healthz": lambda _: Response("alive\n"),
        "/readyz": readyz,
    }
