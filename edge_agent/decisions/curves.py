"""The curves that every kind of monitor draws."""

from edge_agent.decisions.timing import cost_curve
from edge_agent.models.base import Forecast
from edge_agent.records import Outlook

_MEDIANS = 3.0  # a long tail would squeeze all that matters into a corner
_MARGIN = 1.1


def life_curves(forecast: Forecast, age: float, use: float, replace: float, failure: float) -> Outlook:
    """The chance of failure and the cost of waiting. `use` is the age over which a cost is spread."""
    median, late = forecast.quantile(0.5), forecast.quantile(0.95)
    if median == 0:
        return Outlook()
    span = (age or 1.0) if median is None else _MARGIN * min(late or _MEDIANS * median, _MEDIANS * median)
    waits, rates = cost_curve(forecast, max(use, 1e-3 * span), span, replace, failure)
    return Outlook(
        ages=(age + waits).tolist(),
        failure_chance=forecast.cdf(waits).tolist(),
        cost_rate=[] if median is None else rates.tolist(),
    )
