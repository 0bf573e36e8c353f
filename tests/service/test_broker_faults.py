import signal

import pytest
from paho.mqtt.publish import single

from edge_agent.demo.broker import embedded_broker
from tests.service.site import wear


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_a_broker_that_restarts_or_forgets_the_session(site, version):
    rows = wear(assets=5, readings=90)
    site.configure(mqtt={"version": version}).start()
    assert f"with MQTT {version}," in site.agent.log
    site.send(rows[:150])
    site.do_until(site.broker.restart, "Connected to")
    site.until(site.client.client.is_connected)
    site.send(rows[150:300])
    site.until_stored(300)

    site.broker.stop()
    (site.broker.folder / "mosquitto.db").unlink()
    site.do_until(site.broker.start, "Connected to")
    site.until(site.client.client.is_connected)
    site.send(rows[300:])
    site.until_stored(len(rows))
    assert site.status() == site.unbroken(rows)


def test_a_broker_that_is_absent_at_the_start(site):
    site.broker.stop()
    site.start(until="Can't reach the broker")
    site.until(lambda: "The dashboard is at" in site.agent.log)
    assert site.get("/healthz").status == 200
    site.do_until(site.broker.start, "Connected to")
    site.until(site.client.client.is_connected)
    site.send(wear(assets=1, readings=3))
    site.until_stored(3)


def test_a_broker_that_answers_mqtt_5_with_silence(site, running):
    port = running(embedded_broker())
    site.configure(mqtt={"url": f"mqtt://127.0.0.1:{port}"}).start()
    assert "with MQTT 3.1.1" in site.agent.log
    single("plant/mill/vb_mm", '{"value": 0.1, "age": 1}', qos=1, hostname="127.0.0.1", port=port)
    site.until_stored(1)


def test_a_link_that_hangs(site, start_proxy):
    proxy = start_proxy(site.broker.port)
    site.configure(mqtt={"url": f"mqtt://127.0.0.1:{proxy.port}", "keepalive": "1s"}).start()
    site.client.publish_all([("plant/pump/bare", "4.2")] * 100)
    site.do_until(proxy.hang, "Lost the broker")
    site.client.publish_all([("plant/pump/bare", "4.2")] * 100 + [("plant/pump/last", "1")])
    proxy.cut()
    proxy.restore()
    site.until(lambda: site.query("SELECT 1 FROM stream WHERE signal = 'last'"))
    assert site.stored() == 201


def test_what_queued_while_it_was_away_and_retained_values(site):
    site.client.subscribe("edge-agent/gateways/+")
    site.configure(mqtt={"version": "3.1.1"}).start()
    site.client.publish("plant/pump/bare", "4.2", retain=True)
    site.until_stored(1)
    site.agent.kill()
    site.client.publish_all([("plant/pump/bare", "4.2")] * 30)
    site.start()
    site.client.publish("plant/pump/last", "1")
    site.until(lambda: site.query("SELECT 1 FROM stream WHERE signal = 'last'"))
    assert site.stored() == 32
    site.until(lambda: site.client.payloads() == ["online", "offline", "online"])


def test_overlapping_sources_give_each_reading_once_and_a_removed_one_none(site):
    sources = [{"topic": "hall/+/{asset}/{signal}"}, {"topic": "+/mills/{asset}/{signal}"}]
    site.configure(source=sources).start()
    topics = ("hall/mills/a/flow", "hall/saws/b/flow", "yard/mills/c/rpm")
    site.client.publish_all([(topic, "1") for topic in topics])
    site.until(lambda: site.query("SELECT 1 FROM stream WHERE signal = 'rpm'"))
    assert site.stored() == 3

    site.configure(source=sources[:1])
    site.do_until(lambda: site.agent.send_signal(signal.SIGHUP), "Reloaded")
    site.until(
        lambda: b"mill" not in site.query("SELECT value FROM setting WHERE name = 'subscriptions'")[0][0]
    )
    site.client.publish_all([("yard/mills/c/rpm", "1"), ("hall/mills/a/flow", "1")])
    site.until_stored(4)
    assert not site.query("SELECT * FROM reject")


def test_bad_messages_are_kept_with_a_reason_and_the_next_is_taken(site):
    bad = [b"???", b"", b"\xff\xfe", b'{"value": NaN}', b"1e999", b"[" * 100_000, b"7" * 5_000_000]
    site.start()
    site.client.publish_all([("plant/mill/vb_mm", payload) for payload in bad])
    site.client.publish("edge-agent/mill/event", {"event": "exploded"})
    site.client.publish("plant/mill/vb_mm", {"value": 0.1, "age": 1})
    site.until_stored(1)
    rejects = site.query("SELECT payload, reason FROM reject ORDER BY id")
    assert len(rejects) == len(bad) + 1
    assert rejects[0][0] == "???"
    assert all(reason for _, reason in rejects)
