"""Ports, waiting, and child processes that log to a file."""

import os
import random
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest

PATIENCE = 60.0
_reservations = []


def free_port():
    """A loopback port that stays ours, also while its server is restarted.

    It lies below the range that outgoing connections draw from. Holding the UDP port of the same
    number tells tests in other processes that it is taken.
    """
    for port in random.SystemRandom().sample(range(15_000, 32_000), 200):
        reservation = socket.socket(type=socket.SOCK_DGRAM)
        try:
            reservation.bind(("127.0.0.1", port))
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            reservation.close()
        else:
            _reservations.append(reservation)
            return port
    raise RuntimeError("no free port")


def wait_until(condition, timeout=PATIENCE, what=None):
    """Return the first true result of `condition()`. `what` (text, or a function) explains a failure."""
    deadline = time.monotonic() + timeout
    pause = 0.005
    while not (result := condition()):
        if time.monotonic() > deadline:
            detail = what() if callable(what) else what or getattr(condition, "__qualname__", condition)
            raise AssertionError(f"still waiting after {timeout:g} s: {detail}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return result


def require(program):
    """The path of a program. Skips the test where it is absent."""
    path = shutil.which(program) or shutil.which(program, path="/usr/sbin:/usr/local/sbin")
    return path or pytest.skip(f"{program} is not installed")


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Process:
    """A child that can be started again after it ends. `with` starts it and kills it."""

    def __init__(self, command, log_file, env=None, cwd=None):
        self.command = [str(part) for part in command]
        self.log_file = Path(log_file)
        self.env = env or {}
        self.cwd = cwd
        self.popen = None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_):
        self.kill()

    @property
    def running(self):
        return self.popen is not None and self.popen.poll() is None

    @property
    def log(self):
        """Both output streams, of every start."""
        return self.log_file.read_text(errors="replace")

    def start(self):
        assert not self.running
        with self.log_file.open("ab") as log:
            self.popen = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | self.env,
                cwd=self.cwd,
            )
        return self

    def wait_until(self, condition, timeout=PATIENCE):
        """Like `wait_until`, but fails at once if the process ends, and shows its log."""

        def checked():
            result = condition()
            assert result or self.running, f"it ended with {self.popen.returncode}:\n{self.log[-4000:]}"
            return result

        return wait_until(checked, timeout, lambda: self.log[-4000:])

    def send_signal(self, number):
        self.popen.send_signal(number)

    def wait(self, timeout=PATIENCE):
        return self.popen.wait(timeout)

    def stop(self):
        """SIGTERM. Returns the exit status."""
        self.send_signal(signal.SIGTERM)
        return self.wait()

    def kill(self):
        """SIGKILL."""
        if self.running:
            self.popen.kill()
            self.wait()

    def restart(self):
        self.stop()
        return self.start()
