"""What plants really send, through a real broker and a running agent."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

NAMES = ["pump 7", "Fräse", "泵-7", "a,b=c", 'the "big" one\'s', "line/2", "c++", "#3", "50%2F"]
AUTUMN = 1761440400  # Berlin's clocks go back


def test_odd_names_rubbish_and_a_clock_change(
    tmp_path, mosquitto, mqtt_client, influxdb, start_agent, run_cli, wait_until, free_port
):
    config = tmp_path / "agent.toml"
    config.write_text(
        f'assess_every = "0s"\nmqtt.url = "mqtt://127.0.0.1:{mosquitto.port}"\n'
        f'web.listen = "127.0.0.1:{free_port()}"\n'
        f'influxdb = {{ url = "{influxdb.url}", database = "{influxdb.name}" }}\n'
        '[[source]]\ntopic = "data"\ntimezone = "Europe/Berlin"\n'
        '[[monitor]]\nname = "bearing"\nsignal = "vib"\nlimit = 7.1\n'
    )
    mqtt_client.subscribe("edge-agent/#")
    start_agent(config)
    wait_until(lambda: "online" in mqtt_client.payloads("edge-agent/gateways/+"))

    rubbish = [b"???", b"", b"\xff\xfe", b'{"asset": "x", "vib": NaN}', b"1e999", {"asset": "a\\", "vib": 1}]
    times = range(AUTUMN - 7200, AUTUMN + 7200, 1200)
    local = [f"{datetime.fromtimestamp(time, ZoneInfo('Europe/Berlin')):%F %T}" for time in times]
    payloads = [
        *rubbish,
        *({"asset": "clock", "time": text, "vib": 1 + at % 2 / 100} for at, text in enumerate(local)),
        *({"asset": name, "vib": 1} for name in NAMES),
    ]
    mqtt_client.publish_all(("data", payload) for payload in payloads)

    def assessed():
        return {each["asset"]: each for each in mqtt_client.records("edge-agent/+/bearing/assessment")}

    wait_until(lambda: assessed().keys() == {"clock", *NAMES})
    assert assessed()["clock"]["readings"] == len(times)
    wait_until(
        lambda: {point["asset"] for point in influxdb.query("SELECT * FROM reading")} == {"clock", *NAMES}
    )

    for topic in {each.topic for each in mqtt_client.messages if each.topic.endswith("/assessment")}:
        mqtt_client.publish(topic.replace("bearing/assessment", "event"), "maintained")
    wait_until(lambda: all(each["maintenances"] == 1 for each in assessed().values()))
    status = json.loads(run_cli("status", "--config", config, "--json").stdout)
    assert sorted(each["asset"] for each in status) == sorted(["clock", *NAMES])
