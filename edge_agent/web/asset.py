"""The page of one asset under one monitor."""

import logging
import time

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from edge_agent.config import Monitor
from edge_agent.records import Alert, Assessment, Entry, Life, Outlook, Use
from edge_agent.store.views import Selection, Views
from edge_agent.web import plots
from edge_agent.web.commands import MAX_NOTE
from edge_agent.web.jobs import job_of
from edge_agent.web.rendering import render
from edge_agent.web.site import Site, number_in, site_of
from edge_agent.web.wording import Clock

log = logging.getLogger(__name__)

_SLICES = 400
_LIVES_LISTED = 12
_LIVES_DRAWN = 4
_LOG_LENGTH = 20
_ENDINGS = ("replaced", "failed", "retired")
_REMARKS = {
    Use.SET_ASIDE: "Set aside as wild",
    Use.LATE: "Came late",
    Use.FAULTY: "Sensor fault",
    Use.STOPPED: "Machine stopped",
}


def page(request: Request) -> Response:
    site, name = site_of(request), request.query_params.get("name", "")
    with site.views() as views:
        jobs = [job_of(item) for item in views.work(Selection(asset=name))] if name else []
        worst_by_monitor = {job.monitor: job for job in reversed(jobs) if site.monitor(job.monitor)}
        worst = next((job.monitor for job in jobs if job.monitor in worst_by_monitor), None)
        monitor = site.monitor(request.query_params.get("monitor") or worst)
        if monitor is None or monitor.name not in worst_by_monitor:
            raise HTTPException(404, f"No monitor has readings of an asset named “{name[:200]}” here.")
        jobs = [job for job in jobs if job.monitor in (monitor.name, None)]
        assessment = next((job.assessment for job in jobs if job.assessment), None)
        latest = views.lives(name, monitor.name, _LIVES_LISTED, last=10**9) or [_first_life(name, monitor)]
        shown = number_in(request, "life") or latest[0].number
        lives = latest if shown == latest[0].number else views.lives(name, monitor.name, _LIVES_LISTED, shown)
        if not lives or lives[0].number != shown:
            raise HTTPException(404, f"{name} has no life {shown} on record.")
        current = assessment if assessment and assessment.life == shown and not lives[0].outcome else None
        story = _story(site, views, monitor, lives, current)
        signals = monitor.signals if len(monitor.signals) > 1 else ()
        signal_charts = [
            plots.signal_chart(story, each, views.history(lives[0], 60, each)) for each in signals
        ]
        alerts = views.alerts(Selection(asset=name, monitor=monitor.name), ["cleared"], _LOG_LENGTH)
        return render(
            request,
            "asset.html",
            name=name,
            monitor=monitor,
            tabs=sorted(worst_by_monitor.values(), key=lambda job: job.monitor or ""),
            jobs=jobs,
            assessment=assessment,
            life=lives[0],
            past=shown != latest[0].number,
            lives=lives if lives[0] not in latest else latest,
            undoable=_undoable(story.entries, latest[0]),
            condition=plots.condition_chart(story),
            outlooks=[chart for chart in (plots.failure_chart(story), plots.cost_chart(story)) if chart],
            signal_charts=[chart for chart in signal_charts if chart],
            log=_log(story.entries, list(alerts)),
            readings=views.latest(name, monitor.name, max(1, 6 // max(1, len(monitor.inputs)))),
            remarks=_REMARKS,
            max_note=MAX_NOTE,
        )


def _first_life(asset: str, monitor: Monitor) -> Life:
    return Life(asset=asset, monitor=monitor.name, number=1)


def _story(
    site: Site, views: Views, monitor: Monitor, lives: list[Life], current: Assessment | None
) -> plots.Story:
    life = lives[0]
    outlook = _outlook(site, views, life)
    if current is None:
        outlook = Outlook(
            zones=outlook.zones,
            chart_ages=outlook.chart_ages,
            inspect_above=outlook.inspect_above,
            maintain_above=outlook.maintain_above,
        )
    if monitor.limit:
        outlook.zones.setdefault("limit", monitor.limit.mean)
    return plots.Story(
        monitor=monitor,
        life=life,
        slices=views.history(life, _SLICES),
        earlier=[views.history(earlier, _SLICES // 4) for earlier in lives[1 : 1 + _LIVES_DRAWN]],
        entries=views.entries(life.asset, monitor.name, 500),
        assessment=current,
        outlook=outlook,
        clock=Clock(time.time(), site.zone),
    )


def _outlook(site: Site, views: Views, life: Life) -> Outlook:
    track = views.track(life.asset, life.monitor)
    try:
        return (track and site.outlook(life.monitor, track)) or Outlook()
    except Exception:
        # The history and the buttons are most needed when a model is in trouble.
        log.exception("No forecast can be drawn for %r under %r", life.asset, life.monitor)
        return Outlook()


def _undoable(entries: list[Entry], present: Life) -> Entry | None:
    """The latest event that ended a life, unless another life has ended since."""
    ending = next((entry for entry in entries if entry.event.event in _ENDINGS), None)
    return ending if ending and ending.life >= present.number - 1 else None


def _log(entries: list[Entry], alerts: list[Alert]) -> list[tuple[float | None, Entry | None, Alert | None]]:
    """Work done and past alerts, latest first."""
    lines: list[tuple[float | None, Entry | None, Alert | None]] = [(e.event.time, e, None) for e in entries]
    lines += [(alert.time, None, alert) for alert in alerts]
    return sorted(lines, key=lambda line: -(line[0] or 0))[:_LOG_LENGTH]
