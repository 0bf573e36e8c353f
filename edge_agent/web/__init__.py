"""The dashboard, the JSON API and the metrics."""

from edge_agent.web.server import WebServer

__all__ = ["WebServer"]
