from dataclasses import replace

import numpy as np
import pytest

from edge_agent.config import Monitor
from edge_agent.config.policy import PolicyTable
from edge_agent.learning.backtest import score
from edge_agent.learning.fit import fit
from edge_agent.learning.refit import refit
from tests.learning.wear.simulated import life, options, wiener_lives


def noisy_lives(count, seed, sign=1):
    """Smooth wear under much noise, so that a reading passes 10 well before the level does."""
    rng = np.random.default_rng(seed)
    ages = np.arange(0.0, 400)
    paths = (1 + 9 * ages / rng.uniform(150, 250) + rng.normal(0, 0.4, len(ages)) for _ in range(count))
    return [life(number, ages, sign * values) for number, values in enumerate(paths)]


@pytest.mark.parametrize("sign", [1, -1])
def test_noisy_readings_get_a_replacement_level_that_saves_new_lives(sign):
    asked = options(sign * 10, kind="wiener")
    found = fit(noisy_lives(12, 0, sign), asked)
    assert 8 < sign * found.monitor.policy.replace_at < 9.6
    assert "`replace_at` is set" in found.findings[-1]
    unseen = noisy_lives(8, 1, sign)
    without = found.monitor.model_copy(update={"policy": PolicyTable()})
    scores = score(found.monitor, unseen, asked)
    assert scores.cost_ratio < 1.2
    assert score(without, unseen, asked).missed_failures > scores.missed_failures == 0


def test_a_refit_learns_its_own_margin():
    hasty = {"drift": 0.5, "diffusion": 0.3, "noise": 0.4}
    in_use = Monitor(name="pump", signal="wear", limit=-10, falling=True, model=hasty)
    verdict = refit(in_use, noisy_lives(5, 0, -1), [], margin=5)
    assert 0.4 < verdict.margin < 2, verdict.summary
    assert in_use.with_margin(verdict.margin).policy == verdict.better.policy


def test_none_is_set_where_the_advice_comes_in_time():
    assert fit(wiener_lives(12), options(10, kind="wiener")).monitor.policy.replace_at is None


def test_the_users_own_level_is_kept():
    like = Monitor(name="pump", signal="wear", limit=10, policy={"replace_at": 9.9})
    found = fit(noisy_lives(6, 0), replace(options(10, kind="wiener"), like=like))
    assert found.monitor.policy == like.policy
