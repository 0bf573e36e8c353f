"""The library: the agent's engine, with no broker and nothing stored."""

import os
from collections.abc import Mapping
from typing import Any

from edge_agent.config import load_config, parse_config
from edge_agent.engine import Engine
from edge_agent.errors import InputError
from edge_agent.records import EVENTS, Alert, Assessment, Event, Reading


class Advisor:
    """Turns readings and events into assessments. It keeps their history in memory.

    `config` is the path of a configuration file, or the same keys as a dictionary.

    >>> model = {"start": 0, "drift": 0.05, "diffusion": 0.01}
    >>> advisor = Advisor({"monitor": [{"name": "wear", "signal": "vb_mm", "limit": 0.6, "model": model}]})
    >>> [assessment] = advisor.feed(Reading("mill-3", "vb_mm", 0.2, age=4))
    >>> assessment.action, round(assessment.rul_p50)
    ('continue', 8)
    >>> [assessment] = advisor.feed(Event("mill-3", "replaced"))
    >>> assessment.life
    2
    """

    def __init__(self, config: str | os.PathLike[str] | Mapping[str, Any]) -> None:
        self._engine = Engine(parse_config(config) if isinstance(config, Mapping) else load_config(config))
        self._latest: dict[tuple[str, str], Assessment] = {}

    def feed(self, *items: Reading | Event) -> list[Assessment]:
        """Take readings and events in order. Returns the assessments that they led to, ending in the latest.

        A reading needs a time (in seconds since 1970, UTC) or an age. Give the signals of one sample in one
        call. If any item is refused, the others are still taken, and InputError then says why.
        """
        problems: list[str] = []
        readings: list[Reading] = []
        for item in items:
            if isinstance(item, Reading):
                readings.append(item)
            else:
                problems += self._engine.feed(readings) + self._record(item)
                readings = []
        problems += self._engine.feed(readings)
        self._engine.flush()
        assessments, _ = self._engine.drain_advice()
        self._latest.update(((each.asset, each.monitor), each) for each in assessments)
        if problems:
            raise InputError(problems[0])
        return assessments

    def assessments(self) -> list[Assessment]:
        """The latest of each asset and monitor."""
        return list(self._latest.values())

    def alerts(self) -> list[Alert]:
        """The open alerts."""
        return self._engine.open_alerts()

    def _record(self, event: Event) -> list[str]:
        if event.event not in EVENTS:
            return [f"{event.event!r} is not an event. Use one of {', '.join(EVENTS)}."]
        try:
            self._engine.execute(event)
        except InputError as error:
            return [str(error)]
        return []
