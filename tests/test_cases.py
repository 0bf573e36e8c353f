"""The worked cases through the command line, and the same with other parameters against simulation."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from pytest import approx

from tests.support import run_cli

CASES = Path(__file__).parent / "cases"
NAMES = sorted(path.stem for path in CASES.glob("*.toml"))
QUANTILES = {"rul_p05": 0.05, "rul_p50": 0.5, "rul_p95": 0.95}
PATHS = 20_000


def last_assessments(readings, config):
    lines = run_cli("replay", readings, "--config", config, "--json").stdout.splitlines()
    return {assessment["asset"]: assessment for assessment in map(json.loads, lines)}


def test_the_cases_are_there():
    assert len(NAMES) == 9


@pytest.mark.parametrize("name", NAMES)
def test_worked_case(name):
    config, readings = CASES / f"{name}.toml", CASES / f"{name}.csv"
    if readings.exists():
        results = last_assessments(readings, config)
    else:
        results = json.loads(run_cli("plan", "--config", config, "--json").stdout)
    for subject, answers in json.loads((CASES / f"{name}.expected.json").read_text()).items():
        for key, answer in answers.items():
            found = results[subject][key]
            if not isinstance(answer, dict):
                assert found == answer, (subject, key)
            elif "at_most" in answer:
                assert found <= answer["at_most"], (subject, key)
            else:
                assert found == approx(answer["value"], rel=answer["rel"]), (subject, key)


# Limit, exponent, noise, drift and its sd, diffusion, and the ages of the readings.
WEAR = {
    "concave": ({"mean": 0.9, "sd": 0.03, "floor": 0}, 0.8, 0.03, 0.09, 0.015, 0.02, [1, 2, 4, 5, 7]),
    "convex": ({"mean": 5.0, "sd": 0.5, "floor": 0}, 1.9, 0.05, 2.0, 0.3, 0.25, [0.1, 0.3, 0.4, 0.7]),
    "floored": ({"mean": 3.0, "sd": 0.6, "floor": 2.7}, 1.3, 0.04, 1.0, 0.1, 0.1, [0.5, 1.0, 1.4]),
    "straight": ({"mean": 0.7, "sd": 0.0}, 1.0, 0.01, 0.006, 0.001, 0.012, [10, 25, 30]),
}
# Limit, the change, and each phase's drift, its sd and its diffusion.
PHASED = {
    "slowing": (22.0, 60.0, (0.3, 0.02, 0.1), (0.03, 0.003, 0.03)),
    "quickening": (12.0, 80.0, (0.05, 0.01, 0.08), (0.2, 0.02, 0.15)),
}
COSTS = {"replace": 20, "failure": 150}


def wear_readings(name):
    _, exponent, noise, drift, _, diffusion, ages = WEAR[name]
    ages, random = np.array(ages, float), np.random.default_rng(1)
    wandered = np.cumsum(random.normal(0, diffusion * np.sqrt(np.diff(ages, prepend=0))))
    return ages, random.normal(drift * ages**exponent + wandered, noise)


@pytest.fixture(scope="module")
def others(tmp_path_factory):
    """The last assessment of one asset under each of those monitors, from one replay."""
    monitors, rows = [], ["asset,age,wear"]
    for name, (limit, exponent, noise, drift, drift_sd, diffusion, _) in WEAR.items():
        model = {
            "exponent": exponent,
            "noise": noise,
            "drift": {"mean": drift, "sd": drift_sd},
            "diffusion": diffusion,
        }
        monitors.append(
            {"name": name, "limit": limit, "model": model | {"start": 0}, "policy": {"costs": COSTS}}
        )
        rows += [f"{name},{age},{value}" for age, value in zip(*wear_readings(name), strict=True)]
    for name, (limit, change, *phases) in PHASED.items():
        tables = [
            {"drift": {"mean": drift, "sd": sd}, "diffusion": diffusion} for drift, sd, diffusion in phases
        ]
        tables[0]["until"] = change
        monitors.append(
            {"name": name, "limit": limit, "model": {"kind": "phased", "start": 0, "phase": tables}}
        )
        rows += [f"{name},{age},{phases[0][0] * age}" for age in (10, 20, 30)]
    folder = tmp_path_factory.mktemp("others")
    named = [monitor | {"assets": monitor["name"], "signal": "wear"} for monitor in monitors]
    (folder / "others.toml").write_text(tomli_w.dumps({"monitor": named}))
    (folder / "others.csv").write_text("\n".join(rows))
    return last_assessments(folder / "others.csv", folder / "others.toml")


def simulate(gaps, horizon, moves, random):
    """Remaining lives. `moves(begin, end)` gives each path's mean gain and variance between two waits."""
    lives = np.full(len(gaps), np.inf)
    waits = np.linspace(0, horizon, 201)
    for begin, end in itertools.pairwise(waits):
        gain, variance = moves(begin, end)
        after = gaps - gain - math.sqrt(variance) * random.standard_normal(len(gaps))
        touched = random.random(len(gaps)) < np.exp(
            -2 * np.maximum(gaps, 0) * np.maximum(after, 0) / variance
        )
        lives = np.where(
            touched & np.isinf(lives), begin + (end - begin) * gaps / (gaps + np.abs(after) + 1e-12), lives
        )
        gaps = np.abs(after)
    return lives


