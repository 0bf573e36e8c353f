import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.models.monitors import Run, assert_sound

OIL = {"kind": "hazard", "shape": 2.5, "scale": 9000, "weights": {"fe": 0.03, "pb": 0.1}}


def test_remaining_life_agrees_with_simulated_lives():
    run = Run(model=OIL)
    run.feed([(3000, 4.0)])
    lives = 9000 * math.exp(-0.13 * 4 / 2.5) * np.random.default_rng(0).weibull(2.5, 200_000)
    left = lives[lives > 3000] - 3000
    advice = run.advise()
    assert [advice.rul_p05, advice.rul_p50, advice.rul_p95] == approx(
        np.quantile(left, [0.05, 0.5, 0.95]), rel=0.02
    )
    assert run.estimate.hazard == approx(2.5 / 9000 * (3000 / 9000) ** 1.5 * math.exp(0.13 * 4))


def test_a_metal_that_was_never_measured_is_typical():
    model = Run(model=OIL | {"typical": {"pb": 3}, "log1p": True}).model
    assert model.combine({"fe": 20}) == approx(0.03 * math.log(21) + 0.1 * math.log(4))
    assert model.combine({"fe": -5, "pb": 0}) == 0


def test_an_intercept_moves_the_scale():
    moved, plain = Run(model=OIL | {"intercept": -0.13 * 2e4}), Run(model=OIL)
    moved.feed([(3000, 2e4 + 4)])
    plain.feed([(3000, 4)])
    assert moved.estimate.hazard == approx(plain.estimate.hazard)


def test_an_overhaul_restarts_the_clock_and_forgets_the_sample():
    run, new = Run(model=OIL), Run(model=OIL)
    run.feed([(6000, 30)])
    run.maintain()
    assert run.advise().rul_p50 == approx(new.advise().rul_p50)
    run.feed([(7000, 2)])
    new.feed([(1000, 2)])
    assert run.estimate.hazard == approx(new.estimate.hazard)


@pytest.mark.filterwarnings("error")
@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(
    shape=st.sampled_from([0.01, 0.5, 1, 1.0001, 2, 500]),
    age=st.sampled_from([0, 1e-3, 5000, 1e9]),
    value=st.sampled_from([0, 5, -9999, 65535, 1e30]),
    policy=st.sampled_from([{}, {"inspect_hazard": 1e-5}, {"maintain_hazard": 1e-4, "inspect_step": 250}]),
)
def test_no_sample_can_break_it(shape, age, value, policy):
    run = Run(model=OIL | {"shape": shape}, policy=policy)
    run.feed([(age, value)])
    assert_sound(run)
