import sqlite3

import pytest

from edge_agent.store.outbox import Outbox
from tests.outputs.examples import alert
from tests.support import wait_until


def failing(error):
    def waiting(*_):
        raise error

    return waiting


def test_an_outbox_that_cannot_be_read_for_a_while(start_gateway, mosquitto, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Outbox, "waiting", failing(sqlite3.OperationalError("disk I/O error")))
        gateway = start_gateway(mqtt={"url": mosquitto.url})
        gateway.commit(alerts=[alert()])
        assert "disk I/O error" in gateway.problem("mqtt")
    gateway.drain("mqtt")


def test_a_problem_ends_when_no_message_waits(start_gateway, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Outbox, "waiting", failing(sqlite3.OperationalError("disk I/O error")))
        gateway = start_gateway()
        assert "disk I/O error" in gateway.problem("mqtt")
    gateway.wait_until(lambda: not gateway.link("mqtt").problem)
    assert gateway.link("mqtt").working is None


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_thread_that_dies_is_noticed(start_gateway, monkeypatch):
    gateway = start_gateway()
    with monkeypatch.context() as patch:
        patch.setattr(Outbox, "waiting", failing(RuntimeError("a bug")))
        gateway.commit(alerts=[alert()])
        wait_until(lambda: not gateway.outputs.alive)
