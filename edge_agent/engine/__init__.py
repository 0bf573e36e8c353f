"""One state machine per asset and monitor, and the alert life cycle. It touches no socket, file or clock."""

from edge_agent.engine.engine import Engine

__all__ = ["Engine"]
