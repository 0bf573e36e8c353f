"""When to commit. Waiting spares the disk, since a commit costs several pages however little it holds."""

MAX_MESSAGES = 4000
MAX_READINGS = 10_000
MAX_BYTES = 4_000_000
_BURST = 500  # readings in two batches, from which a commit's own cost no longer counts
_END_OF_BURST = 0.05


class Pacing:
    """A broker sends only so many messages unacknowledged, and doesn't say how many.

    Waiting on a full window would throttle it. So a batch waits freely only while it is smaller than
    one already seen; from there on, each wait that brings no more is followed by a shorter one.
    """

    def __init__(self, commit_every: float) -> None:
        self.commit_every = commit_every
        self._window = 0
        self._patience = min(commit_every, 0.5)
        self._last_readings = 0

    def due(self, first: float, latest: float, unacknowledged: int, readings: int) -> float:
        """When to commit a batch whose messages came from `first` to `latest`, if no more come."""
        due = first + self.commit_every
        if unacknowledged and unacknowledged >= self._window:
            due = min(due, latest + self._patience)
        if readings + self._last_readings >= _BURST:
            due = min(due, latest + _END_OF_BURST * max(self.commit_every, 1))
        return due

    def committed(self, unacknowledged: int, readings: int) -> None:
        if unacknowledged > self._window:
            self._window = unacknowledged
            self._patience = min(self.commit_every, 0.5)
        elif unacknowledged == self._window:
            self._patience /= 4
        self._last_readings = readings
