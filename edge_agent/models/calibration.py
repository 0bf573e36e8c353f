"""Widens or narrows a forecast, so that its intervals hold as many true lives as they claim."""

import numpy as np
from scipy.special import ndtr, ndtri

from edge_agent.models.base import Floats, LevelForecast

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
        ratios = np.minimum(waits / self._median, np.exp(min(_LOG_RANGE * self._width, 700.0)))
        return self._raw.cdf(self._median * ratios ** (1 / self._width))

    def quantile(self, chance: float) -> float | None:
        wait = self._raw.quantile(chance)
        if not wait or not self._median:
            return wait
        ratio = min(wait / self._median, float(np.exp(min(_LOG_RANGE / self._width, 700.0))))
        return float(self._median * ratio**self._width)

    def chance_past(self, level: float, waits: Floats) -> Floats:
        chances: Floats = ndtr(ndtri(self._raw.chance_past(level, waits)) / self._width)
        return chances

    def level_quantile(self, chance: float, waits: Floats) -> Floats:
        widened = float(ndtr(np.clip(ndtri(chance) * self._width, -8.0, 8.0)))
        return self._raw.level_quantile(widened, waits)

    def median_wait(self, level: float) -> float | None:
        return self._raw.median_wait(level)
