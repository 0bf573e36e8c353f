import getpass
import shutil
import subprocess

import pytest

from tests.deploy.shipped import DEPLOY, moved
from tests.support import free_port, require
from tests.support.processes import Process, is_listening


@pytest.fixture
def secrets(tmp_path):
    """What make-secrets.sh writes to .env."""
    subprocess.run(["sh", shutil.copy(DEPLOY / "docker/make-secrets.sh", tmp_path)], check=True)
    return dict(line.split("=") for line in (tmp_path / ".env").read_text().splitlines())


@pytest.fixture
def shipped_broker(running, tmp_path, secrets):
    """Mosquitto with the shipped settings and access list, started by the script of its container."""
    port, user = free_port(), getpass.getuser()
    shipped, settings, data = tmp_path / "shipped", tmp_path / "etc", tmp_path / "data"
    shutil.copytree(DEPLOY / "mosquitto", shipped)
    data.mkdir()
    places = {"listener 1883": f"user {user}\nlistener {port} 127.0.0.1", "/etc/mosquitto": settings}
    (shipped / "edge-agent.conf").write_text(moved("mosquitto/edge-agent.conf", places))
    places = {"/mosquitto/shipped": shipped, "/mosquitto/data": data, "/etc/mosquitto": settings}
    places |= {"-R mosquitto:": f"-R {user}:", "exec mosquitto": f"exec {require('mosquitto')}"}
    script = moved("docker/start-mosquitto.sh", places)
    broker = running(Process(["sh", "-c", script], tmp_path / "broker.log", secrets))
    broker.port = port
    broker.wait_until(lambda: is_listening(port))
    return broker
