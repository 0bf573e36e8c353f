"""`edge-agent demo`."""

import logging
import math
import signal
from threading import Event
from typing import Annotated

from typer import Option

from edge_agent.errors import InputError

_USUAL_PORT = 8080


def command(
    port: Annotated[
        int | None,
        Option(min=0, max=65535, metavar="N", help="The dashboard's port. Default: 8080, if free."),
    ] = None,
    seconds: Annotated[float | None, Option(min=0, metavar="N", help="Stop after this long.")] = None,
) -> None:
    """Run a simulated plant, a broker, the agent and the dashboard, with no other server."""
    stopping = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    from edge_agent.demo.broker import free_port
    from edge_agent.demo.show import run_demo

    logging.basicConfig(format="%(levelname)s %(message)s")
    for noisy in ("amqtt", "transitions", "asyncio"):
        logging.getLogger(noisy).setLevel(logging.CRITICAL)
    free = free_port(_USUAL_PORT if port is None else port)
    if port and free != port:
        raise InputError(f"--port: {port} is in use, or not open to this user. Choose another.")
    run_demo(free, math.inf if seconds is None else seconds, stopping, lambda line: print(line, flush=True))
