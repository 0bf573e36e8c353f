"""A remaining-life distribution as a table."""

import math

import numpy as np

from edge_agent.models.base import Floats, Forecast


class Tabulated(Forecast):
    """Chances that never fall, at rising waits. Between them it is linear in the logarithm of the wait.

    >>> round(Tabulated(np.log([1.0, 4.0]), np.array([0.1, 0.9])).quantile(0.5), 9)
    2.0
    """

    def __init__(self, log_waits: Floats, chances: Floats) -> None:
        self._log_waits = log_waits
        self._chances = chances

    def cdf(self, waits: Floats) -> Floats:
        chances: Floats = np.interp(np.log(waits + 1e-300), self._log_waits, self._chances)
        return chances

    def quantile(self, chance: float) -> float | None:
        chances = self._chances
        after = int(chances.searchsorted(chance))
        if after == len(chances):
            return None
        if after == 0:
            return 0.0
        low, high = chances[after - 1 : after + 1].tolist()
        early, late = self._log_waits[after - 1 : after + 1].tolist()
        return math.exp(early + (late - early) * (chance - low) / (high - low))


FAILED = Tabulated(np.zeros(1), np.ones(1))
NEVER = Tabulated(np.zeros(1), np.zeros(1))
