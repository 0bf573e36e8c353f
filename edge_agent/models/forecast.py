"""The forecast of a Wiener process: its level, and its first passage of the limit."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from edge_agent.models.base import Floats, LevelForecast, Limit
from edge_agent.models.kalman import Belief, Motion
from edge_agent.models.passage import first_passage
from edge_agent.models.path import path_ahead
from edge_agent.models.scale import Scale


class WienerForecast(LevelForecast):
    """`belief` and `limit` are on the scale of wear. The belief is copied."""

    def __init__(self, belief: Belief, motion: Motion, limit: Limit, scale: Scale) -> None:
        self._belief = belief.__copy__()
        self._motion = motion
        self._scale = scale
        self._life = first_passage(belief, motion, limit)

    def cdf(self, waits: Floats) -> Floats:
        return self._life.cdf(waits)

    def quantile(self, chance: float) -> float | None:
        return self._life.quantile(chance)

    def chance_past(self, level: float, waits: Floats) -> Floats:
        mean, sd = self._wear_after(waits)
        chances: Floats = ndtr((mean - self._scale.wear(level)) / sd)
        return chances

    def level_quantile(self, chance: float, waits: Floats) -> Floats:
        mean, sd = self._wear_after(waits)
        return self._scale.values(mean + self._scale.sign * float(ndtri(chance)) * sd)

    def median_wait(self, level: float) -> float | None:
        return first_passage(self._belief, self._motion, Limit(self._scale.wear(level))).quantile(0.5)

    def _wear_after(self, waits: Floats) -> tuple[Floats, Floats]:
        belief = self._belief
        run, variance = path_ahead(belief, self._motion, waits)
        least_sd = 1e-12 * math.fabs(belief.level) + 1e-150
        return belief.level + belief.drift * run, np.sqrt(np.maximum(variance, least_sd**2))
