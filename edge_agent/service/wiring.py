"""Joins the outputs to the broker and the store."""

from collections.abc import Callable

from edge_agent.config import Config
from edge_agent.outputs import Outputs
from edge_agent.service.broker import client_id, dial
from edge_agent.store import state_file


def build_outputs(config: Config, wake: Callable[[], None] = lambda: None) -> Outputs:
    """Not yet started. Raises InputError if one of them can't be used."""
    return Outputs(
        config, state_file(config.state_dir), lambda role: dial(config.mqtt, client_id(config, role)), wake
    )
