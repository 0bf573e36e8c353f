"""A remaining-life distribution as a table."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from scipy.special import ndtr, ndtri

from edge_agent.models.base import Floats, Forecast

_score_of = NormalDist().inv_cdf
# The normal scores whose chances round to 0 and to 1.
_LOWEST, _HIGHEST = -39.0, 9.0


class Tabulated(Forecast):
    """Chances that never fall, at rising waits. Between two of them it is lognormal.

    >>> round(Tabulated(np.log([1.0, 4.0]), np.array([0.1, 0.9])).quantile(0.5), 9)
    2.0
    """

    def __init__(self, log_waits: Floats, chances: Floats) -> None:
        self._log_waits = log_waits
        self._scores = np.maximum(np.minimum(ndtri(np.minimum(chances, 1.0)), _HIGHEST), _LOWEST)

    @classmethod
    def mixture(cls, parts: Sequence["Tabulated"], weights: Sequence[float]) -> "Tabulated":
        log_waits = np.unique(np.concatenate([part._log_waits for part in parts]))
        return cls(log_waits, np.average([part.cdf(np.exp(log_waits)) for part in parts], 0, weights))

    def cdf(self, waits: Floats) -> Floats:
        chances: Floats = ndtr(np.interp(np.log(waits + 1e-300), self._log_waits, self._scores))
        return chances

    def quantile(self, chance: float) -> float | None:
        scores = self._scores
        score = _score_of(chance) if 0 < chance < 1 else _HIGHEST if chance > 0 else _LOWEST
        after = int(scores.searchsorted(score))
        if after == len(scores):
            return None
        if after == 0:
            return 0.0
        low, high = scores[after - 1 : after + 1].tolist()
        early, late = self._log_waits[after - 1 : after + 1].tolist()
        return math.exp(early + (late - early) * (score - low) / (high - low))


FAILED = Tabulated(np.zeros(1), np.ones(1))
NEVER = Tabulated(np.zeros(1), np.zeros(1))
