"""Knows a message that the broker sends again because its acknowledgement was lost.

A reading with no time or age looks like any other. Only the duplicate flag, the packet id and the
content together tell that it was committed before. Mosquitto may send a whole backlog unacknowledged,
longer than packet ids take to come round. But it redelivers in order, so once the first redelivery
is found among the receipts, the others follow it.
"""

import struct
from zlib import crc32

from edge_agent.store.transaction import Transaction

# How far back a redelivery is looked for that comes out of turn: well within one round of packet ids.
NEARBY = 16_384
MOST_KEPT = 500_000
_ROUND = 65_535
_MARK = struct.Struct("<HI")
_SIZE = _MARK.size


def mark(packet_id: int, topic: str, payload: bytes) -> bytes:
    return _MARK.pack(packet_id, crc32(payload, crc32(topic.encode())))


class Receipts:
    def __init__(self, transaction: Transaction, budget: int) -> None:
        self._transaction = transaction
        self._kept = min(max(budget // 2000, NEARBY), MOST_KEPT)
        self._new: list[bytes] = []
        self._redelivery: _Redelivery | None = None

    def connected(self) -> None:
        """The messages that follow are from a new connection."""
        self._redelivery = None

    def is_repeat(self, mark: bytes, flagged: bool) -> bool:
        """Note a message, and say whether it was taken before. `flagged` is its duplicate flag."""
        if flagged:
            if self._redelivery is None:
                rows = self._transaction.read("SELECT marks FROM receipt ORDER BY id")
                self._redelivery = _Redelivery(b"".join([*(marks for (marks,) in rows), *self._new]), mark)
            if self._redelivery.repeats(mark):
                return True
        elif self._redelivery:
            self._redelivery.note(mark)
        self._new.append(mark)
        return False

    def write(self) -> None:
        if self._new:
            ((before,),) = self._transaction.read("SELECT coalesce(max(id), 0) FROM receipt")
            count = before + len(self._new)
            self._transaction.write("INSERT INTO receipt VALUES (?, ?)", count, b"".join(self._new))
            if count // 1024 != before // 1024:
                self._transaction.write("DELETE FROM receipt WHERE id <= ?", count - self._kept)
            self._new = []


class _Redelivery:
    def __init__(self, marks: bytes, first: bytes) -> None:
        self._marks = bytearray(marks)
        self._next = _start(marks, first)

    def repeats(self, mark: bytes) -> bool:
        if self._marks.startswith(mark, self._next):
            self._next += _SIZE
            return True
        at = _latest(self._marks, mark, max(len(self._marks) - NEARBY * _SIZE, 0))
        if at is not None and self._marks.startswith(mark, at):
            return True
        self.note(mark)
        return False

    def note(self, mark: bytes) -> None:
        """A new message, so all that were due again have come."""
        self._marks += mark
        if len(self._marks) > 2 * NEARBY * _SIZE:
            del self._marks[: -NEARBY * _SIZE]
        self._next = len(self._marks)


def _start(marks: bytes, first: bytes) -> int:
    """Where the redeliveries begin; the end if the first is new."""
    at = _latest(marks, first, 0)
    # One whole round ago is where the id that is simply the next in turn was last used.
    if at is None or len(marks) - at == _ROUND * _SIZE:
        return len(marks)
    return next(
        (each for each in range(at, -1, -_ROUND * _SIZE) if marks.startswith(first, each)), len(marks)
    )


def _latest(marks: bytes | bytearray, like: bytes, start: int) -> int | None:
    """The place of the last mark with the same packet id."""
    end = len(marks)
    while (at := marks.rfind(like[:2], start, end)) >= 0:
        if at % _SIZE == 0:
            return at
        end = at + 1
    return None
