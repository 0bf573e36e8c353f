"""Connections, threads and signals: wires the parts."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from edge_agent.service.agent import Agent

__all__ = ["Agent"]


def __getattr__(name: str) -> object:
    # Commands that need only the broker or the inbox load no web server.
    if name == "Agent":
        from edge_agent.service.agent import Agent

        return Agent
    raise AttributeError(name)
