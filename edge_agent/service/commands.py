"""Takes a command of staff to the agent, whether it runs or not."""

import time
from contextlib import closing

import msgspec

from edge_agent.config import Config
from edge_agent.errors import InputError
from edge_agent.records import Command
from edge_agent.store import StateHeldError, Store, connect, inbox
from edge_agent.store.database import explained

PATIENCE = 60.0


def deliver(config: Config, command: Command) -> bool:
    """Returns once it is committed: True if by a running agent. Raises InputError if it is refused.

    Where none runs, it is applied to the state here. What it sends waits in the outboxes.
    """
    try:
        msgspec.json.encode(command)
    except UnicodeEncodeError as error:
        raise InputError(f"{error.object!a} is not UTF-8 text. Check the terminal's encoding.") from None
    try:
        store = Store(config.state_dir, verify=False)
    except StateHeldError:
        _ask_agent(config, command)
        return True
    with store, explained(store.path):
        _apply(config, store, command)
    return False


def _ask_agent(config: Config, command: Command) -> None:
    with closing(connect(config.state_dir, write=True)) as connection:
        if not inbox.ask(connection, command, timeout=PATIENCE):
            raise InputError(
                f"The agent has not answered in {PATIENCE:g} seconds; see its log. This waits in its inbox, "
                "so don't send it again."
            )


def _apply(config: Config, store: Store, command: Command) -> None:
    # Asking a running agent needs none of these, and is quicker without them.
    from edge_agent.service.activity import Activity
    from edge_agent.service.pipeline import Pipeline
    from edge_agent.service.refits import Refits
    from edge_agent.service.wiring import build_outputs

    outputs = build_outputs(config)
    in_use = Refits(store.connection, config.state_dir).apply(config)
    pipeline = Pipeline(in_use, store, Activity(), publish=lambda topic, payload: None)
    now = time.time()
    pipeline.answer_inbox(now)
    pipeline.engine.execute(command, now)
    pipeline.commit(outputs, now)
