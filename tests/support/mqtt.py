"""An MQTT client that plays the plant's devices, or listens to the agent."""

import json

from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5, topic_matches_sub

from tests.support.processes import PATIENCE, wait_until


class MqttClient:
    """`messages` holds paho's messages as they came. `client` is paho's own."""

    def __init__(self, port, username=None, password=None):
        self.port = port
        self.messages = []
        self._subscribed = set()
        self.client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
        self.client.reconnect_delay_set(0.05, 0.5)
        self.client.on_message = lambda client, userdata, message: self.messages.append(message)
        self.client.on_subscribe = lambda client, userdata, mid, codes, properties: self._subscribed.add(mid)
        if username:
            self.client.username_pw_set(username, password)

    def __enter__(self):
        self.client.connect("127.0.0.1", self.port)
        self.client.loop_start()
        wait_until(self.client.is_connected)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def subscribe(self, topic):
        """Returns once the broker has answered."""
        _, mid = self.client.subscribe(topic, qos=1)
        wait_until(lambda: mid in self._subscribed)
        return self

    def publish(self, topic, payload, *, retain=False):
        """At QoS 1; returns once the broker has it. What is not text or bytes is sent as JSON."""
        self.publish_all([(topic, payload)], retain=retain)

    def publish_all(self, messages, *, retain=False):
        """The same for many (topic, payload), in order."""
        receipts = [
            self.client.publish(topic, data if isinstance(data, str | bytes) else json.dumps(data), 1, retain)
            for topic, data in messages
        ]
        for receipt in receipts:
            receipt.wait_for_publish(PATIENCE)
            assert receipt.is_published()

    def payloads(self, topic="#"):
        """The text of the messages so far that match a filter."""
        return [each.payload.decode() for each in self.messages if topic_matches_sub(topic, each.topic)]

    def records(self, topic="#"):
        """The same, read as JSON."""
        return [json.loads(payload) for payload in self.payloads(topic)]
