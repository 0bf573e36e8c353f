"""What the agent has heard since its start, for its health."""

from collections import deque

from edge_agent.health import Counters, Heard
from edge_agent.records import Reading


class Activity:
    """The agent's thread writes it, and others read it."""

    def __init__(self) -> None:
        self.counters = Counters()
        self.last_message: float | None = None
        self.latest: deque[tuple[str, Reading, float]] = deque(maxlen=200)
        self.unmatched: deque[str] = deque(maxlen=20)

    def heard(self) -> list[Heard]:
        by_signal: dict[tuple[str, str], Heard] = {}
        for topic, reading, arrival in reversed(self.latest.copy()):
            key = reading.asset, reading.signal
            by_signal.setdefault(key, Heard(topic, *key, reading.value, arrival))
        return list(by_signal.values())[:20]
