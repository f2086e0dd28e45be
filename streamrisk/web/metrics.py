"""The route that Prometheus scrapes."""

from prometheus_client import CollectorRegistry, generate_latest

from streamrisk.reporting.metrics import StoreCollector
from streamrisk.web.backend import Backend
from streamrisk.web.server import Query, Response, Routes


def metrics_routes(backend: Backend, registry: CollectorRegistry) -> Routes:
    """Add the store's metrics to those of the process in `registry`, and serve them all."""
    registry.register(
        StoreCollector(backend.overview, lambda: backend.settings.http.metrics == "all")
    )

    def metrics(_: Query) -> Response:
        text = generate_latest(registry).decode()
        return Response(text, content_type="text/plain; version=0.0.4; charset=utf-8")

    return {"/metrics": metrics}
