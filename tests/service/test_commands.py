"""check, record, ack and shelve."""

import json

from tests.service.site import wear

WORN = [("worn", age, 0.5 + age / 20) for age in range(1, 7)]


def test_staff_commands_reach_a_running_agent_and_a_stopped_one(site, run_cli, webhook):
    def command(*arguments, status=0):
        return run_cli(*arguments, "--config", site.file, status=status)

    def state():
        return site.alerts("wear")[0]["state"]

    site.configure(notify=[{"url": webhook.notify_url}]).start().send(WORN)
    site.until_stored(len(WORN))
    (alert,) = site.until(lambda: site.alerts("wear"))
    command("ack", alert["id"], "--note", "on my way")
    assert state() == "acknowledged"
    assert "nonsense" in command("ack", "nonsense", status=2).stderr
    assert "Did you mean 'replaced'" in command("record", "worn", "replacd", status=2).stderr
    assert "--for" in command("shelve", alert["id"], "--for", "soon", status=2).stderr
    assert site.agent.stop() == 0

    assert "not running" in command("shelve", alert["id"], "--for", "8h").stderr
    assert state() == "shelved"
    assert "wheel" in command("record", "worn", "replaced", "--monitor", "wheel", status=2).stderr
    assert json.loads(command("record", "worn", "replaced", "--json").stdout)["agent_running"] is False
    assert (state(), site.status()["worn"]["life"]) == ("cleared", 2)
    site.client.subscribe("edge-agent/alerts")
    site.start().until(lambda: "cleared" in [each["state"] for each in site.client.records()])


def test_check_tries_each_part_and_leaves_the_agent_alone(site, run_cli, influxdb, webhook):
    site.configure(
        influxdb={"url": influxdb.url, "database": influxdb.name}, notify=[{"url": webhook.notify_url}]
    )
    assert "not tried" in run_cli("check", "--config", site.file).stdout
    assert not webhook.requests
    assert not site.state.exists()

    site.start()
    report = json.loads(run_cli("check", "--config", site.file, "--notify", "--json").stdout)
    assert [each["ok"] for each in report["checks"]] == [True] * 5
    assert len(webhook.messages) == 1
    site.send(wear(assets=1, readings=2))
    site.until_stored(2)
    assert "Lost the broker" not in site.agent.log

    site.broker.stop()
    failed = run_cli("check", "--config", site.configure(influxdb={"database": "absent"}).file, status=1)
    assert failed.stdout.count("FAILED") == 2
    assert "Can't reach the broker" in failed.stderr
    assert "mqtt.url" in run_cli("check", "--config", site.configure(mqtt={"url": "?"}).file, status=2).stderr
