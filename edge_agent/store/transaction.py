"""The agent's write transaction, which opens at the first write and ends with the batch."""

import sqlite3
from collections.abc import Iterable, Sequence
from typing import Any


class Transaction:
    """A failure sticks until `rollback`: even if a caller swallows it, half a batch is never committed."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection
        self._failure: sqlite3.Error | None = None

    def begin(self) -> None:
        if self._failure:
            raise self._failure
        if not self.connection.in_transaction:
            self.read("BEGIN IMMEDIATE")

    def read(self, statement: str, *values: object) -> list[Any]:
        try:
            return self.connection.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            self._failure = error
            raise

    def write(self, statement: str, *values: object) -> int:
        """Returns the number of rows changed."""
        return self.write_all(statement, [values])

    def write_all(self, statement: str, rows: Iterable[Sequence[object]]) -> int:
        self.begin()
        try:
            return self.connection.executemany(statement, rows).rowcount
        except sqlite3.Error as error:
            self._failure = error
            raise

    def commit(self) -> None:
        if self._failure:
            raise self._failure
        self.connection.commit()

    def rollback(self) -> None:
        self._failure = None
        self.connection.rollback()
