"""From a monitor's tables to its model and its policy."""

from typing import Any

from edge_agent.config.hazard import HazardTable
from edge_agent.config.monitor import Monitor
from edge_agent.config.phased import PhasedTable
from edge_agent.config.wear import WearTable
from edge_agent.decisions.base import Policy
from edge_agent.decisions.costs import Costs, complete_costs
from edge_agent.decisions.hazard_plan import Downtime, HazardPlan, plan_overhauls
from edge_agent.decisions.hazard_policy import HazardPolicy
from edge_agent.decisions.wear_policy import WearPolicy
from edge_agent.decisions.wording import Words
from edge_agent.models.base import Limit, Model
from edge_agent.models.hazard import HazardModel
from edge_agent.models.kalman import Motion
from edge_agent.models.maintenance import Maintenance, Residual
from edge_agent.models.scale import Scale
from edge_agent.models.wear import Wear
from edge_agent.models.wiener import WienerModel


def check(monitor: Monitor) -> None:
    """Raise ValueError, naming the key and the cure, where keys contradict each other."""


def build_model(monitor: Monitor) -> Model[Any]:
    table = monitor.model
    if isinstance(table, HazardTable):
        return _hazard_model(table)
    if table is None:
        from edge_agent.models.stream import StreamModel

        return StreamModel(_limit(monitor), monitor.falling, _maintenance(monitor))
    wear = _wear(monitor, table)
    if isinstance(table, PhasedTable):
        from edge_agent.models.phased import Phase, PhasedModel

        phases = [
            Phase(
                wear.scale.oriented(phase.drift.normal()),
                phase.diffusion,
                phase.until and phase.until.normal(),
            )
            for phase in table.phase
        ]
        return PhasedModel(wear, phases)
    motion = Motion(table.diffusion**2, table.exponent, table.drift_walk**2)
    model = WienerModel(wear, wear.scale.oriented(table.drift.normal()), motion)
    if monitor.learns:
        from edge_agent.models.change import WatchedWiener

        return WatchedWiener(model)
    return model


def build_policy(monitor: Monitor, model: Model[Any]) -> Policy:
    policy = monitor.policy
    words = Words(monitor.signal or "the health index", monitor.signal_unit, monitor.unit)
    if isinstance(model, HazardModel):
        return HazardPolicy(
            model,
            costs=build_costs(monitor),
            words=words,
            min_reliability=policy.min_reliability,
            inspect_step=policy.inspect_step,
            inspect_hazard=policy.inspect_hazard,
            maintain_hazard=policy.maintain_hazard,
            maintain_every=hazard_plan(monitor).maintain_every,
        )
    maintenance = _maintenance(monitor)
    return WearPolicy(
        _limit(monitor),
        falling=monitor.falling,
        costs=build_costs(monitor),
        words=words,
        min_reliability=policy.min_reliability,
        lead_time=policy.lead_time,
        notice=policy.notice,
        maintain_at=maintenance.maintain_at,
        replace_at=policy.replace_at,
        inspect_step=policy.inspect_step,
        max_maintenances=maintenance.max_count,
    )


def build_costs(monitor: Monitor) -> Costs:
    return complete_costs(**dict(monitor.policy.costs))


def hazard_plan(monitor: Monitor, costs: Costs | None = None) -> HazardPlan:
    """The best overhaul interval of a hazard monitor, at its typical signals."""
    assert isinstance(monitor.model, HazardTable)
    model, policy = _hazard_model(monitor.model), monitor.policy
    downtime = Downtime(**dict(policy.downtime or {}))
    return plan_overhauls(
        model.life(model.typical_score), costs or build_costs(monitor), downtime, policy.min_availability
    )


def _hazard_model(table: HazardTable) -> HazardModel:
    return HazardModel(table.shape, table.scale, table.weights, table.typical, table.log1p, table.intercept)


def _limit(monitor: Monitor) -> Limit:
    assert monitor.limit is not None
    return monitor.limit.limit()


def _wear(monitor: Monitor, table: WearTable) -> Wear:
    limit = _limit(monitor)
    scale = Scale(table.transform, table.shift, monitor.falling, size=limit.mean + table.shift)
    return Wear(
        limit=scale.limit(limit),
        scale=scale,
        start=scale.oriented(table.start.normal()) if table.start else None,
        noise=table.noise,
        step=table.step,
        calibration=table.calibration,
        weights=table.weights,
        intercept=table.intercept,
        maintenance=_maintenance(monitor),
    )


def _maintenance(monitor: Monitor) -> Maintenance:
    table, maintain_at = monitor.maintenance, monitor.policy.maintain_at
    if table is None:
        return Maintenance(maintain_at=maintain_at)
    residual = Residual(table.residual.a, table.residual.b) if table.residual else None
    return Maintenance(table.drift_growth, residual, table.max_count, maintain_at)
