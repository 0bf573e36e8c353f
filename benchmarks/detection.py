"""How quiet and how quick a monitor with only a limit is, through the real engine.

    python -m benchmarks.detection [FOLDER OF PUBLIC DATA] [--seed N]

The simulated signals have noise of deviation 1 about a level 50 below the limit, and 1% of spikes.
"""

import argparse
import csv
import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edge_agent.config import parse_config
from edge_agent.engine import Engine
from edge_agent.models.base import Floats
from edge_agent.records import Assessment, Reading

Series = Iterable[tuple[float, float]]  # ages and values

LIMIT = 50.0
CLIMB = 0.1  # per reading
# The least and greatest size of a spike, in deviations. A negative least size stands for either sign.
SPIKES = {"5 to 10": (5, 10), "20": (20, 20), "100": (100, 100), "±10 to 1000": (-10, 1000)}
FAILED_BEARINGS = ("test1_bearing3", "test1_bearing4", "test2_bearing1", "test3_bearing3")
# The file, its signal, a limit, and whether the signal falls.
WEAR = (
    ("nasa_milling", "vb_mm", 0.6, False),
    ("gaas_laser", "current_increase_pct", 6.0, False),
    ("alloy_a_crack", "crack_in", 1.6, False),
    ("hse_filter_train", "dp_pa", 250.0, False),
    ("nasa_battery", "capacity_ah", 1.4, True),
    ("cmapss_fd001_train", "s11", 48.0, False),
    ("mining_engine_oil", "fe_ppm", 16.0, False),
)


class Watched(NamedTuple):
    """One life, with an assessment at every reading."""

    assessments: list[Assessment]
    alerts: int

    def first(self, *actions: str) -> Assessment | None:
        return next((each for each in self.assessments if each.action in actions), None)

    def first_age(self, *actions: str) -> float:
        first = self.first(*actions)
        return math.inf if first is None else first.age

    def at(self, age: float) -> Assessment:
        return [each for each in self.assessments if each.age <= age][-1]


def watch(readings: Series, limit: float = LIMIT, **keys: object) -> Watched:
    engine = Engine(parse_config({"monitor": [{"name": "wear", "signal": "level", "limit": limit} | keys]}))
    assessments, alerts = [], 0
    for age, value in readings:
        engine.feed([Reading("asset", "level", float(value), age=float(age))])
        new_assessments, new_alerts = engine.drain_advice()
        assessments += new_assessments
        alerts += sum(alert.state == "raised" for alert in new_alerts)
    return Watched(assessments, alerts)


def measured(levels: Floats, spikes: tuple[float, float], random: np.random.Generator) -> Series:
    least, greatest = spikes
    sizes = np.exp(random.uniform(math.log(abs(least)), math.log(greatest), len(levels)))
    signs = random.choice([-1, 1], len(levels)) if least < 0 else 1
    return enumerate(random.normal(levels) + signs * sizes * (random.random(len(levels)) < 0.01))


class Quiet(NamedTuple):
    readings: int
    alerts: int
    replaced_or_failed: int  # assessments
    with_remaining_life: int


def flat(lengths: Iterable[int], spikes: tuple[float, float], random: np.random.Generator) -> Quiet:
    totals = np.zeros(4, dtype=int)
    for length in lengths:
        assessments, alerts = watch(measured(np.zeros(length), spikes, random))
        ended = sum(each.action in ("replace", "failed") for each in assessments)
        totals += length, alerts, ended, sum(each.rul_p50 is not None for each in assessments)
    return Quiet(*totals.tolist())


class Onset(NamedTuple):
    """All in readings."""

    delay: float  # from the onset to `inspect`
    error: float  # of `changed_at` then
    lead: float  # from `replace` to the limit


def climb(onset: int, spikes: tuple[float, float], random: np.random.Generator) -> Onset:
    end = onset + round(LIMIT / CLIMB)
    life = watch(measured(CLIMB * np.maximum(np.arange(end) - onset, 0), spikes, random))
    inspect = life.first("inspect")
    error = math.inf if inspect is None or inspect.changed_at is None else abs(inspect.changed_at - onset)
    return Onset(life.first_age("inspect") - onset, error, end - life.first_age("replace"))


