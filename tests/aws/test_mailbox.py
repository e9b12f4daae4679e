"""The two ends of the S3 transport, against moto."""

import threading
import time
from collections import Counter
from contextlib import closing

import pytest

from lambda_admm.core.aws.client import Client
from lambda_admm.core.errors import FleetError
from lambda_admm.core.wire.link import LinkClosed
from lambda_admm.core.wire.messages import Dismiss
from lambda_admm.scheduler.backends.aws.mailbox import BULK_BYTES, MailTransport
from support.aws import stack_with


@pytest.fixture
def transport(bucket):
    with closing(MailTransport(stack_with(bucket).bucket, "run", 3, Counter())) as transport:
        yield transport


def arrivals(transport, count):
    found, deadline = [], time.monotonic() + 60
    while len(found) < count and time.monotonic() < deadline:
        found += transport.receive(1)
    return found


def test_messages_keep_their_order_and_their_sender(transport):
    links = [transport.admit(worker).connect() for worker in range(3)]
    assert transport.receive(0.05) == []
    assert links[0].receive(0.05) is None
    for number in range(4):
        for worker, link in enumerate(links):
            link.send(b"%d from %d" % (number, worker))
            transport.send(worker, b"%d to %d" % (number, worker))
    heard = arrivals(transport, 12)
    for worker, link in enumerate(links):
        assert [data for who, data in heard if who == worker] == [
            b"%d from %d" % (n, worker) for n in range(4)
        ]
        assert [link.receive(60) for _ in range(4)] == [b"%d to %d" % (n, worker) for n in range(4)]


def test_a_large_broadcast_is_uploaded_once(transport, s3, bucket):
    links = [transport.admit(worker).connect() for worker in range(3)]
    messages = [letter * (BULK_BYTES + 1) for letter in (b"a", b"b")]
    for message in messages:
        for worker in range(3):
            transport.send(worker, message)
    assert [[link.receive(60), link.receive(60)] for link in links] == [messages] * 3
    assert sum(entry["Size"] for entry in s3.list_objects_v2(Bucket=bucket)["Contents"]) < 2.1 * BULK_BYTES


def test_a_duplicate_leaves_at_once(transport):
    address = transport.admit(0)
    address.connect()
    with pytest.raises(LinkClosed, match="taken"):
        address.connect()


def test_a_worker_that_was_given_up_on_leaves_at_once(transport, s3, bucket):
    address = transport.admit(0)
    transport.dismiss(0)
    s3.get_waiter("object_exists").wait(Bucket=bucket, Key=address.key("claim"), WaiterConfig={"Delay": 1})
    with pytest.raises(LinkClosed, match="given up"):
        address.connect()


def test_dismissal(transport):
    link = transport.admit(0).connect()
    transport.dismiss(0)
    assert isinstance(link.unpack(link.receive(60)), Dismiss)


def test_nobody_outstays_the_run(bucket):
    transport = MailTransport(stack_with(bucket).bucket, "run", 2, Counter())
    waiting, late = transport.admit(0).connect(), transport.admit(1)
    transport.close()
    with pytest.raises(LinkClosed, match="ended"):
        waiting.receive(60)
    with pytest.raises(LinkClosed, match="ended"):
        late.connect()


def test_a_bucket_that_cannot_be_written_is_found_out_first(s3):
    with pytest.raises(FleetError, match="NoSuchBucket"):
        MailTransport(stack_with("missing").bucket, "run", 1, Counter())


def test_every_read_is_counted(bucket, monkeypatch):
    made, call, requests = Counter(), Client.call, Counter()

    def counted(client, method, *arguments, **keywords):
        with lock:
            made[method] += 1
        return call(client, method, *arguments, **keywords)

    lock = threading.Lock()
    monkeypatch.setattr(Client, "call", counted)
    with closing(MailTransport(stack_with(bucket).bucket, "run", 1, requests)) as transport:
        link = transport.admit(0).connect()
        for message in (b"short", bytes(2 << 20)):
            assert link.receive(0.3) is None
            transport.send(0, message)
            link.send(link.receive(60))
            assert arrivals(transport, 1) == [(0, message)]
        assert (requests["s3-read"], requests["s3-write"]) == (made["GET"], made["PUT"])
