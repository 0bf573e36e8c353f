"""Makes the stored files of a new format: python -m tests.stored.make tests/stored/format-N

A simulated plant's history goes through the commands, with no agent running, so the outboxes stay full.
Never run it again for a format that has been released.
"""

import csv
import json
import sys
import tomllib
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

import tomli_w

from edge_agent.demo.plant import Plant
from tests.support import run_cli

END = 1772352000.0
ADDRESSES = {
    "MQTT_URL": "mqtt://unused.invalid",
    "INFLUXDB_URL": "http://unused.invalid",
    "NOTIFY_URL": "json://unused.invalid",
}
ENVIRONMENT = ADDRESSES | {"WEB": "127.0.0.1:0", "DATABASE": "plant"}
PHASED = {
    "name": "phases",
    "assets": "coupling-1",
    "signal": "velocity_rms",
    "unit": "d",
    "limit": 7.1,
    "model": {
        "kind": "phased",
        "noise": 0.07,
        "phase": [
            {"drift": 0, "diffusion": 0.001, "until": {"mean": 80, "sd": 10}},
            {"drift": {"mean": 0.07, "sd": 0.02}, "diffusion": 0.02},
        ],
    },
}


def write_history(path):
    with path.open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(("asset", "time", "age", "signal", "value", "event"))
        for topic, payload in Plant().history(END):
            asset, content = topic.split("/")[1], json.loads(payload)
            if asset[-1] == "3":
                continue
            if isinstance(content, dict):
                table.writerow((asset, content["time"], "", "", "", content["event"]))
                continue
            for row in content:
                time, age = row.pop("time"), row.pop("age")
                table.writerows((asset, time, age, signal, value, "") for signal, value in row.items())


def main(folder):
    folder.mkdir()
    config, fitted = folder / "agent.toml", folder / "fitted.toml"
    settings = tomllib.loads(files("edge_agent.demo").joinpath("plant.toml").read_text())
    settings["monitor"].append(PHASED)
    settings |= {
        "assess_every": "30d",
        "include": [fitted.name],
        "mqtt": {"url": "${MQTT_URL}"},
        "web": {"listen": "${WEB}"},
        "influxdb": {"url": "${INFLUXDB_URL}", "database": "${DATABASE}"},
        "notify": [{"url": "${NOTIFY_URL}"}],
    }
    config.write_text(tomli_w.dumps(settings))

    def command(*arguments):
        return run_cli(*arguments, "--config", config, env=ENVIRONMENT).stdout

    with TemporaryDirectory() as scratch:
        history, like = Path(scratch, "history.csv"), Path(scratch, "like.toml")
        write_history(history)
        monitor = {"name": "fitted", "assets": "mill-1", "signal": "flank_wear", "limit": 0.45, "learn": True}
        like.write_text(tomli_w.dumps({"monitor": [monitor]}))
        run_cli("fit", history.name, "--like", like.name, "--out", fitted.absolute(), cwd=scratch)
        text = history.read_text().replace(",event\n", ",event,monitor\n").replace("ed\n", "ed,*\n")
        history.write_text(text)
        command("import", history)
    alerts = [line.split()[0] for line in command("status").splitlines() if "simulated-plant-" in line]
    command("ack", alerts[0], "--note", "Part ordered")
    command("record", "mill-2", "retired", "--time", "2026-03-01T09:00:00Z")
    (folder / "status.json").write_text(json.dumps(json.loads(command("status", "--json")), indent=1) + "\n")
    for path in (folder / "state").iterdir():
        if path.name != "state.db":
            assert not path.name.endswith("-wal") or not path.stat().st_size
            path.unlink()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
