import time
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from prometheus_client.parser import text_string_to_metric_families

from edge_agent.health import Link
from edge_agent.records import Event
from edge_agent.store import inbox


def test_assessments_are_the_published_records_worst_first(plant):
    plant.wear("a", "continue")
    plant.wear("b", "replace")
    expected = [plant.engine.assessment(asset, "flank-wear").to_dict() for asset in "ba"]
    assert plant.get("/api/assessments").json() == expected
    assert plant.get("/api/assessments", show="todo").json() == expected[:1]
    assert plant.get("/api/assessments", monitor="oil").json() == []


def test_alerts_are_the_open_ones_unless_others_are_asked_for(plant):
    plant.wear("a", "replace")
    plant.wear("b", "replace")
    plant.execute(Event("a", "replaced"))

    def assets(**query):
        return [alert["asset"] for alert in plant.get("/api/alerts", **query).json()]

    assert (assets(), assets(state="cleared"), assets(state="all")) == (["b"], ["a"], ["a", "b"])


@pytest.mark.parametrize(
    "address",
    ["/api/alerts?state=new", "/api/assessments?show=x", "/?page=0", "/?page=²", f"/?q={'a' * 201}"],
)
def test_a_bad_query_is_explained(plant, address):
    response = plant.get(address.replace("²", "%C2%B2"))
    assert response.status == 400 and response.json()["error"]


@pytest.mark.parametrize(
    ("path", "body", "word"),
    [
        ("/api/events", b"", "JSON"),
        ("/api/events", b'{"asset": "\xff", "event": "failed"}', "JSON"),
        ("/api/events", b"[" * 50_000, "JSON"),
        ("/api/events", b'{"asset": "a", "event": "broke"}', "replaced"),
        ("/api/events", b'{"asset": "a", "event": "failed", "when": 1}', "when"),
        ("/api/events", b'{"asset": "a", "event": "failed", "time": "0001-01-01T00:00:00"}', "year"),
        ("/api/events", b'{"asset": "a", "event": "failed", "note": "%s"}' % (b"n" * 501), "note"),
        ("/api/events", b'{"asset": "nobody", "event": "failed"}', "nobody"),
        ("/api/readings", b'{"asset": "a", "values": {"vb": 1e999}}', "values"),
        ("/api/readings", b'{"asset": "a", "values": {}}', "values"),
        ("/api/shelve", b'{"id": "1", "for": "soon"}', "8h"),
        ("/api/ack", b'{"id": "no-such"}', "no-such"),
        ("/api/undo", b'{"asset": "nobody", "monitor": "flank-wear"}', "nobody"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_command_is_refused_with_its_reason(live, path, body, word):
    response = live.post(path, body=body)
    assert response.status == 400
    assert word in response.json()["error"]


def test_a_time_with_no_offset_is_the_plants(live):
    live.wear("mill-late", "replace")
    then = datetime.now(ZoneInfo("Asia/Tokyo")) - timedelta(hours=3, minutes=30)
    body = {"asset": "mill-late", "event": "replaced", "time": f"{then:%Y-%m-%dT%H:%M:%S}"}
    assert live.post("/api/events", body).json() == {"status": "done"}
    assessment = live.assessment("mill-late")
    assert (assessment["life"], assessment["readings"]) == (2, 4)


def test_a_command_that_the_agent_has_not_reached_waits_in_the_inbox(plant, monkeypatch):
    monkeypatch.setattr(inbox.ask, "__defaults__", (None, 0.0))
    response = plant.post("/api/events", {"asset": "a", "event": "inspected", "note": "fine"})
    assert (response.status, response.json()) == (202, {"status": "waiting"})
    assert [command for *_, command in inbox.waiting(plant.store.transaction)] == [
        Event("a", "inspected", note="fine")
    ]


@pytest.mark.parametrize("part", ["intake_problem", "store_problem"])
def test_healthz_fails_when_intake_or_the_store_has_stopped(plant, part):
    plant.health.broker.working = False
    assert plant.get("/healthz").status == 200
    setattr(plant.health, part, "It has stopped.")
    assert plant.get("/healthz").status == 503
    assert "It has stopped." in plant.text("/")


def test_metrics_parse_and_count(plant):
    plant.wear("a", "replace")
    plant.health.counters.readings = 55
    plant.health.outputs = [Link(name='mail "ops"', working=False, backlog=7, since=time.time())]
    samples = {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(plant.text("/metrics"))
        for sample in family.samples
    }
    assert samples["edge_agent_readings_total",] == 55
    assert samples["edge_agent_broker_up",] == 1
    assert samples["edge_agent_output_up", 'mail "ops"'] == 0
    assert samples["edge_agent_output_backlog", 'mail "ops"'] == 7
    assert samples["edge_agent_work_list", "replace"] == 1


def test_a_state_file_that_cannot_be_read_is_a_plain_error(plant):
    plant.store.connection.execute("DROP TABLE assessment")
    plant.store.commit()
    assert {plant.get(path).status for path in ("/", "/api/assessments", "/work-list.csv")} == {503}
