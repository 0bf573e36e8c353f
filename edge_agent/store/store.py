"""The state folder, as the one process that may change it sees it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Self

import msgspec

from edge_agent.records import SEVERITY, Alert, Assessment, Changes, Reject
from edge_agent.store.database import connect, explained, open_to_own, state_file
from edge_agent.store.history import History
from edge_agent.store.lock import FolderLock
from edge_agent.store.transaction import Transaction

MAX_REJECTS = 1000
_REJECT_TEXT = 500
_encode = msgspec.json.Encoder().encode


class Store:
    """Holds the folder's lock. All that is written between two commits is one transaction.

    It waits `patience` seconds for another holder to leave. With `verify`, it first reads the whole
    file for damage. Long work calls `progress` now and then.
    """

    def __init__(
        self,
        state_dir: Path,
        *,
        patience: float = 0.0,
        verify: bool = True,
        progress: Callable[[], None] = lambda: None,
    ) -> None:
        self.path = state_file(state_dir)
        self._lock = FolderLock(state_dir, patience)
        try:
            self.connection = open_to_own(state_dir, verify, progress)
        except BaseException:
            self._lock.release()
            raise
        self.connection.set_progress_handler(progress, 100_000)
        self.history = History(self.connection)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """What was not committed is discarded."""
        self.connection.close()
        self._lock.release()

    @property
    def transaction(self) -> Transaction:
        return self.history.transaction

    def saved(self) -> Iterator[tuple[tuple[str, str, str], bytes]]:
        """The engine's state."""
        for kind, asset, name, data in self.connection.execute("SELECT kind, asset, name, data FROM state"):
            yield (kind, asset, name), data

    def setting(self, name: str) -> bytes | None:
        rows = self.transaction.read("SELECT value FROM setting WHERE name = ?", name)
        return bytes(rows[0][0]) if rows else None

    def put_setting(self, name: str, value: bytes) -> None:
        self.transaction.write("REPLACE INTO setting VALUES (?, ?)", name, value)

    def put_changes(self, changes: Changes) -> None:
        if changes.assessments:
            self._put_assessments(changes.assessments)
        if changes.states:
            self._put_states(changes.states)
        if changes.alerts:
            self._put_alerts(changes.alerts)

    def put_rejects(self, rejects: Sequence[Reject]) -> None:
        self.transaction.write_all(
            "INSERT INTO reject (time, topic, reason, payload) VALUES (?, ?, ?, ?)",
            [
                (reject.time, _excerpt(reject.topic), _excerpt(reject.reason), _excerpt(reject.payload))
                for reject in rejects[-MAX_REJECTS:]
            ],
        )
        self.trim_rejects()

    def trim_rejects(self) -> None:
        self.transaction.write("DELETE FROM reject WHERE id <= (SELECT max(id) FROM reject) - ?", MAX_REJECTS)

    def commit(self) -> None:
        """Returns once all is on the disk. After a sqlite3.Error, call `rollback`."""
        self.history.write_waiting()
        self.transaction.commit()

    def rollback(self) -> None:
        """Go back to the last commit. `history` is then a new object."""
        self.transaction.rollback()
        self.history = History(self.connection)

    def try_writing(self) -> None:
        """Raises sqlite3.Error unless there is room for a batch."""
        self.transaction.read("PRAGMA wal_checkpoint(PASSIVE)")
        self.put_setting("trial", bytes(128_000))
        self.transaction.write("DELETE FROM setting WHERE name = 'trial'")
        self.commit()

    def _put_assessments(self, assessments: list[Assessment]) -> None:
        latest = {(each.asset, each.monitor): each for each in assessments}
        self.transaction.write_all(
            "INSERT INTO assessment (asset, monitor, severity, due, record) VALUES (?, ?, ?, ?, ?)"
            " ON CONFLICT (asset, monitor) DO UPDATE SET severity = ?3, due = ?4, record = ?5",
            [(*key, SEVERITY[each.action], _due(each), _encode(each)) for key, each in latest.items()],
        )

    def _put_states(self, states: dict[tuple[str, str, str], bytes | None]) -> None:
        # An update in place leaves the index's pages alone, which REPLACE would rewrite.
        self.transaction.write_all(
            "INSERT INTO state VALUES (?, ?, ?, ?) ON CONFLICT (kind, asset, name) DO UPDATE SET data = ?4",
            ((*key, data) for key, data in states.items() if data is not None),
        )
        if gone := [key for key, data in states.items() if data is None]:
            self.transaction.write_all("DELETE FROM state WHERE kind = ? AND asset = ? AND name = ?", gone)
            self.transaction.write_all(
                "DELETE FROM assessment WHERE asset = ? AND monitor = ?",
                [(asset, monitor) for kind, asset, monitor in gone if kind == "track"],
            )

    def _put_alerts(self, alerts: list[Alert]) -> None:
        self.transaction.write_all(
            "REPLACE INTO alert (id, asset, monitor, kind, state, time, record) VALUES (?, ?, ?, ?, ?, ?, ?)",
            [
                (alert.id, alert.asset, alert.monitor, alert.kind, alert.state, alert.time, _encode(alert))
                for alert in alerts
            ],
        )


def latest_assessments(state_dir: Path) -> list[Assessment]:
    """By asset and monitor, whether the agent runs or not. Raises InputError if there is no state."""
    with closing(connect(state_dir)) as connection, explained(state_file(state_dir)):
        rows = connection.execute("SELECT record FROM assessment ORDER BY asset, monitor").fetchall()
    return [msgspec.json.decode(record, type=Assessment) for (record,) in rows]


def _due(assessment: Assessment) -> float | None:
    return min(
        (due for due in (assessment.replace_due, assessment.inspect_due) if due is not None), default=None
    )


def _excerpt(text: str) -> str:
    return text[:_REJECT_TEXT].encode(errors="replace").decode()
