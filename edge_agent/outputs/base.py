"""What an output is."""

import sqlite3
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

from edge_agent.records import Alert, Changes, Outgoing, Reject
from edge_agent.store.outbox import Outbox


class DeliveryError(Exception):
    """Nothing was lost, and it will be tried again. The message is shown to staff: no secrets."""

    def __init__(self, problem: str, *, fault: bool = False, retry_after: float = 0.0) -> None:
        super().__init__(problem)
        self.fault = fault  # waiting won't cure it: someone must change a setting
        self.retry_after = retry_after


class Round(NamedTuple):
    """What one call of `deliver` came to."""

    sent: bool = False
    # Seconds until it has more to do; None if only a new message can give it work.
    again_in: float | None = None
    refused: tuple[Reject, ...] = ()


class Output(ABC):
    name: str
    address: str  # with no secret
    outboxes: tuple[Outbox, ...]
    longest_pause = 60.0  # between tries, in seconds
    tell_staff_after = 300.0  # seconds of outage

    @abstractmethod
    def messages(self, changes: Changes, connection: sqlite3.Connection, now: float) -> Iterable[Outgoing]:
        """What to queue. Runs in the agent's thread and transaction, so it must be quick."""

    @abstractmethod
    def deliver(self, hurry: bool) -> Round:
        """Send some of what waits, in bounded time, or raise DeliveryError. `hurry`: the agent stops."""

    def announce(self, alert: Alert) -> None:  # noqa: B027 - optional
        """Send an alert that can't be committed, if this output reaches people."""

    def close(self) -> None:  # noqa: B027 - optional
        """Give up connections."""

    @property
    def prompt_outbox(self) -> Outbox | None:
        """The outbox whose deliveries are recorded at once, since a repeat would be noticed."""
        return None
