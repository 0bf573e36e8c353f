"""The action for a monitor that has a level and a limit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge_agent.decisions.base import Advice, Cause, Policy, Situation
from edge_agent.decisions.costs import Costs
from edge_agent.decisions.curves import life_curves
from edge_agent.decisions.timing import Zone, best_inspection, best_replacement
from edge_agent.decisions.wording import Words, digits_to_tell, figure
from edge_agent.models.base import Estimate, Forecast, LevelForecast, Limit
from edge_agent.records import Action, Outlook

_NOTICE_SHARE = 0.1  # of the whole expected life


@dataclass
class WearPolicy(Policy):
    """Levels are in the signal's own units and direction."""

    limit: Limit
    falling: bool = False
    costs: Costs = Costs()  # noqa: RUF009 - a tuple
    words: Words = Words()  # noqa: RUF009
    min_reliability: float = 0.95
    lead_time: float = 0.0
    notice: float | None = None
    maintain_at: float | None = None
    replace_at: float | None = None
    inspect_step: float | None = None
    max_maintenances: int | None = None

    def __post_init__(self) -> None:
        fixed_limit = None if self.limit.sd else self.limit.mean
        self.edges = tuple(
            edge for edge in (self.maintain_at, self.replace_at, fixed_limit) if edge is not None
        )

    def advise(self, estimate: Estimate, forecast: Forecast | None, situation: Situation) -> Advice:
        advice = Advice(action="continue", reason="There is no reading of this part yet.")
        if isinstance(forecast, LevelForecast):
            self._time(advice, forecast, situation)
        if estimate.level is not None:
            self._decide(advice, estimate.level, estimate, situation, forecast is not None)
        return advice

    def outlook(self, estimate: Estimate, forecast: Forecast | None, situation: Situation) -> Outlook:
        outlook = Outlook()
        if isinstance(forecast, LevelForecast):
            outlook = life_curves(
                forecast, situation.age, situation.age, self.costs.replace, self.costs.failure
            )
            waits = np.array(outlook.ages) - situation.age
            outlook.level_p05, outlook.level_p50, outlook.level_p95 = (
                forecast.level_quantile(chance, waits).tolist() for chance in (0.05, 0.5, 0.95)
            )
        levels = {"limit": self.limit.mean, "maintain_at": self.maintain_at, "replace_at": self.replace_at}
        outlook.zones = {name: level for name, level in levels.items() if level is not None}
        return outlook

    @cached_property
    def _zones(self) -> tuple[list[Zone], list[Zone]]:
        """While maintenance is left, and once it is not."""
        replace = [] if self.replace_at is None else [Zone(self.replace_at, self.costs.replace)]
        if self.maintain_at is None:
            return replace, replace
        return [Zone(self.maintain_at, self.costs.maintain), *replace], [
            Zone(self.maintain_at, self.costs.replace)
        ]

    def _spent(self, situation: Situation) -> bool:
        return self.max_maintenances is not None and situation.maintenances >= self.max_maintenances

    def _time(self, advice: Advice, forecast: LevelForecast, situation: Situation) -> None:
        advice.rul_p05 = forecast.quantile(0.05)
        advice.rul_p50 = median = forecast.quantile(0.5)
        advice.rul_p95 = forecast.quantile(0.95)
        if median is not None:
            advice.replace_in, advice.cost_rate = best_replacement(
                forecast, situation.age, median, self.costs
            )
        # A nearly worn asset's expected cost has stopped growing, so cost alone would wait longest for it.
        worn_in = median if self.replace_at is None else forecast.median_wait(self.replace_at)
        bounds = [
            bound for bound in (forecast.quantile(1 - self.min_reliability), worn_in) if bound is not None
        ]
        if bounds:
            zones = self._zones[self._spent(situation)]
            advice.inspect_in = best_inspection(forecast, min(bounds), zones, self.costs, self.inspect_step)

    def _decide(
        self, advice: Advice, level: float, estimate: Estimate, situation: Situation, trend: bool
    ) -> None:
        """The first rule that applies."""
        words, wait = self.words, advice.replace_in
        life = (
            words.life(advice.rul_p05, advice.rul_p50, advice.rul_p95) if trend else "there is no trend yet"
        )

        def say(action: Action, cause: Cause | None, reason: str, edge: float | None = None) -> None:
            advice.action, advice.cause, advice.reason, advice.edge = action, cause, reason, edge

        def passed(name: str, edge: float) -> str:
            digits = digits_to_tell(level, edge)
            side = "at" if level == edge else "below" if self.falling else "above"
            return f"{words.signal} is {words.level(level, digits)}, {side} the {name} of {words.level(edge, digits)}"

        def standing() -> str:
            digits = digits_to_tell(level, self.limit.mean)
            limit = f"{'about ' if self.limit.sd else ''}{words.level(self.limit.mean, digits)}"
            return f"{words.signal} is {words.level(level, digits)} against a limit of {limit}, and {life}"

        if not self.limit.sd and self._past(level, self.limit.mean):
            say(
                "failed",
                "level",
                f"Take it out of service: {passed('limit', self.limit.mean)}.",
                self.limit.mean,
            )
        elif self.replace_at is not None and self._past(level, self.replace_at):
            reason = f"Replace it now: {passed('replacement level', self.replace_at)}, and {life}."
            say("replace", "level", reason, self.replace_at)
        elif wait is not None and wait <= self.lead_time + situation.usual_gap:
            say(
                "replace",
                "timing",
                f"Replace it {f'within {words.wait(wait)}' if wait else 'now'}: {standing()}.",
            )
        elif self.maintain_at is not None and self._past(level, self.maintain_at):
            found = passed("maintenance level", self.maintain_at)
            if self._spent(situation):
                reason = f"Replace it: {found}, and no maintenance is left ({situation.maintenances} done)."
                say("replace", "level", reason, self.maintain_at)
            else:
                say("maintain", "level", f"Maintain it: {found}, and {life}.", self.maintain_at)
        elif estimate.sped_up_at is not None and (
            situation.looked_at is None or situation.looked_at < estimate.sped_up_at
        ):
            since = estimate.sped_up_at if estimate.changed_at is None else estimate.changed_at
            say(
                "inspect",
                "pace",
                f"Inspect it, as wear sped up at age {figure(since, 4)} {words.unit}: {standing()}.",
            )
        elif situation.overdue:
            say("inspect", "overdue", f"Inspect it, as a reading is overdue: at the last one, {standing()}.")
        elif wait is not None and wait <= self._notice(advice, situation):
            say(
                "inspect", "timing", f"Inspect it and plan to replace it in {words.wait(wait)}: {standing()}."
            )
        else:
            say("continue", None, f"No action is needed: {standing()}.")

    def _past(self, level: float, edge: float) -> bool:
        return level <= edge if self.falling else level >= edge

    def _notice(self, advice: Advice, situation: Situation) -> float:
        return (
            _NOTICE_SHARE * (situation.age + (advice.rul_p50 or 0.0)) if self.notice is None else self.notice
        )
