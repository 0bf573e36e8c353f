"""Assessments and alerts on MQTT, over a connection of their own, so they never wait behind the intake."""

import math
import sqlite3
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from msgspec import json
from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from edge_agent.outputs.base import DeliveryError, Output, Round
from edge_agent.outputs.text import percent_encode
from edge_agent.records import Alert, Changes, Outgoing, Reject
from edge_agent.store.outbox import Outbox

# Gives a connected client for a role, with no thread of its own. Raises OSError, with a sentence for staff.
Dial = Callable[[str], Client]

NAME = "mqtt"
IN_FLIGHT = 100
ANSWER_WITHIN = 20.0
# Assessments share the intake's CPU. After each window of them the output rests, and those that wait
# meanwhile are replaced by later ones. Alerts never rest.
REST = 0.1


def topic_level(name: str) -> str:
    """
    >>> topic_level("line 2/pump #7")
    'line 2%2Fpump %237'
    """
    return percent_encode(name, "%/+#")


class MqttOutput(Output):
    name = NAME
    tell_staff_after = math.inf  # the intake already tells of an absent broker
    longest_pause = 10.0

    def __init__(self, prefix: str, gateway: str, path: Path, dial: Dial) -> None:
        self.address = f"{prefix}/#"
        self._prefix, self._gateway = prefix, gateway
        self._dial = dial
        self._client: Client | None = None
        self._answers: dict[int, ReasonCode] = {}
        self._alerts = Outbox(path, f"{NAME}/alerts")
        self._assessments = Outbox(path, f"{NAME}/assessments")
        self.outboxes = (self._alerts, self._assessments)
        self._rested = 0.0

    @property
    def prompt_outbox(self) -> Outbox:
        return self._alerts

    def messages(self, changes: Changes, connection: sqlite3.Connection, now: float) -> Iterator[Outgoing]:
        for alert in changes.alerts:
            yield Outgoing(self._alerts.name, self._encode(alert))
        latest = {(each.asset, each.monitor): each for each in changes.assessments}
        gone = [key[1:] for key, state in changes.states.items() if state is None and key[0] == "track"]
        # An empty message makes the broker forget the retained one.
        for (asset, monitor), assessment in (latest | dict.fromkeys(gone)).items():
            payload = json.encode(assessment.to_dict()) if assessment else b""
            yield Outgoing(self._assessments.name, payload, f"{topic_level(asset)}/{monitor}/assessment")

    def announce(self, alert: Alert) -> None:
        self._alerts.hold(self._encode(alert))

    def deliver(self, hurry: bool) -> Round:
        if self._client and self._client.loop(0):  # keeps an idle connection alive, or finds it broken
            self.close()
        if alerts := self._alerts.waiting(IN_FLIGHT):
            topic = f"{self._prefix}/alerts"
            if refused := self._publish([(topic, each.payload) for each in alerts], retain=False):
                raise DeliveryError(refused[0].reason, fault=True)
            self._alerts.delivered(alerts)
            return Round(sent=True)
        if not hurry and (rest := self._rested - time.monotonic()) > 0:
            return Round(again_in=rest)
        if not (batch := self._assessments.waiting(IN_FLIGHT)):
            return Round()
        # One that is refused is set aside, since the broker may allow the topics of other assets.
        refused = self._publish([(f"{self._prefix}/{each.key}", each.payload) for each in batch], retain=True)
        self._assessments.delivered(batch, rejects=refused)
        self._rested = time.monotonic() + REST
        return Round(sent=True, refused=refused)

    def close(self) -> None:
        if client := self._client:
            self._client = None
            client.disconnect()
            if connection := client.socket():  # still open where the link hangs
                connection.close()

    def _encode(self, alert: Alert) -> bytes:
        return json.encode(alert.to_dict() | {"gateway": self._gateway})

    def _publish(self, messages: list[tuple[str, bytes]], *, retain: bool) -> tuple[Reject, ...]:
        """Returns once the broker has answered each one, with those that it refused."""
        client = self._connected()
        self._answers.clear()
        topics = {client.publish(topic, payload, 1, retain).mid: topic for topic, payload in messages}
        deadline = time.monotonic() + ANSWER_WITHIN
        while len(self._answers) < len(topics):
            if client.loop(1.0) or time.monotonic() > deadline:
                self.close()  # with the client go its unanswered messages: the outbox still has them
                raise DeliveryError("The connection to the broker broke, or it did not answer in time.")
        return tuple(
            Reject(time.time(), NAME, _refusal(topics[number], answer, self.address), topics[number])
            for number, answer in self._answers.items()
            if answer.is_failure
        )

    def _connected(self) -> Client:
        if not self._client:
            try:
                self._client = self._dial("results")
            except OSError as error:
                raise DeliveryError(str(error)) from None
            self._client.on_publish = self._answered
        return self._client

    def _answered(self, client: Client, userdata: object, number: int, answer: ReasonCode, _: object) -> None:
        self._answers[number] = answer


def _refusal(topic: str, answer: ReasonCode, topics: str) -> str:
    return f"The broker refused a message on {topic}: {answer}. Let the agent's login write to {topics}."
