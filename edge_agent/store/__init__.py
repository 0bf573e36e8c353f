"""SQLite: state, history, outboxes and migrations."""

from edge_agent.store.database import connect, state_file
from edge_agent.store.history import History
from edge_agent.store.lock import StateHeldError
from edge_agent.store.store import Store, latest_assessments

__all__ = ["History", "StateHeldError", "Store", "connect", "latest_assessments", "state_file"]
