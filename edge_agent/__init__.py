"""Wear monitoring for a plant's gateway. The names in `__all__` are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from edge_agent.api import Advisor
    from edge_agent.errors import InputError
    from edge_agent.records import Alert, Assessment, Event, Reading

__all__ = ["Advisor", "Alert", "Assessment", "Event", "InputError", "Reading"]


def __getattr__(name: str) -> Any:
    # On first use, so that the command starts without numpy.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("edge_agent.api"), name)
