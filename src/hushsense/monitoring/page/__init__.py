"""The operator's page, its JSON API, the metrics and the health check."""

from hushsense.monitoring.page.server import mount, serve_page

__all__ = ["mount", "serve_page"]
