"""One monitor of each kind, and a way to run it with no engine."""

import math

import numpy as np
from msgspec.structs import asdict

from edge_agent.config.build import build_model, build_policy
from edge_agent.config.consistency import check
from edge_agent.config.monitor import Monitor
from edge_agent.decisions.base import Situation


class Run:
    """One life under one monitor."""

    def __init__(self, **table):
        named = {"name": "m"} if "weights" in table.get("model", {}) else {"name": "m", "signal": "wear"}
        self.monitor = Monitor.model_validate(named | table)
        check(self.monitor)
        self.model = build_model(self.monitor)
        self.policy = build_policy(self.monitor, self.model)
        self.state = self.model.new_state()
        self.age = 0.0
        self.maintenances = 0

    def feed(self, readings):
        """Give (age, value) pairs, each value to every signal. Returns what the model made of them."""
        updates = []
        for age, value in readings:
            self.age = float(age)
            combined = self.model.combine(dict.fromkeys(self.monitor.signals, float(value)))
            updates.append(self.model.update(self.state, self.age, combined))
        return updates

    def maintain(self):
        self.maintenances += 1
        self.model.maintain(self.state, self.age, self.maintenances)

    @property
    def estimate(self):
        return self.model.estimate(self.state)

    @property
    def forecast(self):
        return self.model.forecast(self.state)

    def advise(self, **known):
        return self.policy.advise(self.estimate, self.forecast, self._situation(known))

    def outlook(self):
        return self.policy.outlook(self.estimate, self.forecast, self._situation({}))

    def _situation(self, known):
        return Situation(**{"age": self.age, "maintenances": self.maintenances} | known)


def assert_sound(run):
    """Every figure is finite, and the remaining life is a distribution."""
    advice = run.advise()
    for record in (run.estimate, advice, run.outlook()):
        for key, value in asdict(record).items():
            numbers = value if isinstance(value, list) else [value] if isinstance(value, float) else []
            assert all(map(math.isfinite, numbers)), key
    assert advice.reason.endswith(".")
    assert not {"nan", "inf", "None"} & set(advice.reason.replace("(", " ").replace(")", " ").split())
    quantiles = [
        math.inf if wait is None else wait for wait in (advice.rul_p05, advice.rul_p50, advice.rul_p95)
    ]
    assert 0 <= quantiles[0] <= quantiles[1] <= quantiles[2]
    assert (advice.replace_in or 0) >= 0
    assert (advice.inspect_in or 0) >= 0
    if forecast := run.forecast:
        chances = forecast.cdf(np.append(0, np.geomspace(1e-12, 1e18, 200)))
        assert np.all(np.diff(chances) >= -1e-9)
        assert 0 <= chances[0] <= chances[-1] <= 1 + 1e-9


def kinds(age=1.0, size=1.0):
    """Monitors for wear that climbs from 1 to its limit of 10 by about age 100, in scaled units."""

    def wiener(exponent=1.0, **keys):
        drift = 9 * size / (100 * age) ** exponent
        return {
            "start": {"mean": size, "sd": 0.1 * size},
            "drift": {"mean": drift, "sd": drift / 5},
            "diffusion": 0.03 * size / age**0.5,
            "noise": 0.05 * size,
            "exponent": exponent,
        } | keys

    def phased(until):
        phase = {key: wiener()[key] for key in ("drift", "diffusion")}
        first = phase | ({"until": until} if until else {})
        return {
            "kind": "phased",
            "noise": 0.05 * size,
            "phase": [first, phase | {"diffusion": 2 * phase["diffusion"]}],
        }

    limit = 10 * size
    zones = {"maintain_at": 7 * size, "replace_at": 9 * size}
    logarithm = {
        "transform": 0,
        "drift": {"mean": 0.02 / age, "sd": 0.01 / age},
        "diffusion": 0.05 / age**0.5,
    }
    return {
        "wiener": {"limit": limit, "model": wiener(), "policy": zones},
        "curved": {"limit": limit, "model": wiener(1.1)},
        "uncertain limit": {"limit": {"mean": limit, "sd": 2 * size, "floor": 8 * size}, "model": wiener()},
        "walking": {"limit": limit, "model": wiener(drift_walk=0.003 * size / age**1.5, calibration=1.4)},
        "logarithmic": {"limit": limit, "model": logarithm | {"noise": 0.03, "shift": 0.5 * size}},
        "averaged": {"limit": limit, "model": wiener(step=4.5 * age)},
        "fused": {"limit": limit, "model": wiener(weights={"a": 1.5, "b": -0.5})},
        "maintained": {
            "limit": limit,
            "model": wiener(),
            "maintenance": {"drift_growth": 0.3, "residual": {"a": 1.5, "b": 1}},
            "policy": zones,
        },
        "learning": {"limit": limit, "model": wiener(), "learn": True},
        "no history": {"limit": limit},
        "known change": {"limit": limit, "model": phased(70 * age), "policy": zones},
        "uncertain change": {"limit": limit, "model": phased({"mean": 70 * age, "sd": 10 * age})},
        "unknown change": {"limit": limit, "model": phased(None)},
        "hazard": {
            "model": {"kind": "hazard", "shape": 2.5, "scale": 200 * age, "weights": {"fe": 0.2 / size}}
        },
    }


def climb(count=50, age=1.0, size=1.0, seed=0):
    """Readings that suit those monitors."""
    random = np.random.default_rng(seed)
    levels = 1 + np.cumsum(random.normal(0.09, 0.03, count))
    return list(zip(age * np.arange(1, count + 1), size * random.normal(levels, 0.05), strict=True))
