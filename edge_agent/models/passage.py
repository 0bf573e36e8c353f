"""When wear first reaches its limit, given that it has not yet.

Level, drift and limit are jointly normal, so the density of the first passage has a closed form: the
density of being at the limit, times the mean speed of approach given that. It is exact for a straight
clock with a steady drift, and is integrated over a grid that is fitted to each distribution.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from edge_agent.models.base import Floats, Limit
from edge_agent.models.kalman import Belief, Motion
from edge_agent.models.path import clock_run, walk_moments
from edge_agent.models.tabulated import FAILED, NEVER, Tabulated

# Offsets from the centre, in widths: fine there, and reaching far into both tails.
_OFFSETS = 1.5 * np.sinh(np.linspace(-3.5, 3.5, 128))
_ROOT_2PI = math.sqrt(2 * math.pi)
_CLEAR = 5.0  # standard deviations beyond which a cut changes nothing
_LEAST_WIDTH = 1e-6  # of a distribution, relative to its centre
_SHORTEST, _LONGEST = 1e-30, 1e30


class _Gap(NamedTuple):
    """The limit less the level: normal, but for a cut on a part of it or on the whole."""

    mean: float
    var: float
    cut: float = -math.inf  # how far that part must exceed its own mean
    cut_var: float = 0.0  # the variance of that part
    whole: bool = False  # whether the part is the gap itself, or the limit alone


def first_passage(belief: Belief, motion: Motion, limit: Limit) -> Tabulated:
    """All three are on the scale of wear."""
    if not limit.sd and belief.level >= limit.mean:
        return FAILED
    gap = _gap(belief, limit)
    spread = math.sqrt(gap.var)
    size = max(gap.mean + max(gap.cut, 0.0), spread * spread / (spread + max(-gap.mean, 0.0) or 1.0))
    centre, width = _centre(belief, motion, size, gap.var)
    if centre >= _LONGEST:
        return NEVER
    log_waits = math.log(centre) + width * _OFFSETS
    edge = gap.mean + gap.cut
    if edge > 0:  # a floor starts the density abruptly, which needs a grid of its own
        edge_centre, edge_width = _centre(belief, motion, edge, belief.level_var)
        log_waits = np.sort(np.concatenate((log_waits, math.log(edge_centre) + edge_width * _OFFSETS)))
    least_diffusion = (_LEAST_WIDTH * size) ** 2 / centre
    motion = motion._replace(diffusion_var=max(motion.diffusion_var, least_diffusion, 1e-250))
    return Tabulated(log_waits, _chances(belief, motion, gap, log_waits))


def _gap(belief: Belief, limit: Limit) -> _Gap:
    """The limit lies beyond both its floor and the level. The cut that binds more is kept exact."""
    mean, limit_var = limit.mean - belief.level, limit.sd**2
    level_var = max(belief.level_var, 0.0)
    least = 0.0
    if limit.floor is not None and limit_var and limit.floor > limit.mean - _CLEAR * limit.sd:
        floor, level_sd = limit.floor - belief.level, math.sqrt(level_var)
        cut = min(limit.floor - limit.mean, _CLEAR * limit.sd)
        if floor > 3 * level_sd:
            return _Gap(floor - cut, limit_var + level_var, cut, limit_var)
        if limit.sd > 2 * level_sd:
            least = level_sd * _mean_excess(floor / level_sd) if level_sd else 0.0
        else:
            shift = _density(cut / limit.sd) / float(ndtr(-cut / limit.sd))
            mean = floor - cut + shift * limit.sd
            limit_var *= 1 + shift * (cut / limit.sd - shift)
    var = limit_var + level_var
    reach = _CLEAR * math.sqrt(var)
    if mean - least > reach:
        return _Gap(mean, var)
    mean = max(mean, least - reach)
    return _Gap(mean, var, least - mean, var, whole=True)


def _centre(belief: Belief, motion: Motion, gap: float, gap_var: float) -> tuple[float, float]:
    """The wait at which the first of drift, diffusion and walk covers the gap, and the relative spread."""
    age, exponent = belief.age, motion.exponent
    pace = max(belief.drift, math.sqrt(belief.drift_var))
    wait = _wait_for(age, exponent, gap / pace) if pace > 0 else _LONGEST
    if motion.diffusion_var:
        wait = min(wait, gap * gap / motion.diffusion_var)
    if motion.walk_var:
        # The walk spreads wear by about run · √(walk_var · wait / 3). Each turn comes closer to the root.
        walked = max(age, 1.0)
        for _ in range(8):
            run = gap / (math.sqrt(motion.walk_var * walked / 3) or 1e-300)
            walked = walked ** (1 / 3) * _wait_for(age, exponent, run) ** (2 / 3)
        wait = min(wait, walked)
    wait = min(max(wait, _SHORTEST), _LONGEST)
    run = wait if exponent == 1 else float(clock_run(age, exponent, np.array(wait)))
    variance = gap_var + run * (2 * belief.covariance + (belief.drift_var + motion.walk_var * wait / 3) * run)
    spread = math.sqrt(max(variance, 0.0) + motion.diffusion_var * wait)
    climb = belief.drift * exponent * (motion.clock(age) + run) * wait / (age + wait)
    return wait, max(spread / climb, _LEAST_WIDTH) if climb > spread else 1.0


def _wait_for(age: float, exponent: float, run: float) -> float:
    """The wait over which the clock runs this far."""
    if exponent != 1:
        log_age = math.log(max(age, 1e-100))
        excess = math.log(max(run, 1e-300)) - exponent * log_age
        growth = (excess if excess > 40 else math.log1p(math.exp(excess))) / exponent
        run = math.exp(min(log_age + growth, 100.0)) * -math.expm1(-growth)
    return min(max(run, _SHORTEST), _LONGEST)


def _chances(belief: Belief, motion: Motion, gap: _Gap, log_waits: Floats) -> Floats:
    waits = np.exp(log_waits)
    age, exponent = belief.age, motion.exponent
    run = clock_run(age, exponent, waits)
    # The clock's rate times the wait, since the density is taken per unit of the wait's logarithm.
    stride = waits if exponent == 1 else exponent * (motion.clock(age) + run) * (waits / (age + waits))
    diffused = motion.diffusion_var * waits
    with_drift = belief.covariance + belief.drift_var * run  # the covariance of wear with the drift
    variance = gap.var + (belief.covariance + with_drift) * run
    if motion.walk_var:
        walk_var, walk_with_drift = walk_moments(age, motion, waits, run)
        variance += walk_var
        with_drift += walk_with_drift
    variance = np.maximum(variance, 0.0) + diffused
    left = gap.mean - belief.drift * run
    pull = left / variance
    with_speed = stride * with_drift + diffused
    speed = belief.drift * stride + with_speed * pull
    if gap.cut_var:
        with_cut = gap.cut_var + belief.covariance * run if gap.whole else gap.cut_var
        share = with_cut / variance
        cut_sd = np.sqrt(np.maximum(gap.cut_var - with_cut * share, 1e-14 * gap.cut_var))
        room = (-gap.cut - share * left) / cut_sd
        tied = with_speed * share - (belief.covariance * stride if gap.whole else 0.0)
        speed = speed * ndtr(room) + tied / cut_sd * np.exp(-0.5 * room * room) / _ROOT_2PI
        speed /= ndtr(-gap.cut / math.sqrt(gap.cut_var))
    density = np.exp(-0.5 * left * pull) / np.sqrt(variance) * np.maximum(speed, 0.0)
    chances = _integral(density, log_waits) / _ROOT_2PI
    return chances / max(float(chances[-1]), 1.0)


def _integral(values: Floats, points: Floats) -> Floats:
    total = np.zeros(len(points))
    np.cumsum((values[1:] + values[:-1]) * (points[1:] - points[:-1]), out=total[1:])
    return total * 0.5


def _density(score: float) -> float:
    return math.exp(-0.5 * score * score) / _ROOT_2PI


def _mean_excess(score: float) -> float:
    """The mean of max(0, score + Z), for a standard normal Z."""
    return score * float(ndtr(score)) + _density(score)
