"""The whole live path, beside a bare paho subscriber on the same Mosquitto. It needs Linux.

    python -m benchmarks.live [--scale 0.1] [drain latency memory assets idle disk]

The agent is a real `edge-agent run` with its defaults: durable, with assessments, the dashboard and a
real InfluxDB. All readings are simulated. Each function returns its figures by name.
"""

import argparse
import json
import statistics
import tempfile
import threading
import time
from pathlib import Path

from benchmarks.live_rig import PROBE_MONITOR, Plant, Rig, bare_subscriber
from benchmarks.printing import show
from tests.support import MqttClient, Webhook


def drain(rig, assets=1000, messages=60_000, per_message=1, monitor="limit only"):
    """How fast a queue that waits at the broker is taken, committed and acknowledged."""
    plant = Plant(assets, per_message)
    first, queue = plant.messages(assets), plant.messages(messages)
    bare = []
    for version in ("5", "3.1.1"):
        with bare_subscriber(rig, version) as subscriber:
            bare.append(subscriber.drain(queue))
    with rig.agent(monitor) as agent:
        agent.drain(first)
        cost = agent.drain(queue)
        agent.until_in_influxdb((assets + messages) * per_message)
    readings = messages * per_message
    bare_rate = messages / min(each.seconds for each in bare)
    return {
        "bare messages/s": bare_rate,
        "agent readings/s": readings / cost.seconds,
        "ratio": readings / cost.seconds / bare_rate,
        "bare CPU µs/message": 1e6 * min(each.cpu for each in bare) / messages,
        "agent CPU µs/reading": 1e6 * cost.cpu / readings,
        "bytes written/reading": cost.written / readings,
    }


def latency(rig, rate, assets=1000, probes=300):
    """From a reading past the limit to its alert on MQTT, while `rate` readings a second come in."""
    plant, arrivals, done = Plant(assets), {}, threading.Event()

    def note(client, userdata, message):
        arrivals.setdefault((message.topic, json.loads(message.payload)["asset"]), time.perf_counter())

    def delay(topic, payload, answer):
        began = time.perf_counter()
        listener.client.publish(topic, json.dumps(payload), qos=1)
        agent.until(lambda: answer in arrivals)
        time.sleep(0.05)
        return 1000 * (arrivals[answer] - began)

    # By default an alert waits a few seconds on purpose, in case it clears again.
    with (
        rig.agent(extra=PROBE_MONITOR, alerts={"on_delay": 0}) as agent,
        MqttClient(rig.broker.port) as listener,
    ):
        listener.subscribe("edge-agent/alerts").subscribe("echo").client.on_message = note
        agent.drain(plant.messages(assets))
        load = threading.Thread(target=rig.publish_steadily, args=(plant, rate, done.is_set))
        load.start()
        try:
            names = [f"probe-{number}" for number in range(probes)]
            alerts = [delay(f"plant/{name}/probe", 9, ("edge-agent/alerts", name)) for name in names]
            echoes = [delay("echo", {"asset": name}, ("echo", name)) for name in names]
        finally:
            done.set()
            load.join()
    return {
        "load readings/s": rate,
        "alert p50 ms": statistics.median(alerts),
        "alert p99 ms": _p99(alerts),
        "bare p99 ms": _p99(echoes),
        "ratio at p99": _p99(alerts) / _p99(echoes),
    }


def memory(rig, assets=10_000, monitor="limit only"):
    """Resident memory after 10 readings of each asset, and after 100. A notifier is configured."""
    plant = Plant(assets, per_message=10)
    with Webhook() as webhook, rig.agent(monitor, notify=[{"url": webhook.notify_url}]) as agent:
        resident = []
        for rounds in (1, 9):
            for _ in range(rounds):
                agent.drain(plant.messages(assets))
            agent.until_in_influxdb(plant.readings)
            resident.append(agent.memory("VmRSS"))
        peak = agent.memory("VmHWM")
        agent.restart()
        agent.drain(plant.messages(assets))
        agent.until_in_influxdb(plant.readings)
        return {
            f"MB after {10 * assets:,} readings": resident[0],
            f"MB after {100 * assets:,} readings": resident[1],
            "growth %": 100 * (resident[1] / resident[0] - 1),
            "peak MB": peak,
            "MB after a restart and 10 more each": agent.memory("VmRSS"),
        }


