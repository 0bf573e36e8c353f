"""Imperfect maintenance: it sets the level back, but speeds the wear."""

import math
from typing import NamedTuple

import numpy as np

from edge_agent.models.base import Floats, Normal

# Below the first pull the residual is uniform to rounding; above the second nothing is restored.
_LEAST_PULL, _GREATEST_PULL = 1e-4, 1e12


class Residual(NamedTuple):
    """After the i-th maintenance, a share s of the wear is left, with density ∝ exp(a^(i−1)·b·s)."""

    a: float
    b: float

    def moments(self, count: int) -> Normal:
        """
        >>> [round(moment, 3) for moment in Residual(a=2, b=1).moments(3)]
        [0.769, 0.209]
        """
        pull = self._pull(count)
        if pull < 0.01:
            return Normal(0.5 + pull / 12, math.sqrt(1 / 12))
        within = -math.expm1(-pull)
        return Normal(1 / within - 1 / pull, math.sqrt(pull**-2 - math.exp(-pull) / within**2))

    def quantiles(self, count: float, chances: Floats) -> Floats:
        pull = self._pull(count)
        return 1 + np.log1p((1 - chances) * math.expm1(-pull)) / pull

    def _pull(self, count: float) -> float:
        if not self.b:
            return _LEAST_PULL
        log = (count - 1) * math.log(self.a) + math.log(self.b)
        return max(math.exp(min(log, math.log(_GREATEST_PULL))), _LEAST_PULL)


class Maintenance(NamedTuple):
    drift_growth: float = 0.0
    residual: Residual | None = None  # None: maintenance aims at the level of a new part
    max_count: int | None = None
    maintain_at: float | None = None  # in the signal's units

    def pace(self, count: float) -> float:
        """The drift after this many maintenances, over that of a new asset."""
        return 1 + count * self.drift_growth

    def level_after(self, count: int, new: float, worn: float) -> Normal:
        """Wear after the `count`-th maintenance, from that of a new part and that at `maintain_at`."""
        # With no residual given, the prior is wide enough for the next reading to decide.
        share = self.residual.moments(count) if self.residual else Normal(0.0, 0.25)
        return Normal(new + share.mean * (worn - new), share.sd * abs(worn - new))
