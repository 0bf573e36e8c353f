"""Widens or narrows a forecast, so that its intervals hold as many true lives as they claim."""

import math
from collections.abc import Sequence

import numpy as np

from edge_agent.models.base import Floats, LevelForecast, Ramp, RampPoint
from edge_agent.models.special import ndtr, ndtri

_LOG_RANGE = 100.0


class Calibrated(LevelForecast):
    """A wait l becomes median · (l/median)^width. The level's spread is multiplied by `width`.

    A remaining life with no median, or with none left, stays as it is.
    """

    def __init__(self, raw: LevelForecast, width: float) -> None:
        self._raw = raw
        self._width = width
        self._median = raw.quantile(0.5)

    def cdf(self, waits: Floats) -> Floats:
        if not self._median:
            return self._raw.cdf(waits)
        ratios = np.minimum(waits / self._median, math.exp(min(_LOG_RANGE * self._width, 700.0)))
        return self._raw.cdf(self._median * ratios ** (1 / self._width))

    def quantile(self, chance: float) -> float | None:
        median = self._median
        if chance == 0.5:
            return median
        wait = self._raw.quantile(chance)
        return _stretched(wait, median, self._width) if wait and median else wait

    def ramp(self) -> Ramp | None:
        raw = self._raw.ramp()
        return _StretchedRamp(raw, self._median, self._width) if raw and self._median else None

    def chance_past(self, level: float, waits: Floats) -> Floats:
        chances: Floats = self.chances_past([level], waits)[0]
        return chances

    def chances_past(self, levels: Sequence[float], waits: Floats) -> Floats:
        chances: Floats = ndtr(ndtri(self._raw.chances_past(levels, waits)) / self._width)
        return chances

    def level_quantile(self, chance: float, waits: Floats) -> Floats:
        widened = float(ndtr(np.clip(ndtri(chance) * self._width, -8.0, 8.0)))
        return self._raw.level_quantile(widened, waits)

    def median_wait(self, level: float) -> float | None:
        return self._raw.median_wait(level)

    def may_reach(self, level: float, wait: float) -> bool:
        return self._raw.may_reach(level, wait)

    def ramp_past(self, level: float, widening: float = 1.0) -> Ramp | None:
        return self._raw.ramp_past(level, widening * self._width)


class _StretchedRamp(Ramp):
    def __init__(self, raw: Ramp, median: float, power: float) -> None:
        self._raw = raw
        self._median = median
        self._power = power
        self.width = raw.width * power

    def at(self, wait: float) -> RampPoint:
        shrink = 1.0 / self._power
        chance, rise, bend = self._raw.at(_stretched(wait, self._median, shrink))
        return chance, rise * shrink, bend * shrink * shrink

    def near(self, score: float) -> float:
        return _stretched(self._raw.near(score), self._median, self._power)


def _stretched(wait: float, median: float, power: float) -> float:
    log_ratio = power * math.log(wait / median or 1e-300)
    return median * math.exp(log_ratio if log_ratio < _LOG_RANGE else _LOG_RANGE) if wait else 0.0
