"""The two hazards at which a monitor calls for an inspection and for an overhaul."""

from dataclasses import dataclass

import numpy as np

from edge_agent.config.build import build_costs, build_model, hazard_plan
from edge_agent.config.monitor import Monitor
from edge_agent.decisions.costs import Costs
from edge_agent.decisions.wording import figure
from edge_agent.learning.hazard.exposure import Exposure
from edge_agent.models.base import Floats
from edge_agent.models.hazard import HazardModel

# The sampling period where the history shows none, as a share of the planned interval.
_ASSUMED_PERIOD = 0.1
# A limit that is found by trial must save this share of the cost of running to failure.
_WORTHWHILE = 0.1


@dataclass(frozen=True)
class Limits:
    reason: str
    inspect_hazard: float | None = None
    maintain_hazard: float | None = None


def hazard_limits(monitor: Monitor, exposure: Exposure, log_hazards: Floats) -> Limits:
    """From the plan where there is one. `log_hazards` holds that of each interval, at its start."""
    plan, model = hazard_plan(monitor), build_model(monitor)
    assert isinstance(model, HazardModel)
    if interval := plan.maintain_every:
        period = monitor.policy.inspect_step or exposure.sampling_period() or _ASSUMED_PERIOD * interval
        return Limits(
            f"At these costs, a typical asset is best overhauled every {figure(interval)} {monitor.unit}. "
            "Its risk at that age is the limit for an inspection, and its risk "
            f"{figure(period)} {monitor.unit} later the limit for an overhaul.",
            plan.hazard,
            model.life(model.typical_score, interval).hazard(period),
        )
    if (
        model.shape <= 1
        and monitor.signals
        and (limit := _cheapest_limit(exposure, log_hazards, build_costs(monitor)))
    ):
        return Limits(
            f"{plan.note} The signals do give warning: the limit for an overhaul is the risk at which acting "
            "would have cost least in this history, and the limit for an inspection is half of it.",
            limit / 2,
            limit,
        )
    return Limits(f"{plan.note} No limit on the risk was learned.")


def _cheapest_limit(exposure: Exposure, log_hazards: Floats, costs: Costs) -> float | None:
    """The hazard at which overhauls would have cost least per unit of age, if any pays."""
    levels, ranks = np.unique(log_hazards, return_inverse=True)
    offsets = exposure.spells * len(ranks)
    # The highest so far in each spell: offsets keep one spell's peak from reaching into the next.
    peaks = levels[np.maximum.accumulate(ranks + offsets) - offsets]
    durations, lasts = exposure.stops - exposure.starts, exposure.lasts
    best, least = None, (1 - _WORTHWHILE) * costs.failure * exposure.failures / durations.sum()
    for limit in np.unique(np.quantile(peaks[lasts], np.linspace(0, 1, 101), method="lower")):
        ran = peaks < limit
        if ran.any():
            cost = costs.maintain * np.sum(~ran[lasts]) + costs.failure * np.sum(exposure.failed & ran)
            if (rate := cost / durations[ran].sum()) < least:
                best, least = float(np.exp(limit)), rate
    return best
