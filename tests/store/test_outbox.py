import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.records import Outgoing, Reject
from edge_agent.store import Store, outbox
from edge_agent.store.outbox import PAST_ASSESSMENTS, Outbox


@pytest.fixture
def store(running, tmp_path):
    return running(Store(tmp_path / "odd ?# folder"))


def payloads(queue, most=100, **limit):
    return [message.payload for message in queue.waiting(most, **limit)]


def record(store, queue):
    store.transaction.begin()
    queue.record(store.connection)
    store.commit()
    queue.committed()


def test_messages_come_in_order_once_they_are_committed(store):
    queue = Outbox(store.path, "a")
    store.transaction.begin()
    messages = [("a", b"old", "key"), ("a", b"one"), ("b", b"other", "key"), ("a", b"new", "key")]
    outbox.put(store.connection, [Outgoing(*message) for message in messages])
    assert payloads(queue) == []
    store.commit()
    assert payloads(queue) == [b"one", b"new"]
    assert payloads(queue, 1) == payloads(queue, most_bytes=2) == [b"one"]
    assert (queue.backlog(), outbox.size(store.connection), outbox.queues(store.path)) == (2, 11, {"a", "b"})


def test_a_message_that_replaces_one_in_flight_is_not_lost(store):
    queue = Outbox(store.path, "a")
    outbox.put(store.connection, [Outgoing("a", b"old", "key")])
    in_flight = queue.waiting(1)
    outbox.put(store.connection, [Outgoing("a", b"new", "key")])
    queue.delivered(in_flight)
    record(store, queue)
    assert payloads(Outbox(store.path, "a")) == [b"new"]


def test_a_delivery_is_recorded_once_whatever_becomes_of_the_transaction(store):
    queue = Outbox(store.path, "a")
    outbox.put(store.connection, [Outgoing("a", b"one"), Outgoing("a", b"two")])
    queue.delivered(queue.waiting(1), b"memo", [Reject(1.0, "a", "first")])
    store.transaction.begin()
    queue.record(store.connection)
    store.rollback()
    assert payloads(queue) == [b"two"]
    assert payloads(Outbox(store.path, "a")) == [b"one", b"two"]

    store.transaction.begin()
    queue.record(store.connection)
    queue.delivered(queue.waiting(1), rejects=[Reject(2.0, "a", "during the commit")])
    store.commit()
    queue.committed()
    assert not queue.is_recorded

    record(store, queue)
    assert queue.is_recorded
    restarted = Outbox(store.path, "a")
    assert (payloads(restarted), restarted.memo()) == ([], b"memo")
    assert store.transaction.read("SELECT reason FROM reject") == [("first",), ("during the commit",)]


def test_the_oldest_readings_are_shed_first_and_alerts_never(store):
    for number in range(3):
        outbox.put(
            store.connection,
            [
                Outgoing(PAST_ASSESSMENTS, b"past%d" % number),
                Outgoing("influxdb", b"alrt%d" % number),
                Outgoing("influxdb", b"read%d" % number, readings=10),
            ],
        )
    points, past = Outbox(store.path, "influxdb"), Outbox(store.path, PAST_ASSESSMENTS)
    assert outbox.shed(store.connection, 6) == 20
    assert (payloads(points), len(payloads(past))) == ([b"alrt0", b"alrt1", b"alrt2", b"read2"], 3)
    assert outbox.shed(store.connection, 10) == 10
    assert payloads(past) == [b"past1", b"past2"]
    assert outbox.shed(store.connection, 10**9) == 0
    assert (payloads(points), payloads(past)) == ([b"alrt0", b"alrt1", b"alrt2"], [])


def test_no_two_points_of_a_series_get_one_time(store):
    @given(st.lists(st.tuples(st.sampled_from("ab"), st.integers(-3, 3).map(lambda micro: micro * 1000))))
    def check(points):
        store.transaction.begin()
        times = [outbox.unique_time(store.connection, *point) for point in points]
        store.rollback()
        assert len({(series, time) for (series, _), time in zip(points, times, strict=True)}) == len(points)
        assert all(0 <= time - stated < len(points) for (_, stated), time in zip(points, times, strict=True))

    check()
