"""The HTTP server and its routes: pages, metrics and health."""
