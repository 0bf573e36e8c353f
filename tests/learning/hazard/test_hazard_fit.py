import math
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchmarks.hazards import backblaze_lives
from edge_agent.config import Monitor
from edge_agent.config.build import build_model, hazard_plan
from edge_agent.errors import InputError
from edge_agent.learning.hazard import fit_hazard
from edge_agent.learning.hazard.exposure import exposure_of
from edge_agent.learning.lives import PastLife
from edge_agent.learning.options import Options

HOURS = [4274, 6946, 7523, 9468, 10524, 17653, 19146, 19575, 22706]
BY_AGE = Options(kind="hazard")
METALS = Options(("fe", "cu"), "hazard", variance=1)


def ended(age, failed=True):
    return PastLife("engine", 1, (), np.empty(0), np.empty((0, 0)), float(age), failed)


def sampled(ages, values, end, failed=True, maintained=()):
    values = np.array(values, dtype=float).reshape(len(ages), -1)
    return PastLife(
        "engine", 1, ("fe", "cu")[: values.shape[1]], np.array(ages, float), values, end, failed, maintained
    )


def fleet(count, shape=2.5, scale=3000.0, weights=(0.08, -0.03), seed=1, late=False):
    """Simulated engines, sampled every 100 h, whose two metals wander together. Some are stopped early."""
    random, lives = np.random.default_rng(seed), []
    edges = np.arange(0, 6001, 100.0)
    while len(lives) < count:
        steps = random.normal(size=(60, 2)) @ [[1.5, 1.0], [0.0, 2.0]]
        metals = 10 + random.normal(0, 4, 2) + np.cumsum(steps, axis=0)
        risks = np.exp(metals @ weights)
        spent = np.append(0, np.cumsum(risks * np.diff((edges / scale) ** shape)))
        failure = scale * np.interp(random.exponential(), spent, (edges / scale) ** shape) ** (1 / shape)
        end = min(failure, random.uniform(500, 5900))
        kept = (edges[:-1] < end) & (edges[:-1] >= late * random.uniform(0, 2500))
        if kept.any():
            lives.append(sampled(edges[:-1][kept], metals[kept], end, bool(end == failure)))
    return lives


def test_reproduces_the_reference_for_lives_alone():
    found = fit_hazard([ended(age) for age in HOURS], BY_AGE)
    assert (found.monitor.model.shape, found.monitor.model.scale) == pytest.approx(
        (2.25202, 14845.57), rel=3e-6
    )
    assert [
        (each.form, round(each.aic, 3), round(each.ks_p, 3), each.chosen) for each in found.candidates
    ] == [
        ("Weibull", 186.168, 0.718, True),
        ("lognormal", 186.732, 0.634, False),
        ("exponential", 190.634, 0.322, False),
    ]


def test_reproduces_the_reference_for_disk_drives(public_data):
    options = Options(("smart_5", "smart_197"), "hazard", variance=1, log1p=True)
    found = fit_hazard(backblaze_lives(public_data), options)
    model = found.monitor.model
    assert (model.shape, model.scale, *model.weights.values()) == pytest.approx(
        (3.76038, 30980.3, 0.224077, 0.353602), rel=1e-5
    )
    assert found.log_likelihood == pytest.approx(-17214.819, abs=1e-3)
    assert (found.converged, found.lives, found.failures) == (True, 4698, 1701)


@pytest.mark.parametrize("late", [False, True])
def test_recovers_a_simulated_fleet(late):
    model = fit_hazard(fleet(3000, late=late), METALS).monitor.model
    assert (model.shape, model.scale) == pytest.approx((2.5, 3000), rel=0.06)
    assert list(model.weights.values()) == pytest.approx([0.08, -0.03], abs=0.008)


def test_the_likelihood_is_that_of_the_live_model():
    lives = fleet(40, late=True)
    for life in lives:
        life.values[::3, 1] = np.nan
    found = fit_hazard(lives, replace(METALS, log1p=True, variance=0.5))
    model, total = build_model(found.monitor), 0.0
    for life in lives:
        latest = {}
        for start, stop, row in zip(life.ages, [*life.ages[1:], life.end_age], life.values, strict=True):
            latest |= {name: value for name, value in zip(life.signals, row, strict=True) if value == value}
            forecast = model.life(model.combine(latest), start)
            total += math.log1p(-forecast.cdf(np.array(stop - start)))
        total += life.failed * math.log(forecast.hazard(stop - start))
    assert found.log_likelihood == pytest.approx(total)


@settings(max_examples=15)
@given(st.floats(1e-6, 1e6), st.floats(1e-6, 1e6), st.floats(-1e5, 1e5))
def test_units_and_offsets_do_not_matter(per_hour, per_ppm, offset):
    lives = fleet(40)
    converted = [
        replace(
            life,
            ages=life.ages * per_hour,
            end_age=life.end_age * per_hour,
            values=(life.values + offset) * per_ppm,
        )
        for life in lives
    ]
    plain, other = fit_hazard(lives, METALS).monitor, fit_hazard(converted, METALS).monitor
    assert other.model.weights["fe"] * per_ppm == pytest.approx(plain.model.weights["fe"], rel=1e-5)
    assert other.policy.maintain_hazard * per_hour == pytest.approx(plain.policy.maintain_hazard, rel=1e-5)


def test_signals_that_move_together_share_one_component():
    lives = [replace(life, values=life.values[:, :1] * [1, 10]) for life in fleet(1500, weights=(0.08, 0))]
    found = fit_hazard(lives, METALS)
    assert list(found.monitor.model.weights.values()) == pytest.approx([0.04, 0.004], rel=0.12)
    assert "reduced to 1 component" in found.findings[1]


