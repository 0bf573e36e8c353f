import numpy as np
import pytest
from pytest import approx
from scipy.stats import invgauss, norm

from edge_agent.decisions.base import Situation
from edge_agent.decisions.costs import Costs, complete_costs
from edge_agent.models.base import Estimate
from tests.models.monitors import Run

MODEL = {"start": 0, "drift": 0.1, "diffusion": 0.1}
ZONES = {"maintain_at": 5, "replace_at": 8}
OIL = {"kind": "hazard", "shape": 2.25, "scale": 14846, "weights": {"fe": 0.05}}
HAZARDS = {"inspect_hazard": 3e-5, "maintain_hazard": 7e-5}


def worn(level, limit=10, maintenance=None, **policy):
    run = Run(limit=limit, signal_unit="mm", model=MODEL, maintenance=maintenance, policy=policy)
    run.feed([(10 * level, level)])
    return run


@pytest.mark.parametrize(
    ("run", "known", "action", "cause", "words"),
    [
        (worn(10), {}, "failed", "level", "wear is 10 mm, at the limit of 10 mm"),
        (worn(10.0004), {}, "failed", "level", "10.0004 mm, above the limit of 10 mm"),
        (worn(10.1, {"mean": 10, "sd": 1}), {"usual_gap": 1}, "replace", "timing", "limit of about 10 mm"),
        (worn(8.2, **ZONES), {}, "replace", "level", "8.2 mm, above the replacement level of 8 mm"),
        (worn(6, lead_time=30, **ZONES), {}, "replace", "timing", "Replace it within 2"),
        (worn(6, lead_time=15), {"usual_gap": 15}, "replace", "timing", "h of life is left"),
        (worn(6, maintenance={"max_count": 2}, **ZONES), {"maintenances": 2}, "replace", "level", "(2 done)"),
        (worn(6, maintenance={"max_count": 2}, **ZONES), {"maintenances": 1}, "maintain", "level", "of 5 mm"),
        (worn(6, **ZONES), {"overdue": True}, "maintain", "level", "Maintain it"),
        (worn(2), {"overdue": True}, "inspect", "overdue", "overdue"),
        (worn(8.5), {}, "inspect", "timing", "plan to replace it in"),
        (worn(6, notice=30), {}, "inspect", "timing", "plan to replace it in"),
        (worn(8.5, notice=0), {}, "continue", None, "No action"),
        (worn(2), {}, "continue", None, "wear is 2 mm against a limit of 10 mm, and about 80 h"),
        (worn(2), {"set_aside": True}, "continue", None, "the latest reading looked wild"),
    ],
)
def test_the_first_rule_that_applies_decides(run, known, action, cause, words):
    advice = run.advise(**known)
    assert (advice.action, advice.cause) == (action, cause)
    assert words in advice.reason
    assert ". " not in advice.reason


@pytest.mark.parametrize(("looked_at", "action"), [(None, "inspect"), (15, "inspect"), (18, "continue")])
def test_faster_wear_calls_for_one_look(looked_at, action):
    estimate = Estimate(level=2.0, changed_at=12.0, sped_up_at=18.0)
    advice = worn(2).policy.advise(estimate, None, Situation(age=20, looked_at=looked_at))
    assert advice.action == action
    assert ("at age 12 h" in advice.reason) == (action == "inspect")
    assert "no clear trend" in advice.reason


def test_a_part_just_maintained_is_read_before_it_is_condemned():
    run = worn(6, maintenance={"drift_growth": 1, "residual": {"a": 1, "b": 0}}, lead_time=35, **ZONES)
    run.maintain()
    advice = run.advise()
    assert advice.replace_in < 35
    assert advice.action == "inspect"
    assert advice.reason.startswith("Take a reading")
    run.feed([(60, 4.5)])
    assert run.advise().action == "replace"


def test_levels_decide_even_with_no_forecast():
    policy = worn(2, **ZONES).policy
    actions = [
        policy.advise(Estimate(level=level), None, Situation(age=1)).action for level in (None, 1, 6, 9, 11)
    ]
    assert actions == ["continue", "continue", "maintain", "replace", "failed"]


def test_a_part_that_may_never_fail_has_no_replacement_time():
    run = Run(limit=10, model=MODEL | {"drift": {"mean": -0.01, "sd": 0.02}})
    advice = run.advise()
    assert (advice.rul_p50, advice.replace_in, advice.cost_rate, advice.action) == (
        None,
        None,
        None,
        "continue",
    )
    assert 0 < advice.inspect_in <= advice.rul_p05
    assert "may never reach the limit" in advice.reason


