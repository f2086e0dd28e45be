"""Connects the routes of the HTTP server to a monitor."""

from streamrisk.service.health import Health
from streamrisk.service.monitor import Monitor
from streamrisk.web.health import health_routes
from streamrisk.web.metrics import metrics_routes
from streamrisk.web.pages import page_routes
from streamrisk.web.server import Routes


def routes(monitor: Monitor, health: Health) -> Routes:
    return {
        **page_routes(monitor),
        **metrics_routes(monitor, monitor.telemetry.registry),
        **health_routes(health.obstacles, query_store=monitor.stored_watermark),
    }
