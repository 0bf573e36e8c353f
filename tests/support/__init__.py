"""Real servers and processes for tests, all on loopback. conftest.py offers them as fixtures."""

from tests.support.commands import AgentProcess, run_cli
from tests.support.mqtt import MqttClient
from tests.support.processes import free_port, require, wait_until
from tests.support.proxy import Proxy
from tests.support.receivers import MailServer, Webhook
from tests.support.servers import Database, InfluxDb, Mosquitto, VictoriaMetrics

__all__ = [
    "AgentProcess",
    "Database",
    "InfluxDb",
    "MailServer",
    "Mosquitto",
    "MqttClient",
    "Proxy",
    "VictoriaMetrics",
    "Webhook",
    "free_port",
    "require",
    "run_cli",
    "wait_until",
]
