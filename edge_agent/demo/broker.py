"""An MQTT broker on loopback, in a thread of this process."""

import asyncio
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Thread

from edge_agent.errors import InputError

_PATIENCE = 30.0


def free_port(preferred: int = 0) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # as servers do
        try:
            probe.bind(("127.0.0.1", preferred))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextmanager
def embedded_broker() -> Iterator[int]:
    """Gives its port."""
    try:
        from amqtt.broker import Broker
    except ImportError:
        raise InputError(
            "the demo needs its own broker. In the project's folder, run: pip install '.[demo]'"
        ) from None
    port = free_port()

    async def start() -> Broker:
        broker = Broker(
            {
                "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            }
        )
        await broker.start()
        return broker

    loop = asyncio.new_event_loop()
    Thread(target=loop.run_forever, name="demo-broker", daemon=True).start()
    broker = asyncio.run_coroutine_threadsafe(start(), loop).result(_PATIENCE)
    try:
        yield port
    finally:
        with suppress(TimeoutError):
            asyncio.run_coroutine_threadsafe(broker.shutdown(), loop).result(3)
        loop.call_soon_threadsafe(loop.stop)
