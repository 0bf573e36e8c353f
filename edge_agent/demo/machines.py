"""The simulated machines. Each has an hour meter that runs on through replacements."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from random import Random
from typing import ClassVar

HOUR, DAY = 3600.0, 86400.0


@dataclass
class Machine(ABC):
    name: str
    history: int  # how many readings it already has when the demo starts
    pace: float = 1.0  # of wear, against a typical machine's
    steps: int = 0
    age: float = 0.0
    wear: float = 0.0
    random: Random = field(init=False)

    step: ClassVar[float]  # the age between readings, in its monitor's unit
    seconds_per_step: ClassVar[float]  # in the plant's calendar

    def __post_init__(self) -> None:
        self.random = Random(self.name)

    def read(self) -> dict[str, float]:
        """Run for one step, and measure."""
        self.steps += 1
        self.age += self.step
        signals = {name: round(max(value, 0.0), 4) for name, value in self._wear_on().items()}
        return {"age": round(self.steps * self.step, 6)} | signals

    def replace(self) -> None:
        self.age = self.wear = 0.0

    def maintain(self) -> None:
        self.replace()

    @abstractmethod
    def _wear_on(self) -> dict[str, float]: ...

    def _wiener_step(self, drift: float, diffusion: float) -> float:
        return self.random.gauss(drift * self.step, diffusion * math.sqrt(self.step))


class Mill(Machine):
    step, seconds_per_step = 0.4, 2 * HOUR

    def _wear_on(self) -> dict[str, float]:
        self.wear += self._wiener_step(0.0095 * self.pace, 0.004)
        return {"flank_wear": self.random.gauss(0.04 + self.wear, 0.008)}


@dataclass
class Coupling(Machine):
    """Flat until a fault begins, then climbing, with an occasional wild reading."""

    fault_at: float = math.inf
    step, seconds_per_step = 0.5, DAY / 2

    def _wear_on(self) -> dict[str, float]:
        if self.age > self.fault_at:
            self.wear += self._wiener_step(0.07 * self.pace, 0.02)
        spike = self.random.uniform(1, 3) if self.random.random() < 0.01 else 0.0
        return {"velocity_rms": self.random.gauss(2.2 + self.wear, 0.07) + spike}


@dataclass
class Gyro(Machine):
    maintenances: int = 0
    step, seconds_per_step = 0.2, 6 * DAY

    def replace(self) -> None:
        super().replace()
        self.maintenances = 0

    def maintain(self) -> None:
        self.maintenances += 1
        self.wear = self.random.uniform(0.04, 0.1)

    def _wear_on(self) -> dict[str, float]:
        self.wear += self._wiener_step(0.012 * self.pace * (1 + 0.25 * self.maintenances), 0.005)
        return {"drift_rate": self.random.gauss(0.02 + self.wear, 0.004)}


class Diesel(Machine):
    step, seconds_per_step = 50.0, 4 * DAY

    def _wear_on(self) -> dict[str, float]:
        metal = 0.6 + self.pace * self.age / 6000
        usual = {"iron": 15, "copper": 4, "lead": 3}
        return {name: round(ppm * metal * self.random.gauss(1, 0.04), 1) for name, ppm in usual.items()}


def fleet() -> list[Machine]:
    """One of each kind needs attention from the start, and the next of each soon will."""
    return [
        *(Mill("mill-1", 118), Mill("mill-2", 75, 1.1), Mill("mill-3", 25, 0.9)),
        Coupling("coupling-1", 200, fault_at=76),
        Coupling("coupling-2", 150, fault_at=80),
        Coupling("coupling-3", 90, fault_at=220),
        *(Gyro("gyro-1", 108), Gyro("gyro-2", 62), Gyro("gyro-3", 20, 0.9)),
        *(Diesel("diesel-1", 100, 1.3), Diesel("diesel-2", 70), Diesel("diesel-3", 25, 0.7)),
    ]
