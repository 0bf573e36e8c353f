"""A consistent copy of the state, taken while the agent runs or not."""

import os
import sqlite3
import tempfile
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from edge_agent.errors import InputError
from edge_agent.store.database import connect, state_file


def backup(state_dir: Path, target: Path, name: str) -> Path:
    """Write one compact file, whole or not at all. In a folder, it is named by `name` and the time."""
    if os.path.isdir(target):  # noqa: PTH112 - Path.is_dir raises where access is denied
        target /= f"{name}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.db"
    if os.path.lexists(target):
        raise InputError(f"{target} exists, and a backup overwrites nothing. Give a new name.")
    with closing(connect(state_dir, even_if_older=True)) as connection:
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=".backup-", dir=target.parent) as folder:
                copy = Path(folder).absolute() / "state.db"
                connection.execute("VACUUM INTO ?", (str(copy),))
                _sync(copy)
                copy.rename(target)
            _sync(target.parent)
        except OSError as error:
            raise InputError(f"{target}: {error.strerror}. Give a place that this user may write.") from None
        except sqlite3.Error as error:
            raise InputError(
                f"{state_file(state_dir)} could not be copied to {target}: {error}. Check both disks."
            ) from None
    return target


def _sync(path: Path) -> None:
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)
