"""The maximum likelihood of a Weibull proportional hazard.

With the scale at its best, D failures leave

    ℓ(β, w) = D·ln(Dβ / S) − D + Σ failures ((β − 1)·ln t + w·z)
    S = Σ intervals exp(w·z)·(stop^β − start^β)

which is concave, so Newton's method finds the one maximum in a few steps wherever there is one.
"""

import math
from dataclasses import dataclass

import numpy as np

from edge_agent.learning.hazard.exposure import Exposure
from edge_agent.models.base import Floats

_MAX_STEPS, _MAX_HALVINGS = 60, 40
# An estimate beyond these is on its way to infinity. Weights are per standard deviation.
_SHAPES, _LARGEST_WEIGHT = (0.01, 500.0), 50.0
# The priors that stand in where the data set no bound: a gamma on the shape, and a normal on each weight.
_PRIOR_SHAPE, _PRIOR_WEIGHT_SD = 3.0, 1.5


@dataclass(frozen=True, eq=False)
class Weibull:
    shape: float
    log_scale: float  # where every covariate is 0
    weights: Floats
    log_likelihood: float
    converged: bool  # if not, the likelihood had no maximum and weak priors held the estimate

    @property
    def aic(self) -> float:
        return 2 * (2 + len(self.weights)) - 2 * self.log_likelihood

    def log_hazard(self, ages: Floats, covariates: Floats) -> Floats:
        """At age 0 it is -inf whatever the shape, since a monitor never acts on a new part."""
        by_age = (self.shape - 1) * np.log(np.where(ages > 0, ages, 1.0)) - self.shape * self.log_scale
        return np.where(ages > 0, math.log(self.shape) + by_age + covariates @ self.weights, -np.inf)


def fit_weibull(exposure: Exposure, covariates: Floats) -> Weibull:
    """The covariates have a row for each interval, and are standardised."""
    likelihood = _Likelihood(exposure, covariates)
    point, converged = _maximise(likelihood, held=False)
    if not converged:
        point, _ = _maximise(likelihood, held=True)
    value, log_sum = likelihood.value(point)
    shape = float(point[0])
    log_scale = likelihood.log_unit + (log_sum - math.log(exposure.failures)) / shape
    return Weibull(shape, log_scale, point[1:], value, converged)


class _Likelihood:
    """A point is the shape, then the weights. Ages are over the greatest, so that no power overflows."""

    def __init__(self, exposure: Exposure, covariates: Floats) -> None:
        self.covariates = covariates
        self.failures = exposure.failures
        self.log_unit = math.log(exposure.stops.max())
        self.log_stops = np.log(exposure.stops) - self.log_unit
        self.late = exposure.starts > 0
        # ln(start / stop), where a start of 0 is left to `late`.
        self.log_ratios = np.log(np.where(self.late, exposure.starts / exposure.stops, 1.0))
        failed = exposure.failed
        self.at_failures = np.append(self.log_stops[failed].sum(), covariates[failed].sum(axis=0))

    def value(self, point: Floats) -> tuple[float, float]:
        """ℓ and ln S."""
        log_sum = self._shares(point)[0]
        rate = math.log(self.failures * point[0]) - log_sum - 1 - self.log_unit
        return float(self.failures * rate + self.at_failures @ point - self.at_failures[0]), log_sum

    def slopes(self, point: Floats) -> tuple[Floats, Floats]:
        """The gradient of ℓ, and its Hessian with the sign changed."""
        _, shares, at_starts = self._shares(point)
        spans = -at_starts * self.log_ratios
        rows = np.column_stack([self.log_stops, self.covariates])
        first, second = shares @ rows, rows.T @ (shares[:, None] * rows)
        # The starts add to the derivatives in the shape alone.
        across = spans @ rows
        first[0] += spans.sum()
        second[0] += across
        second[:, 0] += across
        second[0, 0] += spans @ self.log_ratios
        gradient = self.at_failures - self.failures * first
        information = self.failures * (second - np.outer(first, first))
        gradient[0] += self.failures / point[0]
        information[0, 0] += self.failures / point[0] ** 2
        return gradient, information

    def _shares(self, point: Floats) -> tuple[float, Floats, Floats]:
        """ln S, each interval's share of S, and the share that its start takes away."""
        exponents = point[0] * self.log_stops + self.covariates @ point[1:]
        largest = exponents.max()
        at_stops = np.exp(exponents - largest)
        terms = at_stops * np.where(self.late, -np.expm1(point[0] * self.log_ratios), 1.0)
        total = terms.sum()
        return float(largest + math.log(total)), terms / total, (at_stops - terms) / total


def _maximise(likelihood: _Likelihood, *, held: bool) -> tuple[Floats, bool]:
    """The best point, and whether it is a maximum."""

    def height(point: Floats) -> float:
        if point[0] <= 0:
            return -math.inf
        return likelihood.value(point)[0] + held * _prior(point)[0]

    point = np.append(1.0, np.zeros(likelihood.covariates.shape[1]))
    reached = height(point)
    for _ in range(_MAX_STEPS):
        gradient, information = likelihood.slopes(point)
        _, pull, firmness = _prior(point)
        try:
            step = np.linalg.solve(information + held * np.diag(firmness), gradient + held * pull)
        except np.linalg.LinAlgError:
            break
        if np.abs(step).max() < 1e-7 * point[0]:
            # A slope that only rounds to 0, on the way to infinity, has no curvature either.
            return point + step, bool(np.linalg.eigvalsh(information)[0] > 1e-8)
        for _ in range(_MAX_HALVINGS):
            # The slack lets the last, tiny steps through rounding.
            if (higher := height(point + step)) >= reached - 1e-11 * abs(reached):
                break
            step /= 2
        else:
            break
        point, reached = point + step, higher
        if not _SHAPES[0] < point[0] < _SHAPES[1] or np.any(np.abs(point[1:]) > _LARGEST_WEIGHT):
            break
    return point, False


def _prior(point: Floats) -> tuple[float, Floats, Floats]:
    """Its logarithm, its gradient and the diagonal of its Hessian with the sign changed."""
    shape, weights, precision = point[0], point[1:], _PRIOR_WEIGHT_SD**-2
    return (
        math.log(shape) - shape / _PRIOR_SHAPE - precision * (weights @ weights) / 2,
        np.append(1 / shape - 1 / _PRIOR_SHAPE, -precision * weights),
        np.append(shape**-2, np.full(len(weights), precision)),
    )
