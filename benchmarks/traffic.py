"""Messages to and from a benchmark's own broker, so cheaply that the broker's other clients are what is measured."""

import contextlib
import socket
import tempfile
from collections.abc import Iterator, Sequence

import msgspec

from benchmarks.recordings import RATE_HZ
from harbpd_bridge.chunk import ACC, GYRO, Samples
from harbpd_bridge.codecs.frame import encode_frame
from harbpd_bridge.net.mqtt_packets import fixed_header
from tests.rigs.broker import Broker

_CONNECT = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00"  # MQTT 3.1.1, a clean session, no keep-alive, no name.
_PUBLISH, _SUBSCRIBE = 0x30, 0x82


@contextlib.contextmanager
def own_broker() -> Iterator[Broker]:
    with tempfile.TemporaryDirectory() as folder, Broker(folder) as broker:
        yield broker


def connect(broker: Broker, topic_filter: bytes = b"") -> socket.socket:
    """A session, with a subscription if there is a filter."""
    link = socket.create_connection(("127.0.0.1", broker.port), timeout=60)
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    link.sendall(_CONNECT)
    link.recv(4)
    if topic_filter:
        body = b"\x00\x01" + len(topic_filter).to_bytes(2) + topic_filter + b"\x00"
        link.sendall(fixed_header(_SUBSCRIBE, len(body)) + body)
        link.recv(5)
    return link


def topic_of(device: int) -> bytes:
    """All are equally long. The device's name is its number."""
    return b"harbpd/%06d/imu" % device


def packets(topics: Sequence[bytes], payload: bytes) -> bytes:
    """The same payload on each topic, at QoS 0."""
    head = fixed_header(_PUBLISH, 2 + len(topics[0]) + len(payload)) + len(topics[0]).to_bytes(2)
    return head + (payload + head).join(topics) + payload


def as_json(samples: Samples, time_s: float) -> bytes:
    rows = samples.astype(float).round(3).tolist()
    return msgspec.json.encode({"t": round(time_s, 3), "rate": RATE_HZ, "channels": ACC + GYRO, "samples": rows})


def as_frame(samples: Samples, time_s: float, rate_hz: float = RATE_HZ) -> bytes:
    return encode_frame(samples, time_s, rate_hz)
