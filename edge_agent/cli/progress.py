"""Shows on stderr how far a long job has come."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from edge_agent.cli.printing import cell, warn


@contextmanager
def showing_progress() -> Iterator[Callable[[str, float], None]]:
    """A bar at a terminal. Anywhere else, a line for each tenth of the job."""
    if not sys.stderr.isatty():
        yield _Lines().show
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (
        BarColumn(20),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=1)
        yield lambda doing, share: bar.update(task, description=cell(doing), completed=share)


class _Lines:
    def __init__(self) -> None:
        self._tenth = -1

    def show(self, doing: str, share: float) -> None:
        if int(share * 10) > self._tenth:
            self._tenth = int(share * 10)
            warn(f"{share:4.0%} {doing}")
