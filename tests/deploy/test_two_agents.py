"""Two agents split a plant by topic, and share one broker and one InfluxDB."""

import json
import time

import pytest

from tests.support import free_port, run_cli

HALLS = ("hall-1", "hall-2")


@pytest.fixture
def agents(mosquitto, mqtt_client, influxdb, start_agent, tmp_path):
    mqtt_client.subscribe("edge-agent/#")
    agents = {}
    for hall in HALLS:
        (tmp_path / f"{hall}.toml").write_text(f"""
            name = "{hall}"
            state_dir = "{hall}"
            assess_every = "0s"
            mqtt.url = "{mosquitto.url}"
            web.listen = "127.0.0.1:{free_port()}"
            influxdb = {{ url = "{influxdb.url}", database = "{influxdb.name}" }}

            [[source]]
            topic = "{hall}/{{asset}}/{{signal}}"
            asset = "{hall}.{{asset}}"

            [[monitor]]
            name = "wear"
            assets = "{hall}.*"
            signal = "vb_mm"
            limit = 0.6
            model = {{ drift = 0.03, diffusion = 0.01, noise = 0.01 }}
        """)
        agents[hall] = start_agent(tmp_path / f"{hall}.toml")
    for hall, agent in agents.items():
        agent.wait_until(lambda hall=hall: mqtt_client.payloads(f"edge-agent/gateways/{hall}"))
    return agents


def test_they_do_not_clash(agents, mqtt_client, influxdb, tmp_path, wait_until):
    start = round(time.time()) - 21 * 3600
    mqtt_client.publish_all(
        (f"{hall}/mill-3/vb_mm", {"value": 0.032 * step, "time": start + step * 3600})
        for step in range(21)
        for hall in HALLS
    )

    def alerts(**wanted):
        found = mqtt_client.records("edge-agent/alerts")
        return {(each["gateway"], each["asset"]) for each in found if each.items() >= wanted.items()}

    own = {(hall, f"{hall}.mill-3") for hall in HALLS}
    wait_until(lambda: alerts(action="failed") == own and influxdb.count() == 42)
    assert {(row["gateway"], row["asset"]) for row in influxdb.points("reading")} == own

    # Both hear every event, and only the asset's own agent acts on it.
    mqtt_client.publish("edge-agent/hall-1.mill-3/event", {"event": "replaced"})
    mqtt_client.publish("edge-agent/hall-2.mill-3/event", {"event": "inspected"})
    wait_until(lambda: influxdb.count("event", "event") >= 2 and alerts(state="cleared"))
    events = {(row["gateway"], row["asset"], row["event"]) for row in influxdb.points("event")}
    assert events >= {("hall-1", "hall-1.mill-3", "replaced"), ("hall-2", "hall-2.mill-3", "inspected")}
    assert {event[:2] for event in events} == alerts() == own

    assert agents["hall-1"].stop() == 0
    wait_until(lambda: mqtt_client.payloads("edge-agent/gateways/hall-1") == ["online", "offline"])
    assert mqtt_client.payloads("edge-agent/gateways/hall-2") == ["online"]
    for hall, life in zip(HALLS, (2, 1), strict=True):
        (status,) = json.loads(run_cli("status", "--config", tmp_path / f"{hall}.toml", "--json").stdout)
        assert (status["asset"], status["life"]) == (f"{hall}.mill-3", life)
        topic = f"edge-agent/{hall}.mill-3/wear/assessment"
        wait_until(lambda topic=topic, status=status: status in mqtt_client.records(topic))
