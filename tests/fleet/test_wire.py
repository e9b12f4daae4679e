"""The codec and the spawn event: what is sent arrives, and broken input meets only clean refusals."""

import copy
import dataclasses
import json
import struct
import sys
from contextlib import suppress
from typing import Literal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.typing import NDArray

from lambda_admm.core.arrays import Floats, Ints, Mask
from lambda_admm.core.data.sources import synthetic
from lambda_admm.core.errors import InputError, ProtocolError
from lambda_admm.core.record import Record
from lambda_admm.core.tasks.probe import Echoed
from lambda_admm.core.wire import codec, json_form
from lambda_admm.core.wire.messages import Done, Order, Report
from lambda_admm.core.wire.spawn import SpawnEvent
from lambda_admm.core.wire.token import from_token, to_token
from lambda_admm.core.wire.zmq_link import ZmqAddress
from lambda_admm.lambda_worker.handler import handler


class Leaf(Record):
    number: float


class Everything(Record):
    flag: bool
    count: int
    text: str | None
    mode: Literal["a", "b"]
    pair: tuple[int, str]
    leaves: tuple[Leaf, ...]
    floats: Floats
    ints: Ints
    mask: Mask
    narrow: NDArray[np.float32] | NDArray[np.uint8]


class AnyArray(Record):
    array: np.ndarray


SAMPLE = Everything(
    True, 2**62, "é\n\ud800", "b", (1, "x"), (Leaf(0.1), Leaf(-2.0)),
    np.array([[1.5, -0.0]]), np.arange(3, dtype=np.int16), np.array([True, False]), np.ones(5, np.uint8),
)  # fmt: skip
SECRET = "s" * 40
ADDRESS = ZmqAddress("tcp://127.0.0.1:1", "a" * 40, "b" * 40, SECRET)
EVENT = SpawnEvent(7, 1, synthetic.deal(synthetic.Spec.parse("synthetic"), 2)[1], ADDRESS, 1.0, 30.0)

json_values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=5)
    | st.sampled_from(["float64", "bool", "core.wire.messages:Stay", "core.data.shard:Source", 10**400, -8]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["@", "shape", "data", "x"]), inner, max_size=3)
    ),
    max_leaves=6,
)


def patched(message, old, new):
    assert message.count(old) == 1
    return message.replace(old, new)


def places(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places(value[key])


@st.composite
def damaged(draw, original):
    value = copy.deepcopy(original)
    spots = list(places(value))
    parent, key = spots[draw(st.integers(0, len(spots) - 1))]
    if draw(st.integers(0, 4)):
        parent[key] = draw(json_values)
    else:
        del parent[key]
    return value


@pytest.mark.parametrize("way", ["binary", "json"])
def test_every_kind_of_field_survives(way):
    if way == "binary":
        back = codec.decode(codec.encode(SAMPLE), Everything)
    else:
        back = json_form.from_json(json.loads(json.dumps(json_form.to_json(SAMPLE))), Everything)
    assert repr(back) == repr(SAMPLE)


@given(
    arrays.arrays(
        arrays.integer_dtypes() | arrays.unsigned_integer_dtypes() | arrays.floating_dtypes(),
        arrays.array_shapes(min_dims=0, min_side=0),
        elements={"allow_nan": False, "allow_infinity": False},
    ),
    st.integers(0, 7),
)
def test_arrays_of_any_layout_arrive_exact_aligned_and_read_only(array, misalignment):
    sent = array.T
    data = memoryview(bytearray(misalignment) + codec.encode(AnyArray(sent)))[misalignment:]
    back = codec.decode(data, AnyArray).array
    assert (back.shape, back.dtype.name) == (sent.shape, sent.dtype.name)
    assert np.array_equal(back, sent)
    assert back.flags.aligned
    assert not back.flags.writeable


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_floats_arrive_bit_for_bit(number):
    assert codec.decode(codec.encode(Leaf(number)), Leaf).number.hex() == number.hex()


def test_arrays_travel_raw_and_are_not_copied_on_arrival():
    message = codec.encode(Done(1, Echoed(np.ones(10_000), 0.0), 0.1, 0.1, 0.1, 1.0, 1))
    assert 80_000 < len(message) < 80_200
    assert np.shares_memory(codec.decode(message, Report).reply.payload, np.frombuffer(message, np.uint8))


def test_numpy_scalars_travel_as_numbers():
    assert codec.decode(codec.encode(Leaf(np.float32(0.5))), Leaf).number == 0.5


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("flag", 1),
        ("count", True),
        ("count", 1.0),
        ("count", 2**63),
        ("text", 3),
        ("mode", "c"),
        ("pair", [1]),
        ("pair", ["x", 1]),
        ("leaves", [None]),
        ("leaves", [{"@": "core.wire.messages:Stay"}]),
        ("floats", [1.0]),
        ("floats", {"@": "int64", "shape": [0], "data": ""}),
        ("floats", {"@": "float64", "shape": [10**9, 10**9], "data": ""}),
        ("floats", {"@": "float64", "shape": [-1, 0], "data": ""}),
        ("floats", {"@": "object", "shape": [0], "data": ""}),
        ("mask", {"@": "bool", "shape": [1], "data": "Ag=="}),
        ("surplus", 1),
    ],
)
def test_json_that_breaks_an_annotation_is_refused(field, value):
    with pytest.raises(ProtocolError):
        json_form.from_json({**json_form.to_json(SAMPLE), field: value}, Everything)


@pytest.mark.parametrize(
    "wrong", [{"count": 0.5}, {"count": 2**63}, {"text": 3}, {"floats": np.ones(1, int)}]
)
def test_a_record_that_breaks_its_annotation_is_not_sent(wrong):
    with pytest.raises(ProtocolError, match=f"Everything.{next(iter(wrong))}"):
        codec.encode(dataclasses.replace(SAMPLE, **wrong))


