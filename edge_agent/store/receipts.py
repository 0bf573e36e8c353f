"""Knows a message that the broker sends again because its acknowledgement was lost.

A reading with no time or age looks like any other. Only the duplicate flag, the packet id and the
content together tell that it was committed before.
"""

import struct
from zlib import crc32

from edge_agent.store.transaction import Transaction

# More than can be committed and unacknowledged, and far fewer than it takes packet ids to come round.
KEPT = 16_384
_MARK = struct.Struct("<HI")


def mark(packet_id: int, topic: str, payload: bytes) -> bytes:
    return _MARK.pack(packet_id, crc32(payload, crc32(topic.encode())))


class Receipts:
    def __init__(self, transaction: Transaction) -> None:
        self._transaction = transaction
        self._new: list[bytes] = []
        self._by_packet_id: dict[bytes, bytes] | None = None

    def is_repeat(self, mark: bytes, flagged: bool) -> bool:
        """Note a message, and say whether it was taken before. `flagged` is its duplicate flag."""
        if not flagged:
            self._by_packet_id = None  # redeliveries come first on a connection, so they are over
            self._new.append(mark)
            return False
        if self._by_packet_id is None:
            self._by_packet_id = {each[:2]: each for each in self._all()}
        repeat = self._by_packet_id.get(mark[:2]) == mark
        self._by_packet_id[mark[:2]] = mark
        if not repeat:
            self._new.append(mark)
        return repeat

    def write(self) -> None:
        if self._new:
            ((count,),) = self._transaction.read(
                "SELECT coalesce(max(id), 0) + ? FROM receipt", len(self._new)
            )
            self._transaction.write("INSERT INTO receipt VALUES (?, ?)", count, b"".join(self._new))
            if count // 1024 != (count - len(self._new)) // 1024:
                self._transaction.write("DELETE FROM receipt WHERE id <= ?", count - KEPT)
            self._new = []

    def _all(self) -> list[bytes]:
        stored = b"".join(
            marks for (marks,) in self._transaction.read("SELECT marks FROM receipt ORDER BY id")
        )
        return [stored[start : start + _MARK.size] for start in range(0, len(stored), _MARK.size)] + self._new
