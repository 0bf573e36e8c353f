"""A line of the work list as a job: what to do, by when and why. Pages, CSV and calendar tell it alike."""

from msgspec import Struct

from edge_agent.records import SEVERITY, Alert, Assessment
from edge_agent.store.views import Item, Status


class Job(Struct, kw_only=True):
    status: Status
    action: Status  # as `status`, but what a shelved job still asks for
    asset: str | None
    monitor: str | None
    reason: str
    due: float | None  # of the action; with no action, of whatever comes next
    assessment: Assessment | None
    alert: Alert | None


def job_of(item: Item) -> Job:
    assessment, alert = item.assessment, item.alert
    action: Status
    if assessment and (alert is None or SEVERITY[assessment.action] >= SEVERITY[alert.action]):
        action, reason, due = assessment.action, assessment.reason, _due(assessment, alert)
    else:
        assert alert
        action = alert.action if alert.kind == "wear" else alert.kind
        reason, due = alert.reason, alert.due or alert.raised
    return Job(
        status=item.status,
        action="retired" if item.status == "retired" else action,
        asset=item.asset,
        monitor=item.monitor,
        reason=reason,
        due=due,
        assessment=assessment,
        alert=alert,
    )


def _due(assessment: Assessment, alert: Alert | None) -> float | None:
    at_once = (alert and alert.raised) or assessment.time
    if assessment.action in ("maintain", "failed"):
        return at_once
    if assessment.action == "replace":
        return assessment.replace_due or at_once
    dates = [date for date in (assessment.replace_due, assessment.inspect_due) if date is not None]
    return min(dates, default=None if assessment.action == "continue" else at_once)