def test_the_layout_is_as_documented_and_checked_on_arrival():
    message = codec.encode(Echoed(np.array([2.0, 3.0, 4.0]), 1.0))
    array_head = struct.pack("<BBHIQ", 1, 0, 1, 0, 3)
    assert message[:6] == b"LADM\x01\x00"
    assert message[40:] == b"core.tasks.probe:Echoed\0" + struct.pack("<d16s3d", 1, array_head, 2, 3, 4)
    for head in (
        (1, 3, 1, 0, 3),
        (1, 99, 1, 0, 3),
        (1, 0, 1, 0, 2),
        (1, 0, 1, 0, 4),
        (1, 0, 1, 0, 2**61 + 3),
    ):
        with pytest.raises(ProtocolError):
            codec.decode(patched(message, array_head, struct.pack("<BBHIQ", *head)), Echoed)
    with pytest.raises(ProtocolError, match="redeploy"):
        codec.decode(patched(message, message[36:40], bytes(4)), Echoed)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_numbers_that_are_not_finite_are_refused_at_both_ends(bad):
    message = codec.encode(Echoed(np.array([2.0]), 3.0))
    for number in (2.0, 3.0):
        with pytest.raises(ProtocolError, match="not finite"):
            codec.decode(patched(message, struct.pack("<d", number), struct.pack("<d", bad)), Echoed)
    for record, field in ((Echoed(np.array([bad]), 0.0), "payload"), (Echoed(np.ones(1), bad), "label")):
        for write in (codec.encode, json_form.to_json):
            with pytest.raises(ProtocolError, match=f"Echoed.{field}"):
                write(record)


@pytest.mark.parametrize(
    "name", ["this:Anything", "builtins:dict", "experiments.bench.__main__:X", "core.errors:InputError"]
)
def test_a_name_reaches_only_records_and_imports_nothing_foreign(name):
    before = set(sys.modules)
    with pytest.raises(ProtocolError, match="No record"):
        json_form.from_json({"@": name}, Record)
    assert set(sys.modules) == before


def test_a_report_is_not_taken_for_an_order():
    with pytest.raises(ProtocolError, match="Expected Order"):
        codec.decode(codec.encode(Done(1, None, 0, 0, 0, 0, 0)), Order)


@pytest.mark.parametrize(("count", "depth"), [(1, 100_000), (2**32 - 1, 1)])
def test_tuples_that_are_too_deep_or_too_long_are_refused(count, depth):
    with pytest.raises(ProtocolError):
        codec.decode(codec.encode(SAMPLE)[:32] + struct.pack("<BBHI", 2, 0, 0, count) * depth, Record)


@pytest.mark.parametrize("header", [struct.pack("<H26s", 2, b"0.1.0"), struct.pack("<H26s", 1, b"9.9.9")])
def test_another_release_is_told_to_redeploy_whatever_follows_its_header(header):
    with pytest.raises(codec.VersionMismatch, match="redeploy"):
        codec.decode(b"LADM" + header + b"\xff" * 9, Record)


def test_every_truncation_is_refused():
    message = codec.encode(Echoed(np.ones(3), 1.0))
    for length in range(len(message)):
        with pytest.raises(ProtocolError):
            codec.decode(message[:length], Echoed)


@settings(max_examples=400)
@given(st.lists(st.tuples(st.integers(0, 10_000), st.integers(0, 255)), min_size=1, max_size=4))
def test_damaged_bytes_give_a_sound_record_or_a_clean_refusal(changes):
    message = bytearray(codec.encode(SAMPLE))
    for place, byte in changes:
        message[place % len(message)] = byte
    with suppress(ProtocolError):
        record = codec.decode(bytes(message), Everything)
        assert record.floats.dtype == np.float64
        assert np.isfinite(record.floats).all()


@settings(max_examples=400)
@given(damaged(json_form.to_json(SAMPLE)))
def test_damaged_json_gives_a_sound_record_or_a_clean_refusal(value):
    with suppress(ProtocolError):
        record = json_form.from_json(value, Everything)
        assert all(isinstance(leaf, Leaf) and np.isfinite(float(leaf.number)) for leaf in record.leaves)


def test_a_spawn_event_survives_json_and_hides_its_keys():
    back = SpawnEvent.from_json(json.loads(json.dumps(EVENT.to_json())))
    assert repr(back) == repr(EVENT)
    assert back.address.secret_key == SECRET
    assert SECRET not in repr(back)


@settings(max_examples=400)
@given(damaged(EVENT.to_json()) | json_values)
def test_damaged_spawn_events_give_a_sound_event_or_a_clean_refusal(event):
    try:
        spawn = SpawnEvent.from_json(event)
    except ProtocolError as error:
        assert SECRET not in str(error)
    else:
        assert spawn.shard >= 0
        assert 0 < spawn.orphan_seconds < np.inf


@given(json_values)
def test_the_handler_refuses_what_is_no_spawn_event(event):
    with pytest.raises(ProtocolError):
        handler(event, None)


@pytest.mark.parametrize(
    "address", [ZmqAddress("tcp://127.0.0.1:1", "a", "b", "c"), ZmqAddress("", *["a" * 40] * 3)]
)
def test_a_malformed_address_is_refused(address):
    with pytest.raises(ProtocolError, match="malformed"):
        address.connect()


def test_a_token_must_be_whole():
    token = to_token(ADDRESS)
    assert from_token(token + "\n").secret_key == SECRET
    for broken in ("", token[:-20], "é", "hello"):
        with pytest.raises(InputError, match="token"):
            from_token(broken)
