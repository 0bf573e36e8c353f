"""The simulated plant: machines that publish readings, and a crew that acts on the agent's advice."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from edge_agent.demo.machines import fleet

Message = tuple[str, str]

# How many steps the crew takes to get round to a job.
_RESPONSE = {"maintain": 25, "replace": 25, "failed": 5}
_JOB = {"maintain": "maintained", "replace": "replaced", "failed": "replaced"}


class Plant:
    def __init__(self) -> None:
        self._machines = {machine.name: machine for machine in fleet()}
        self._advice: dict[str, Mapping[str, Any]] = {}
        self._waited = dict.fromkeys(self._machines, 0)

    def history(self, now: float) -> Iterator[Message]:
        """The readings from before the demo began, at the plant's real pace."""
        for machine in self._machines.values():
            times = (now - ago * machine.seconds_per_step for ago in range(machine.history, 0, -1))
            yield f"plant/{machine.name}", json.dumps([machine.read() | {"time": time} for time in times])

    def step(self, now: float) -> Iterator[Message]:
        for name, machine in self._machines.items():
            action = self._advice.get(name, {}).get("action", "")
            self._waited[name] = self._waited[name] + 1 if action in _JOB else 0
            if action in _JOB and self._waited[name] >= _RESPONSE[action]:
                self._waited[name] = 0
                yield (
                    f"edge-agent/{name}/event",
                    json.dumps({"event": _JOB[action], "note": "Simulated crew"}),
                )
            else:
                yield f"plant/{name}", json.dumps(machine.read() | {"time": now})

    def hear(self, assessment: Mapping[str, Any]) -> None:
        """Work is done once it is recorded, whether by the crew or from the dashboard."""
        name = assessment["asset"]
        before, machine = self._advice.get(name, assessment), self._machines.get(name)
        self._advice[name] = assessment
        if machine and assessment["life"] > before["life"]:
            machine.replace()
        elif machine and assessment["maintenances"] > before["maintenances"]:
            machine.maintain()
