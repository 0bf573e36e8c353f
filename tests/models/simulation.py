"""Simulated paths: the truth that the formulas are checked against. It shares no code with them."""

import numpy as np


def passage_times(belief, motion, limit, horizon, paths=20_000, steps=300, seed=0):
    """Waits until each path first reaches its limit, or infinity past the horizon."""
    random = np.random.default_rng(seed)
    level, drift, limits = _alive(belief, limit, paths, random)
    waits = horizon * np.linspace(0, 1, steps + 1) ** 3
    runs = np.diff((belief.age + waits) ** motion.exponent)
    times = np.full(len(level), np.inf)
    alive = np.arange(len(level))
    gap = limits - level
    for wait, step, run in zip(waits, np.diff(waits), runs, strict=False):
        walk = np.sqrt(motion.walk_var * step) * random.standard_normal(len(gap)) if motion.walk_var else 0
        spread = motion.diffusion_var * step
        after = gap - (drift + walk / 2) * run - np.sqrt(spread) * random.standard_normal(len(gap))
        # A path can touch the limit between two steps, as a Brownian bridge does.
        touch = np.exp(-2 * gap * np.maximum(after, 0) / max(spread, 1e-200))
        hit = random.random(len(gap)) < touch
        times[alive[hit]] = wait + step * (gap / (gap + np.abs(after)))[hit]
        alive, gap, drift = alive[~hit], after[~hit], (drift + walk)[~hit]
    return times


def _alive(belief, limit, paths, random):
    covariance = [[belief.level_var, belief.covariance], [belief.covariance, belief.drift_var]]
    level, drift = random.multivariate_normal([belief.level, belief.drift], covariance, 20 * paths).T
    limits = random.normal(limit.mean, limit.sd, 20 * paths)
    kept = (limits > level) & (limits >= (-np.inf if limit.floor is None else limit.floor))
    return level[kept][:paths], drift[kept][:paths], limits[kept][:paths]