def lives(data: Path, name: str, signal: str) -> dict[str, list[tuple[float, float]]]:
    found: dict[str, list[tuple[float, float]]] = {}
    with (data / f"{name}.csv").open() as file:
        for row in csv.DictReader(file):
            if row[signal]:
                found.setdefault(row["asset"], []).append((float(row["age"]), float(row[signal])))
    return found


class Bearing(NamedTuple):
    action_before_end: str  # 12 hours before
    warning: float  # hours from the start of the last unbroken call for action to the end
    early_actions: list[str]  # in the first half of its test


def bearings(data: Path) -> dict[str, Bearing]:
    results = {}
    for name, readings in lives(data, "ims_bearings", "std").items():
        life, end = watch(readings, 0.3), readings[-1][0]
        calm = max(each.age for each in life.assessments if each.action == "continue")
        early = [each.action for each in life.assessments if each.age <= end / 2]
        results[name] = Bearing(life.at(end - 12).action, end - calm, early)
    return results


class Wear(NamedTuple):
    lives: int  # that reach the limit
    warned: int  # by any action, before the first reading past the limit
    replaced: int  # the same, by `replace`
    life_used: float  # at `replace`: the median
    forecasts: float  # the share of looks, at 30% to 90% of life, that gave a remaining life
    error: float  # of those, as a share of life and capped at 1
    coverage: float


def wear(data: Path, name: str, signal: str, limit: float, falling: bool) -> Wear:
    sign = -1 if falling else 1
    warned, used, looks = [], [], []
    for readings in lives(data, name, signal).values():
        past = next((place for place, (_, value) in enumerate(readings) if sign * value >= sign * limit), 0)
        if not past:
            continue
        ages, values = np.array(readings[past - 1 : past + 1]).T
        end, life = (
            float(np.interp(sign * limit, sign * values, ages)),
            watch(readings[:past], limit, falling=falling),
        )
        warned.append(life.first("inspect", "replace") is not None)
        used.append(life.first_age("replace") / end)
        ages = [share * end for share in np.linspace(0.3, 0.9, 7) if share * end >= readings[1][0]]
        looks += [(life.at(age), end) for age in ages]
    given = [(each, end - each.age, end) for each, end in looks if each.rul_p50 is not None]
    in_time = [share for share in used if share <= 1]
    return Wear(
        len(used),
        sum(warned),
        len(in_time),
        float(np.median(in_time)),
        len(given) / len(looks),
        float(np.mean([min(abs(each.rul_p50 - truth) / end, 1) for each, truth, end in given])),
        float(np.mean([each.rul_p05 <= truth <= (each.rul_p95 or math.inf) for each, truth, _ in given])),
    )


def _print_simulated(random: np.random.Generator) -> None:
    print("Flat: 100,000 readings for each kind of spike, in lives of 100 to 25,000")
    for name, spikes in SPIKES.items():
        print(f"  spikes of {name:12}", flat([25_000] * 2 + [1000] * 40 + [100] * 100, spikes, random))
    print("Climbing after 100 to 1,000 flat readings: 25 lives for each kind of spike")
    for name, spikes in SPIKES.items():
        delay, error, lead = np.array(
            [climb(onset, spikes, random) for onset in random.integers(100, 1000, 25)]
        ).T
        print(
            f"  spikes of {name:12} inspect after {np.median(delay):.0f} (most {delay.max():.0f}),",
            f"changed_at off by {np.median(error):.0f} (most {error.max():.0f}),",
            f"replace {np.median(lead):.0f} before the limit (least {lead.min():.0f})",
        )


def _print_public(data: Path) -> None:
    print("Bearings: `std`, with a limit of 0.3")
    for name, (action, warning, early) in bearings(data).items():
        fate = (
            f"failed; {action} 12 h before, called for {warning:.0f} h"
            if name in FAILED_BEARINGS
            else "survived"
        )
        print(f"  {name}: {len(early) - early.count('continue')} of {len(early)} early calls; {fate}")
    print("Wear: lives that reach the limit")
    for source in WEAR:
        result = wear(data, *source)
        print(f"  {source[0]:19}", *(f"{key} {value:.3g}" for key, value in result._asdict().items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="the folder of public data sets")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    _print_simulated(np.random.default_rng(arguments.seed))
    if arguments.data:
        _print_public(arguments.data)


if __name__ == "__main__":
    main()
