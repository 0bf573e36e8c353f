import json
from datetime import date, timedelta

import pytest


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "agent.toml"
    path.write_text('timezone = "UTC"\n[[monitor]]\nname = "oil"\nsignal = "fe"\nlimit = 100\n')
    return path


def test_decode(config, run_cli):
    payload = '[{"value": 0.31, "age": 12, "time": "2025-10-09 08:53:20"}, {"value": 1, "time": 41}, "x"]'
    done = run_cli("decode", "--config", config, "--json", "plant/m/vb", payload)
    assert list(map(json.loads, done.stdout.splitlines())) == [
        {"asset": "m", "signal": "vb", "value": 0.31, "time": "2025-10-09T08:53:20Z", "age": 12},
        {"asset": "m", "signal": "vb", "value": 1, "time": None, "age": None},
    ]
    assert "'x' is not a number" in done.stderr
    assert "not a believable time" in done.stderr
    assert "-12.345678" in run_cli("decode", "--config", config, "plant/m/vb", "-12.345678").stdout
    assert "not a number" in run_cli("decode", "--config", config, "plant/m/vb", "???", status=2).stderr


@pytest.mark.parametrize("agent_runs", [False, True])
def test_import_counts_each_sample_once(config, run_cli, request, agent_runs):
    if agent_runs:
        port, client = request.getfixturevalue("mosquitto").port, request.getfixturevalue("mqtt_client")
        listen = f'web.listen = "127.0.0.1:{request.getfixturevalue("free_port")()}"\n'
        config.write_text(f'mqtt.url = "mqtt://127.0.0.1:{port}"\n{listen}{config.read_text()}')
        client.subscribe("edge-agent/gateways/+")
        request.getfixturevalue("start_agent")(config)
        request.getfixturevalue("wait_until")(client.payloads)
    sheet = config.with_name("lab.csv")
    sheet.write_text(
        "Oil report\nUnit No;Sampled;Fe (ppm);Event\nE7;01.02.2025;<1;\nE7;01.03.2025;9,5;replaced\n"
        "E7;01.04.2025;2;\nE7;01.05.2025;4;\n"
    )
    for _ in range(2):
        done = run_cli("import", sheet, "--config", config, "--json")
        assert json.loads(done.stdout) == {"readings": 4, "events": 1, "assets": 1}
        assert ("not running" in done.stderr) != agent_runs
    [latest] = json.loads(run_cli("status", "--config", config, "--json").stdout)
    assert (latest["asset"], latest["life"], latest["readings"]) == ("E7", 2, 2)
    assert latest["time"] == "2025-05-01T00:00:00Z"


def test_import_sends_nothing_of_a_sheet_dated_in_the_future(config, run_cli):
    sheet = config.with_name("lab.csv")
    next_month = date.today() + timedelta(days=30)
    sheet.write_text(f"asset,date,fe\nE7,2025-01-01,1\nE7,{next_month},2\n")
    assert "in the future" in run_cli("import", sheet, "--config", config, status=2).stderr
    assert not config.with_name("state").exists()