@pytest.mark.parametrize("name", WEAR)
def test_wear_with_other_parameters(others, name):
    limit, exponent, noise, drift, drift_sd, diffusion, _ = WEAR[name]
    ages, values = wear_readings(name)
    found, now, random = others[name], ages[-1], np.random.default_rng(2)
    # The posterior of the last level and the drift, by dense linear algebra.
    clock = ages**exponent
    levels = drift_sd**2 * np.outer(clock, clock) + diffusion**2 * np.minimum.outer(ages, ages)
    cross = np.array([levels[-1], drift_sd**2 * clock])
    gain = cross @ np.linalg.inv(levels + noise**2 * np.eye(len(ages)))
    mean = np.array([drift * clock[-1], drift]) + gain @ (values - drift * clock)
    covariance = np.array([cross[:, -1], [cross[1, -1], drift_sd**2]]) - gain @ cross.T
    assert [found["level"], found["drift"]] == approx(mean, rel=1e-8)
    assert [found["level_sd"], found["drift_sd"]] == approx(np.sqrt(np.diag(covariance)), rel=1e-8)

    limits = random.normal(limit["mean"], limit["sd"], 3 * PATHS)
    limits = limits[limits > limit.get("floor", 0)][:PATHS]
    level, drifts = random.multivariate_normal(mean, covariance, PATHS).T

    def moves(begin, end):
        return drifts * ((now + end) ** exponent - (now + begin) ** exponent), diffusion**2 * (end - begin)

    lives = simulate(limits - level, 1.5 * found["rul_p95"], moves, random)
    for key, chance in QUANTILES.items():
        assert found[key] == approx(np.sort(lives)[int(chance * PATHS)], rel=0.02), key

    def cost_rate(wait):
        return np.where(lives < wait, COSTS["failure"], COSTS["replace"]).mean() / (
            now + np.minimum(lives, wait).mean()
        )

    assert found["cost_rate"] == approx(cost_rate(found["replace_in"]), rel=0.01)
    assert found["cost_rate"] == approx(min(map(cost_rate, np.linspace(0, found["rul_p50"], 60))), rel=0.01)


@pytest.mark.parametrize("name", PHASED)
def test_phases_with_other_parameters(others, name):
    limit, change, (drift, drift_sd, diffusion), second = PHASED[name]
    found, now, random = others[name], 30.0, np.random.default_rng(3)
    learned_sd = (drift_sd**-2 + now / diffusion**2) ** -0.5
    assert [found["drift"], found["drift_sd"]] == approx([drift, learned_sd], rel=1e-6)
    early, late = random.normal(drift, learned_sd, PATHS), random.normal(second[0], second[1], PATHS)

    def moves(begin, end):
        before = np.clip(change - now, begin, end) - begin
        after = end - begin - before
        return early * before + late * after, diffusion**2 * before + second[2] ** 2 * after

    lives = simulate(np.full(PATHS, limit - drift * now), 1.5 * found["rul_p95"], moves, random)
    for key, chance in QUANTILES.items():
        assert found[key] == approx(np.sort(lives)[int(chance * PATHS)], rel=0.03), key