def test_variance_chooses_how_many_components_are_kept():
    lives = fleet(300)
    full, reduced = fit_hazard(lives, METALS), fit_hazard(lives, replace(METALS, variance=0.6))
    assert reduced.log_likelihood < full.log_likelihood
    assert min(reduced.monitor.model.weights.values()) > 0 > full.monitor.model.weights["cu"]


def test_the_limits_are_the_typical_hazard_at_the_plan_and_one_sample_later():
    like = Monitor(name="oil", signal="fe", limit=1, policy={"costs": {"maintain": 100, "failure": 2000}})
    monitor = fit_hazard(fleet(200), replace(METALS, like=like)).monitor
    model, interval = monitor.model, hazard_plan(monitor).maintain_every
    risk = math.exp(sum(model.weights[name] * model.typical[name] for name in model.weights))
    expected = [
        model.shape / age * (age / model.scale) ** model.shape * risk for age in (interval, interval + 100)
    ]
    assert [monitor.policy.inspect_hazard, monitor.policy.maintain_hazard] == pytest.approx(expected)
    assert (monitor.name, monitor.policy.costs.failure) == ("oil", 2000)


def test_where_age_tells_nothing_the_signals_set_the_limits():
    found = fit_hazard(fleet(300, shape=0.8, scale=3e7, weights=(0.4, 0)), METALS)
    model, policy = build_model(found.monitor), found.monitor.policy
    healthy, worn = (model.life(model.combine({"fe": fe}), 1000).hazard() for fe in (0, 30))
    assert model.shape < 1 and healthy < policy.inspect_hazard < policy.maintain_hazard < worn


def test_where_nothing_tells_anything_it_says_so():
    found = fit_hazard(fleet(300, shape=0.7, weights=(0, 0)), METALS)
    assert found.monitor.policy.maintain_hazard is None
    assert "may be chance" in found.warnings[0] and "No limit on the risk" in found.warnings[1]


def test_says_when_weibull_is_not_the_best():
    ages = stats.lognorm(1.2, scale=1000).rvs(600, random_state=2)
    found = fit_hazard([ended(min(age, 6000), age < 6000) for age in ages], BY_AGE)
    by_form = {each.form: each for each in found.candidates}
    assert found.candidates[0].form == "lognormal" and by_form["Weibull"].chosen
    assert by_form["Weibull"].ks_p < 0.05 < by_form["lognormal"].ks_p
    assert "Weibull is not the best" in found.findings[1]


def test_the_ks_test_allows_for_censoring_and_late_entry():
    found = fit_hazard(fleet(800, weights=(0, 0), late=True), METALS)
    by_form = {each.form: each.ks_p for each in found.candidates}
    assert by_form["exponential"] < 1e-3 and by_form["Weibull"] > 0.2


@pytest.mark.parametrize(
    ("lives", "options"),
    [
        ([ended(500)] * 3, BY_AGE),
        (
            [sampled([0], [age < 400], age, age < 400) for age in range(100, 900, 100)],
            Options(("fe",), "hazard"),
        ),
    ],
)
def test_a_likelihood_with_no_maximum_is_reported(lives, options):
    found = fit_hazard(lives, options)
    assert not found.converged and "did not converge" in found.warnings[0]
    assert found.monitor.model.shape < 30 and all(abs(w) < 20 for w in found.monitor.model.weights.values())


def test_a_signal_that_never_varies_gets_no_weight():
    lives = [replace(life, values=life.values * [1, 0] + 0.1) for life in fleet(100)]
    found = fit_hazard(lives, METALS)
    assert found.monitor.model.weights["cu"] == 0 and "cu never varies" in found.warnings[0]


def test_says_what_is_missing():
    with pytest.raises(InputError, match=r"1 of these 2 lives.*--events"):
        fit_hazard([ended(10), ended(20, failed=False)], BY_AGE)
    with pytest.raises(InputError, match="no sample from before the failure"):
        fit_hazard([sampled([age], [1], age) for age in (10, 20, 30)], Options(("fe",), "hazard"))


def test_an_overhaul_restarts_the_clock_and_the_sample():
    life = sampled([10, 20, 20, 60, 70, 90], [1, 2, 3, np.nan, 5, 99], end=90, maintained=(50,))
    exposure = exposure_of([life])
    assert exposure.starts.tolist() == [10, 20, 10, 20] and exposure.stops.tolist() == [20, 50, 20, 40]
    np.testing.assert_equal(exposure.values[:, 0], [1, 3, np.nan, 5])
    assert exposure.failed.tolist() == [False, False, False, True]


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.floats(1e-3, 1e9), st.floats(0, 1), st.floats(-1e6, 1e6), st.booleans()), max_size=8
    )
)
def test_any_history_gives_a_model_or_a_reason(rows):
    lives = [sampled([share * end], [value], end, failed) for end, share, value, failed in rows]
    try:
        with np.errstate(all="raise", under="ignore"):
            found = fit_hazard(lives, Options(("fe",), "hazard"))
    except InputError:
        return
    assert all(math.isfinite(each.aic) and 0 <= (each.ks_p or 0) <= 1 for each in found.candidates)


def test_says_when_another_limit_would_have_cost_far_less():
    # Iron leaps in the last tenth of a life, so its ordinary wandering is no reason to overhaul.
    random, lives = np.random.default_rng(3), []
    for end in 1000 * random.weibull(4, 80):
        ages = np.arange(0, end, 10.0)
        lives.append(sampled(ages, random.normal(10, 3, len(ages)) + 12 * (ages > 0.9 * end), end))
    found = fit_hazard(lives, Options(("fe",), "hazard"))
    suggested = float(re.search(r"maintain_hazard = (\S+)", found.warnings[-1])[1])
    assert "remaining life will be too long" in found.warnings[-2]
    assert suggested > 2 * found.monitor.policy.maintain_hazard
