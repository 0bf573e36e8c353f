"""The inspection interval and the level to act at, with the least long-run cost per unit of age."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from edge_agent.decisions.costs import Costs
from edge_agent.decisions.fleet import Design, Fleet, Outcome
from edge_agent.decisions.simplex import minimise
from edge_agent.models.base import Floats

_MOST_INSPECTIONS = 100  # in a typical life
# A point is the logarithms of the interval over a typical life, and of the margin left below the limit
# over the whole range of wear. The residual lies below the level, so a margin near 1 would make
# maintenance perfect, and call for it at every reading.
_LOWEST, _HIGHEST = np.log([1 / _MOST_INSPECTIONS, 1e-3]), np.log([1.0, 0.75])
_INTERVALS = np.geomspace(1.0, 1 / _MOST_INSPECTIONS, 28)
_MARGINS = (0.75, 0.62, 0.5, 0.4, 0.3, 0.2, 0.12, 0.05)
_STARTS = 3  # wear that is nearly certain gives cost several valleys, one for each number of inspections
_TOLERANCE = 0.01
_INSPECTION_SHARE = 0.6  # of the best cost: once inspections alone cost that, more of them cannot pay


class WearPlan(NamedTuple):
    interval: float
    level: float  # on the scale of wear
    cost_rate: float
    outcome: Outcome
    continuous: bool = False  # inspecting still more often would pay
    blind_cost_rate: float | None = None  # of a plan that hardly uses the level, where that is no dearer


class _Trial(NamedTuple):
    cost_rate: float
    point: Floats
    blind: bool


class Planner:
    """Plans for one design, under any costs. `life` is its typical life.

    Acting at every inspection, or running to failure, can be cheapest. Neither gives a level that a monitor
    could use, so a plan that does is preferred, and carries the other's cost.
    """

    def __init__(self, design: Design, life: float, step: float | None = None) -> None:
        self._design, self._life, self._step = design, life, step
        bound = design.maintenance.max_count
        # A life of many cycles averages over them, so fewer lives give the same precision.
        share = 1 if bound is not None and bound < 6 else 4
        sizes = (128, 768 // share, 8192 // share)
        self._rough, self._fine, self._final = (Fleet(design, life, size) for size in sizes)
        self._survey: dict[tuple[float, float], Outcome] = {}

    def best(self, costs: Costs, quick: bool = False) -> WearPlan:
        """`quick` places the optimum to within a few percent instead of one."""
        rough, fine = self._cost(self._rough, costs), self._cost(self._fine, costs)
        valleys = self._valleys(costs)
        usable = [valley for valley in valleys if not valley.blind] or valleys[:1]
        starts = [valley.point for valley in usable[:_STARTS] if valley.cost_rate < 1.1 * usable[0].cost_rate]
        if quick or len(starts) > 1:
            starts = [minimise(rough, start, 3 * _TOLERANCE) for start in starts]
        point = min(starts, key=fine) if len(starts) > 1 else starts[0]
        if not quick:
            point = minimise(fine, point, _TOLERANCE)
        policies = [self._policy(point)]
        if self._step:
            policies = self._whole_steps(point, self._step, rough if quick else fine)
        plan = min((self.at(*policy, costs, quick) for policy in policies), key=lambda plan: plan.cost_rate)
        blind = min(valleys[0].cost_rate, plan.cost_rate)
        cheaper = valleys[0].blind and (usable[0].blind or blind < plan.cost_rate)
        return plan._replace(
            continuous=bool(point[0] < _LOWEST[0] + 0.03), blind_cost_rate=blind if cheaper else None
        )

    def at(self, interval: float, level: float, costs: Costs, quick: bool = False) -> WearPlan:
        outcome = (self._fine if quick else self._final).outcome(interval, level)
        return WearPlan(interval, level, outcome.cost_rate(costs), outcome)

    def _policy(self, point: Floats) -> tuple[float, float]:
        interval, margin = np.exp(np.clip(point, _LOWEST, _HIGHEST)).tolist()
        new, limit = self._design.start.mean, self._design.limit.mean
        return max(interval * self._life, self._step or 0.0), limit - margin * (limit - new)

    def _cost(self, fleet: Fleet, costs: Costs) -> Callable[[Floats], float]:
        return lambda point: fleet.outcome(*self._policy(point)).cost_rate(costs)

    def _valleys(self, costs: Costs) -> list[_Trial]:
        """The intervals that beat their neighbours, each with its best level; the cheapest first."""
        rows: list[_Trial] = []
        for share in _INTERVALS:
            trials = (self._trial(share, margin, costs) for margin in _MARGINS)
            rows.append(min(trials, key=lambda trial: trial.cost_rate))
            best = min((row.cost_rate for row in rows if not row.blind), default=math.inf)
            interval = share * self._life
            if costs.inspect / interval > _INSPECTION_SHARE * best or interval <= (self._step or 0.0):
                break
        rates = [math.inf, *(row.cost_rate for row in rows), math.inf]
        valleys = [row for at, row in enumerate(rows) if row.cost_rate <= min(rates[at], rates[at + 2])]
        return sorted(valleys, key=lambda valley: valley.cost_rate)

    def _trial(self, share: float, margin: float, costs: Costs) -> _Trial:
        point = np.log([share, margin])
        policy = self._policy(point)
        if policy not in self._survey:
            self._survey[policy] = self._rough.outcome(*policy)
        outcome = self._survey[policy]
        cycles = outcome.maintenances + 1
        blind = (
            margin == _MARGINS[0]
            or outcome.inspections < 1.3 * cycles
            or outcome.failure_chance > 0.6 * cycles
        )
        return _Trial(outcome.cost_rate(costs), point, blind)

    def _whole_steps(
        self, point: Floats, step: float, cost: Callable[[Floats], float]
    ) -> list[tuple[float, float]]:
        """The whole steps on either side of a point, each with its own best level."""

        def level_for(interval: float) -> float:
            first = math.log(interval / self._life)
            margin = minimise(lambda rest: cost(np.append(first, rest)), point[1:], _TOLERANCE)
            return self._policy(np.append(first, margin))[1]

        steps = self._policy(point)[0] / step
        return [(count * step, level_for(count * step)) for count in {math.floor(steps), math.ceil(steps)}]


@lru_cache(maxsize=256)
def best_level(design: Design, life: float, costs: Costs, step: float | None) -> float:
    """The level of the best plan. A monitor is built many times, so it is kept."""
    return Planner(design, life, step).best(costs).level
