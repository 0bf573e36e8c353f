"""Simulated fleets, whose true parameters are known."""

import numpy as np
from scipy.special import boxcox, inv_boxcox

from edge_agent.config.fields import LimitTable
from edge_agent.learning.lives import PastLife
from edge_agent.learning.options import Options


def options(limit=None, **more):
    return Options(("wear",), limit=None if limit is None else LimitTable(mean=limit), **more)


def life(number, ages, values, *, failed=False, signals=("wear",)):
    ages = np.asarray(ages, dtype=float)
    values = np.asarray(values, dtype=float).reshape(len(ages), len(signals))
    return PastLife(f"unit-{number}", 1, signals, ages, values, float(ages[-1]), failed)


def wiener_lives(
    count=40,
    *,
    seed=0,
    start=1.0,
    drift=(0.1, 0.02),
    diffusion=0.08,
    noise=0.05,
    exponent=1.0,
    walk=0.0,
    transform=1.0,
    limit=10.0,
    limit_sd=0.0,
    gap=3.0,
    horizon=400.0,
):
    """Each runs to its limit or to the horizon. With `limit_sd`, it ends in a failure event."""
    rng = np.random.default_rng(seed)
    ages = np.arange(0, horizon, gap)
    lives = []
    for number in range(count):
        drifts = rng.normal(*drift) + np.cumsum(rng.normal(0, walk * gap**0.5, len(ages) - 1))
        moves = drifts * np.diff(ages**exponent) + rng.normal(0, diffusion * gap**0.5, len(ages) - 1)
        levels = np.append(0, np.cumsum(moves)) + boxcox(start, transform)
        past = np.flatnonzero(levels >= boxcox(rng.normal(limit, limit_sd), transform))
        # A few readings more, so that the noisy ones cross a fixed limit too.
        end = past[0] + (1 if limit_sd else 3) if past.size else len(ages)
        values = inv_boxcox(levels[:end] + rng.normal(0, noise, len(levels[:end])), transform)
        lives.append(life(number, ages[:end], values, failed=bool(limit_sd and past.size)))
    return lives


def phased_lives(
    count=30,
    *,
    seed=0,
    drifts=((0.01, 0.002), (0.2, 0.03)),
    diffusions=(0.02, 0.1),
    changes=((60.0, 10.0),),
    noise=0.03,
    limit=10.0,
    gap=2.0,
    horizon=300.0,
):
    """The lives, and the true change ages of each by its name."""
    rng = np.random.default_rng(seed)
    ages = np.arange(0, horizon, gap)
    lives, change_ages = [], {}
    for number in range(count):
        edges = [0, *(rng.normal(*change) for change in changes), np.inf]
        levels = np.ones(len(ages))
        for phase, (drift, diffusion) in enumerate(zip(drifts, diffusions, strict=True)):
            spans = np.diff(np.clip(ages, edges[phase], edges[phase + 1]))
            levels[1:] += np.cumsum(rng.normal(*drift) * spans + rng.normal(0, diffusion * spans**0.5))
        past = np.flatnonzero(levels >= limit)
        end = past[0] + 3 if past.size else len(ages)
        lives.append(life(number, ages[:end], levels[:end] + rng.normal(0, noise, len(levels[:end]))))
        change_ages[lives[-1].name] = edges[1:-1]
    return lives, change_ages
