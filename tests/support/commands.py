"""The `edge-agent` command, run as a user runs it."""

import os
import subprocess
import sys
from pathlib import Path

from tests.support.processes import Process

CHECKOUT = Path(__file__).parents[2]
COMMAND = (sys.executable, "-m", "edge_agent")


def run_cli(*arguments, status=0, env=None, cwd=None, timeout=300):
    """Run it to its end, and check its exit status unless that is None. See `.stdout` and `.stderr`."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        env=os.environ | (env or {}),
        cwd=cwd,
        timeout=timeout,
    )
    assert "Traceback (most recent call last)" not in done.stderr, done.stderr
    assert status in (None, done.returncode), f"exit status {done.returncode}:\n{done.stdout}{done.stderr}"
    return done


class AgentProcess(Process):
    """`edge-agent run`, logging beside its configuration file. `start` doesn't wait for it to be ready."""

    def __init__(self, config_file, env=None):
        config_file = Path(config_file)
        super().__init__([*COMMAND, "run", "--config", config_file], config_file.with_suffix(".log"), env)
