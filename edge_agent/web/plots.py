"""The charts of the asset page."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from edge_agent.config import Monitor
from edge_agent.config.hazard import HazardTable
from edge_agent.records import Assessment, Entry, Life, Outlook
from edge_agent.store.views import Slice
from edge_agent.web.chart import Axis, Chart
from edge_agent.web.wording import Clock, number

_ZONES = {
    "maintain_at": ("maintain", "Maintain at"),
    "replace_at": ("replace", "Replace at"),
    "limit": ("failed", "Limit"),
}


@dataclass
class Story:
    """One life, and what is drawn with it. An ended life has no assessment, and only zones in its outlook."""

    monitor: Monitor
    life: Life
    slices: list[Slice]
    earlier: list[list[Slice]]
    entries: list[Entry]
    assessment: Assessment | None
    outlook: Outlook
    clock: Clock

    @property
    def age_title(self) -> str:
        return f"Age ({self.monitor.unit})"

    def age(self, value: float | None) -> str:
        return number(value, self.monitor.unit)


def condition_chart(story: Story) -> Chart | None:
    if not story.slices:
        return None
    chart = _decision_chart(story) if isinstance(story.monitor.model, HazardTable) else _wear_chart(story)
    now = story.assessment
    for entry in story.entries:
        if entry.event.event == "maintained" and entry.life == story.life.number and entry.age is not None:
            chart.mark("maintained", entry.age, "▼", "Maintained")
    if now and now.changed_at is not None and (now.phase or 0) > 1:
        chart.mark("changed", now.changed_at, "◆", "Wear changed pace")
    if now and now.age is not None:
        chart.mark("now", now.age, "Now")
    elif story.life.end_age is not None:
        chart.mark("now", story.life.end_age, (story.life.outcome or "ended").capitalize())
    return chart


def _wear_chart(story: Story) -> Chart:
    monitor, outlook, now = story.monitor, story.outlook, story.assessment
    fused = len(monitor.signals) > 1
    name, unit = ("Health index", "") if fused else (monitor.signals[0], monitor.signal_unit)
    horizon = _horizon(story)
    fan = [level for age, level in zip(outlook.ages, outlook.level_p50, strict=False) if age <= horizon]
    levels = _extent(story.slices, [*outlook.zones.values(), *fan[:1]])
    ages = _ages(story, horizon)
    limit = outlook.zones.get("limit")
    summary = f"{name} by age" + ("" if limit is None else f", against its limit of {number(limit, unit)}")
    chart = Chart(
        "Condition and forecast" if fan else "Condition",
        f"{summary}.",
        ages,
        Axis.around(_titled(name, unit), levels),
    )
    _draw_zones(chart, outlook.zones, monitor.falling, unit)
    _draw_earlier(chart, story)
    chart.band("fan", outlook.ages, outlook.level_p05, outlook.level_p95, "90% range")
    chart.line("forecast", zip(outlook.ages, outlook.level_p50, strict=False), "Forecast")
    _draw_readings(chart, story, story.slices, unit)
    chart.line("level", _levels(story.slices), "Level, noise removed")
    for age, low, middle, high in zip(
        outlook.ages, outlook.level_p05, outlook.level_p50, outlook.level_p95, strict=False
    ):
        if now and age > (now.age or 0):
            chart.readout(
                age,
                middle,
                f"Forecast {number(middle, unit)}\n{number(low)} to {number(high)}\nat {story.age(age)}",
            )
    return chart


def _horizon(story: Story) -> float:
    """The age up to which the forecast is shown: past the likely end, unless that dwarfs the history."""
    now, ages = story.assessment, story.outlook.ages
    last = max(story.slices[-1].age, story.life.end_age or 0)
    if not now or not ages:
        return last
    age = now.age or last
    if now.rul_p50 is None:
        return min(ages[-1], age * 1.3)
    wait = min(now.rul_p95 or math.inf, 2 * now.rul_p50)
    return max(age, min(ages[-1], age + 1.1 * wait, age + 20 * (age or wait)))


def _ages(story: Story, horizon: float) -> Axis:
    """It ends just after what there is to see, and not at the next round number."""
    first = story.slices[0].age
    axis = Axis.around(story.age_title, [0 if first < horizon / 2 else first, horizon], ticks=7)
    return replace(axis, high=horizon + 0.03 * (horizon - axis.low)) if horizon > axis.low else axis


def _extent(slices: Sequence[Slice], others: Iterable[float] = ()) -> list[float]:
    """The values that an axis must hold. A wild reading may stretch it only so far."""
    usual = [value for each in slices if not each.set_aside for value in (each.low, each.high)] + list(others)
    wild = [value for each in slices if each.set_aside for value in (each.low, each.high)]
    low, high = min(usual or wild), max(usual or wild)
    room = high - low
    shown = [low, high, *(min(high + room / 2, max(low - room / 2, value)) for value in wild)]
    low, high = min(shown), max(shown)
    return [low - room / 20 if low < 0 or low > room / 20 else 0, high + room / 20]


def _draw_zones(chart: Chart, zones: dict[str, float], falling: bool, unit: str) -> None:
    named = [(*_ZONES[key], zones[key]) for key in _ZONES if key in zones]
    edges = [level for *_, level in named] + [chart.y.low if falling else chart.y.high]
    for (style, label, level), beyond in zip(named, edges[1:], strict=False):
        chart.band(f"zone {style}", [chart.x.low, chart.x.high], [level] * 2, [beyond] * 2)
        chart.level(style, level, f"{label} {number(level, unit)}")


def _draw_earlier(chart: Chart, story: Story) -> None:
    for slices in story.earlier:
        chart.line("earlier", _levels(slices), "Earlier lives")


def _levels(slices: Iterable[Slice]) -> list[tuple[float, float]]:
    taken = [each for each in slices if not each.set_aside]
    filtered = [(each.age, each.level) for each in taken if each.level is not None]
    return filtered or [(each.age, (each.low + each.high) / 2) for each in taken]


def _draw_readings(chart: Chart, story: Story, slices: Sequence[Slice], unit: str) -> None:
    style = "readings dense" if len(slices) > 120 else "readings"
    chart.strokes(style, [(s.age, s.low, s.high) for s in slices if not s.set_aside], "Readings")
    wild = [(s.age, value, value) for s in slices if s.set_aside for value in {s.low, s.high}]
    chart.strokes("wild", wild, "Set aside as wild")
    for each in slices:
        value = (
            number(each.high, unit)
            if each.low == each.high
            else f"{number(each.low)} to {number(each.high, unit)}"
        )
        remark = ", set aside" if each.set_aside else f" in {each.count:,} readings" if each.count > 1 else ""
        chart.readout(
            each.age, each.high, f"{value}{remark}\nat {story.age(each.age)}\n{story.clock.date(each.time)}"
        )


def _decision_chart(story: Story) -> Chart:
    outlook = story.outlook
    last = max(story.slices[-1].age, (story.assessment and story.assessment.age) or 0)
    ages = _ages(story, max(last, min(outlook.chart_ages[-1], 2 * last)) if outlook.chart_ages else last)
    # The limits soar towards age 0, so their first stretch is left to run off the top.
    limits = [
        score
        for line in (outlook.inspect_above, outlook.maintain_above)
        for age, score in zip(outlook.chart_ages, line, strict=False)
        if 0.2 <= ages.share(age) <= 1 and math.isfinite(score)
    ]
    scores = Axis.around("Risk score (weighted sum of the signals)", _extent(story.slices, limits))
    summary = (
        "Each sample's risk score by age. The older the asset, the lower the score that calls for action."
    )
    chart = Chart("Decision chart", summary, ages, scores)
    top = [math.inf] * len(outlook.chart_ages)
    chart.band(
        "zone inspect",
        outlook.chart_ages,
        outlook.inspect_above,
        outlook.maintain_above or top,
        "Inspect zone",
    )
    chart.band(
        "zone maintain",
        outlook.chart_ages,
        outlook.maintain_above,
        top if outlook.maintain_above else [],
        "Maintain zone",
    )
    chart.line("edge inspect", zip(outlook.chart_ages, outlook.inspect_above, strict=False))
    chart.line("edge maintain", zip(outlook.chart_ages, outlook.maintain_above, strict=False))
    _draw_earlier(chart, story)
    chart.line("level", _levels(story.slices))
    _draw_readings(chart, story, story.slices, "")
    return chart


def signal_chart(story: Story, signal: str, slices: list[Slice]) -> Chart | None:
    """One of several signals, as measured."""
    if not slices:
        return None
    ages = Axis.around(story.age_title, [slices[0].age, slices[-1].age], ticks=3)
    unit = story.monitor.signal_unit
    chart = Chart(
        signal, f"{signal} by age.", ages, Axis.around(_titled(signal, unit), _extent(slices), ticks=3)
    )
    chart.line("earlier", [(each.age, (each.low + each.high) / 2) for each in slices if not each.set_aside])
    _draw_readings(chart, story, slices, unit)
    chart.legend.clear()
    return chart


def failure_chart(story: Story) -> Chart | None:
    now = story.assessment
    points = _from_now(story, story.outlook.failure_chance)
    if not now or len(points) < 2:
        return None
    summary = "Failure is unlikely on the present trend."
    if now.rul_p05 is not None:
        summary = f"5% within {story.age(now.rul_p05)}"
        summary += "." if now.rul_p50 is None else f", and 50% within {story.age(now.rul_p50)}."
    waits = [wait for wait, _ in points]
    chart = Chart("Chance of failure", summary, _waits(story, waits), Axis("Chance (%)", 0, 100, 25))
    percents = [100 * chance for _, chance in points]
    chart.band("fan", waits, percents, [0] * len(waits))
    chart.line("level", zip(waits, percents, strict=True))
    for wait, percent in zip(waits, percents, strict=True):
        chart.readout(wait, percent, f"{percent:.0f}% within {story.age(wait)}")
    return chart


def cost_chart(story: Story) -> Chart | None:
    now = story.assessment
    points = [(wait, cost) for wait, cost in _from_now(story, story.outlook.cost_rate) if cost > 0]
    if not now or now.replace_in is None or now.cost_rate is None or len(points) < 2:
        return None
    unit = story.monitor.unit
    # Replacing a new part costs without bound, which would flatten the valley that matters.
    highest = min(max(cost for _, cost in points), 4 * now.cost_rate)
    when = f"in {story.age(now.replace_in)}" if now.replace_in else "now"
    chart = Chart(
        "Cost of waiting",
        f"Cheapest to replace {when}. Sooner wastes life; later risks a failure.",
        _waits(story, [wait for wait, _ in points]),
        Axis.around(f"Expected cost (per {unit})", [0, highest], ticks=4),
    )
    chart.line("level", points)
    chart.mark("now", now.replace_in, "Cheapest")
    chart.strokes("best", [(now.replace_in, now.cost_rate, now.cost_rate)])
    for wait, cost in points:
        chart.readout(wait, cost, f"{number(cost)} per {unit}\nif replaced in {story.age(wait)}")
    return chart


def _from_now(story: Story, values: Sequence[float]) -> list[tuple[float, float]]:
    ages = story.outlook.ages
    return [(age - ages[0], value) for age, value in zip(ages, values, strict=False) if math.isfinite(value)]


def _waits(story: Story, waits: Sequence[float]) -> Axis:
    axis = Axis.around(f"Further use ({story.monitor.unit})", [0, waits[-1]])
    return replace(axis, high=waits[-1]) if waits[-1] > 0 else axis


def _titled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
