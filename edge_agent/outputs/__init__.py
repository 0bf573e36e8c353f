"""InfluxDB, MQTT results and notifications. Each drains its own outbox in its own thread."""

from edge_agent.outputs.dispatch import Outputs
from edge_agent.outputs.probes import probe

__all__ = ["Outputs", "probe"]
