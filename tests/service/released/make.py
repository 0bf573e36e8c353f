"""Keeps a state made by this version, for later ones to open. Run it once for each release:

python -m tests.service.released.make VERSION
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import tomli_w

from edge_agent.config import load_config
from edge_agent.service.activity import Activity
from edge_agent.service.batch import Message
from edge_agent.service.pipeline import Pipeline
from edge_agent.service.wiring import build_outputs
from edge_agent.store import Store
from edge_agent.store.backup import backup
from tests.service.site import WEAR, messages, wear

BEGAN = 1_772_352_000
MONITORS = [
    WEAR | {"assets": "mill-*"},
    {"name": "bearing", "assets": "pump-*", "signal": "vb_mm", "unit": "runs", "limit": 0.6},
]


def plant():
    """Simulated: a given model and a learning one, an ended life, alerts and an unmonitored signal."""
    mills = wear(assets=2, readings=14, drift=0.04)
    pump = [("pump-1", age, value) for _, age, value in wear(assets=1, readings=60, drift=0.005)]
    return [
        *messages(mills + pump),
        ("edge-agent/mill-0/event", {"event": "replaced"}),
        *messages(wear(assets=1, readings=3, drift=0.04)),
        ("plant/pump-1/flow", 4.2),
    ]


def make(folder):
    folder.mkdir(exist_ok=True)
    settings = {
        "assess_every": 0,
        "alerts": {"on_delay": 0},
        "influxdb": {"database": "plant"},
        "monitor": MONITORS,
    }
    (folder / "agent.toml").write_text(tomli_w.dumps(settings))
    with tempfile.TemporaryDirectory() as scratch:
        config = load_config(shutil.copy(folder / "agent.toml", scratch))
        with Store(config.state_dir) as store:
            pipeline = Pipeline(config, store, Activity(), publish=None)
            for number, (topic, payload) in enumerate(plant(), 1):
                pipeline.take(
                    Message(topic, json.dumps(payload).encode(), BEGAN + 60 * number, packet_id=number)
                )
            pipeline.commit(build_outputs(config), BEGAN + 86_400)
            backup(config.state_dir, folder / "state.db", config.name)


if __name__ == "__main__":
    make(Path(__file__).with_name(sys.argv[1]))