@pytest.mark.parametrize(("level", "failure"), [(0.1, 2), (5, 10), (5, 1000), (9.5, 3)])
def test_the_replacement_time_is_the_cheapest(level, failure):
    advice = worn(level, costs={"replace": 1, "failure": failure}).advise()
    gap = 10 - level
    waits = np.linspace(0, advice.rul_p50, 20_001)
    chances = invgauss(0.1 / gap, scale=100 * gap**2).cdf(waits)
    rates = (1 + (failure - 1) * chances) / (10 * level + np.cumsum(1 - chances) * waits[1])
    assert advice.replace_in == approx(waits[rates.argmin()], rel=0.005)
    assert advice.cost_rate == approx(rates.min(), rel=0.001)


@pytest.mark.parametrize("step", [None, 2, 0.003])
@pytest.mark.parametrize("level", [1, 4, 6])
def test_the_inspection_time_is_the_cheapest(level, step):
    costs = {"inspect": 1, "maintain": 8, "replace": 60, "failure": 100}
    run = worn(level, costs=costs, inspect_step=step, **ZONES)
    waits = np.arange(step or 0.001, run.forecast.median_wait(8), step or 0.001)
    past = [norm.sf(edge, level + 0.1 * waits, 0.1 * np.sqrt(waits)) for edge in (5, 8, 10)]
    rates = (1 + np.dot([7, 52, 40], past)) / waits
    assert run.advise().inspect_in == approx(waits[rates.argmin()], rel=0.005)


def test_an_inspection_comes_before_reliability_falls_too_far_or_the_part_is_worn():
    dear = {"inspect": 5, "replace": 6, "failure": 7}
    run = worn(5, costs=dear, min_reliability=0.99)
    assert run.advise().inspect_in == approx(run.forecast.quantile(0.01))
    run = worn(7.9, costs=dear, **ZONES)
    assert run.advise().inspect_in == approx(run.forecast.median_wait(8))
    assert worn(7.9, inspect_step=3, **ZONES).advise().inspect_in == 3


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, Costs()),
        ({"failure": 5000}, (10, 125, 500, 5000)),
        ({"maintain": 100, "failure": 2000}, (8, 100, 400, 2000)),
        ({"inspect": 3, "replace": 40}, (3, 10, 40, 400)),
    ],
)
def test_a_cost_left_out_keeps_its_ratio_to_the_nearest(given, expected):
    assert complete_costs(**given) == approx(expected)


def test_the_outlook_draws_the_advice():
    run = worn(4, **ZONES)
    advice, outlook = run.advise(), run.outlook()
    assert outlook.zones == ZONES | {"limit": 10}
    assert (outlook.ages[0], outlook.level_p50[0]) == approx((40, 4))
    assert outlook.ages[int(np.argmin(outlook.cost_rate))] - 40 == approx(advice.replace_in, rel=0.04)
    assert np.interp(40 + advice.rul_p50, outlook.ages, outlook.failure_chance) == approx(0.5, abs=0.01)
    assert outlook.level_p05[-1] < outlook.level_p50[-1] < outlook.level_p95[-1]
    assert outlook.level_p50[-1] > 10


def oil(age, iron, **policy):
    run = Run(model=OIL, policy=policy)
    run.feed([(age, iron)])
    return run


def test_the_hazard_limits_alone_decide():
    actions = [oil(2000, iron, **HAZARDS).advise(overdue=True).action for iron in (0, 25, 60)]
    assert actions == ["continue", "inspect", "maintain"]


@pytest.mark.parametrize(("ratio", "words"), [(1.02, "1.02 times"), (1.53, "1.5 times"), (0.98, "98% of")])
def test_a_hazard_just_past_its_limit_reads_as_past_it(ratio, words):
    limit = oil(2000, 25).estimate.hazard / ratio
    assert words in oil(2000, 25, maintain_hazard=limit).advise().reason


def test_an_overhaul_is_due_when_the_hazard_will_reach_its_limit():
    advice = oil(2000, 25, **HAZARDS).advise()
    assert oil(2000 + advice.replace_in, 25).estimate.hazard == approx(7e-5)
    assert 0 < advice.inspect_in <= advice.replace_in


def test_with_no_hazard_limits_the_plan_sets_them():
    costs = {"maintain": 100, "failure": 2000}  # best overhauled at 3550.6
    actions = [oil(age, 0, costs=costs).advise(usual_gap=500).action for age in (3540, 3560, 4040, 4060)]
    assert actions == ["continue", "inspect", "inspect", "maintain"]


def test_the_decision_chart_is_where_the_action_changes_also_after_an_overhaul():
    run = oil(9000, 0, **HAZARDS)
    run.maintain()
    outlook = run.outlook()
    age = outlook.chart_ages[20]
    for line, actions in (
        (outlook.inspect_above, ["continue", "inspect"]),
        (outlook.maintain_above, ["inspect", "maintain"]),
    ):
        for offset, action in zip((-0.01, 0.01), actions, strict=True):
            run.feed([(age, (line[20] + offset) / 0.05)])
            assert run.advise().action == action