def cost_by_assets(rig, few=1000, many=10_000, messages=50_000, rate=500):
    """The CPU time of a reading, once every asset has had enough readings for its model to be at work.

    A commit saves each asset that it touches once. In a drain, a small fleet's readings share that cost.
    """

    def costs(assets):
        plant = Plant(assets, per_message=50, apart=0.01)
        with rig.agent(assess_every="1h") as agent:
            agent.drain(plant.messages(assets))
            agent.until_sent()
            plant.per_message = 1
            drained = agent.drain(plant.messages(messages)).cpu / messages
            agent.until_sent()
            cost, readings = agent.hear_steadily(plant, rate, seconds=messages / 5 / rate)
            return 1e6 * drained, 1e6 * cost.cpu / readings

    figures = {}
    for pace, low, high in zip(("draining", f"at {rate}/s"), costs(few), costs(many), strict=True):
        figures[f"CPU µs/reading {pace}, {few:,} assets"] = low
        figures[f"CPU µs/reading {pace}, {many:,} assets"] = high
        figures[f"ratio {pace}"] = high / low
    return figures


def idle(rig, assets=10_000, seconds=30):
    """An agent that knows its assets, and hears nothing."""
    with rig.agent() as agent:
        agent.drain(Plant(assets).messages(assets))
        agent.until_sent()
        cost = agent.measure(lambda: time.sleep(seconds))
    return {"% of a core": 100 * cost.cpu / cost.seconds, "bytes written/s": cost.written / cost.seconds}


def disk(rig, assets=1000, rate=100, seconds=120, commit_every="1s"):
    """What SQLite writes at a plant's steady pace, where a commit holds far less than in a drain."""
    plant = Plant(assets, per_message=20, apart=assets / rate, live=True)
    with rig.agent(storage={"commit_every": commit_every}) as agent:
        agent.drain(plant.messages(assets))
        agent.until_sent()
        plant.per_message = 1
        cost, readings = agent.hear_steadily(plant, rate, seconds)
    return {
        "bytes written/reading": cost.written / readings,
        "GB/day": cost.written / cost.seconds * 86_400 / 1e9,
    }


def _p99(values):
    return statistics.quantiles(values, n=100, method="inclusive")[-1]


PARTS = ("drain", "latency", "memory", "assets", "idle", "disk")


def measure(scale=1.0, parts=PARTS):
    """Yields a title and figures for each measurement. A `scale` under 1 is for trying it out."""

    def size(full):
        return max(round(full * scale), 2)

    def beside_single(figures):
        return figures | {
            "ratio to bare single readings": figures["agent readings/s"] / single["bare messages/s"]
        }

    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        if "drain" in parts or "latency" in parts:
            single = drain(rig, size(1000), size(60_000))
            yield "Draining single readings, with only a limit", single
        if "drain" in parts:
            yield "The same, with a given model", drain(rig, size(1000), size(60_000), monitor="given model")
            hundreds = drain(rig, size(1000), size(4000), per_message=100)
            yield "Draining 100 readings a message, with only a limit", beside_single(hundreds)
            given = drain(rig, size(1000), size(4000), per_message=100, monitor="given model")
            yield "The same, with a given model", beside_single(given)
        if "latency" in parts:
            yield (
                "Alert latency at half load",
                latency(rig, single["agent readings/s"] / 2, size(1000), size(300)),
            )
        if "memory" in parts:
            yield f"Memory with {size(10_000):,} assets", memory(rig, size(10_000))
        if "assets" in parts:
            yield "Cost by number of assets", cost_by_assets(rig, size(1000), size(10_000), size(50_000))
        if "idle" in parts:
            yield f"Idle with {size(10_000):,} assets", idle(rig, size(10_000), max(size(30), 10))
        if "disk" in parts:
            for every in ("1s", "30s"):
                title = f"Disk writes at 100 readings a second, with commit_every = {every}"
                yield title, disk(rig, seconds=size(120), commit_every=every)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"some of: {', '.join(PARTS)}")
    parser.add_argument("--scale", type=float, default=1.0)
    arguments = parser.parse_args()
    show(measure(arguments.scale, arguments.parts or PARTS))


if __name__ == "__main__":
    main()
