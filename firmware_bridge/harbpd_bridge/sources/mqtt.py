"""Samples from any number of devices, through a broker."""

import contextlib
import logging
import threading
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from paho.mqtt.client import topic_matches_sub

from harbpd_bridge.codecs.sensor_logger import split_signs
from harbpd_bridge.codecs.together import Sent
from harbpd_bridge.net.mqtt_broker import Broker, parse_broker
from harbpd_bridge.net.mqtt_client_id import stable_client_id
from harbpd_bridge.net.mqtt_session import Identity, Session, keep_connected
from harbpd_bridge.net.mqtt_topics import checked_filter, checked_prefix, device_of, printable
from harbpd_bridge.net.mqtt_wire import Wire
from harbpd_bridge.source import Receiver, Recognising, Source, SourceKind, SourceOptions
from harbpd_bridge.sources.senders import Senders
from harbpd_bridge.text.columns import Kind, parse_name

# A fleet's messages are gathered for a moment, so that the work on a device is done once for several of them.
_FLEET_DEVICES = 40
_GATHER_S = 0.5
_NAP_S = 0.02
_MAX_GATHERED_BYTES = 16 << 20
_STOP_CHECK_S = 0.5
_MAX_ROUTES = 50_000
_OUR_LEAVES = ("/activity", "/change", "/status", "/alert", "/overview")

log = logging.getLogger(__name__)


def create(spec: str, options: SourceOptions) -> Source:
    """The source for `mqtt[s]://[user@]host[:port][/filter]`."""
    spec, signs = split_signs(spec)
    broker, topic_filter = parse_broker(spec, options.network)
    prefix = checked_prefix(options.network.prefix)
    return MqttSource(broker, checked_filter(topic_filter or f"{prefix}/+/imu"), prefix, signs, options)


@dataclass(frozen=True)
class MqttSource:
    """A subscription that outlasts its broker's restarts."""

    broker: Broker
    topic_filter: str
    prefix: str
    signs: str | None
    options: SourceOptions

    kind = SourceKind.HUB

    def run(self, receiver: Receiver, stop: threading.Event) -> None:
        inbox = _Inbox(self, receiver)

        def listen(session: Session) -> None:
            wire = Wire(session, self.topic_filter)
            log.info("Listening for samples on %s at %s.", self.topic_filter, self.broker)
            inbox.gather(wire, stop)
            session.client.disconnect()

        # A number too large for float32 becomes infinite, and is flagged further on.
        with np.errstate(over="ignore"), contextlib.ExitStack() as held:
            client_id, lasting = self.options.network.client_id, self.options.lasting
            if lasting and not client_id:
                client_id = held.enter_context(stable_client_id(f"{self.broker}/{self.topic_filter}"))
            identity = Identity(client_id, is_lasting=lasting) if client_id else Identity()
            keep_connected(self.broker, listen, lambda *news: receiver.link(None, *news), stop, identity)


class _Route(NamedTuple):
    """What a topic stands for."""

    device: str
    topic: str
    is_named: bool
    axis: bytes = b""
    """For a topic that carries one axis: its name, as the start of a line."""


class _Inbox:
    """Sorts messages by device, and hands them on."""

    def __init__(self, source: MqttSource, receiver: Receiver) -> None:
        self._source, self._receiver = source, receiver
        self._senders = Senders(receiver, source.options, source.signs)
        self._routes: dict[bytes, _Route | None] = {}
        self._nodes: set[str] = set()
        self._gathered: dict[str, Sent] = {}

    def gather(self, wire: Wire, stop: threading.Event) -> None:
        """Until `stop` is set, or the connection breaks."""
        active: set[str] = set()
        is_fleet, size, period_start = False, 0, time.monotonic()
        has_room = self._receiver.has_room if isinstance(self._receiver, Recognising) else lambda: True
        try:
            while not stop.is_set():
                self._sort(wire.exchange(_NAP_S if self._gathered else _STOP_CHECK_S), time.time())
                size += wire.last_read_bytes
                period_over = time.monotonic() - period_start >= _GATHER_S
                if period_over or not is_fleet or size > _MAX_GATHERED_BYTES or wire.owes_receipts:
                    active.update(self._gathered)
                    self._deliver()
                    size = 0
                    if wire.owes_receipts:
                        if not has_room():
                            time.sleep(_NAP_S)  # The broker holds the rest meanwhile.
                        wire.acknowledge()
                elif wire.drained:
                    time.sleep(_NAP_S)
                if period_over:
                    is_fleet, period_start = len(active) >= _FLEET_DEVICES, time.monotonic()
                    active.clear()
        finally:
            self._deliver()

    def _sort(self, messages: list[tuple[bytes, bytes | str]], arrival: float) -> None:
        routes, gathered = self._routes, self._gathered
        for topic, payload in messages:
            if (route := routes[topic] if topic in routes else self._meet(topic)) is None:
                continue
            if isinstance(payload, str):
                self._receiver.skipped(route.device, payload)
                continue
            if route.axis:
                payload = route.axis + payload
            if sent := gathered.get(route.device):
                sent.payloads.append(payload)
                sent.arrival = arrival
            else:
                gathered[route.device] = Sent(route.device, [payload], arrival, route.topic, route.is_named)

    def _deliver(self) -> None:
        gathered, self._gathered = self._gathered, {}
        for device in self._senders.read_usual(gathered.values()) if len(gathered) >= _FLEET_DEVICES else ():
            del gathered[device]
        for sent in gathered.values():
            self._senders.read(sent.device, sent.payloads, sent.arrival, sent.where, sent.is_named)

    def _meet(self, topic: bytes) -> _Route | None:
        if len(self._routes) >= _MAX_ROUTES:
            self._routes.clear()
            self._nodes.clear()
        route = self._routes[topic] = self._route(topic.decode(errors="replace"))
        return route

    def _route(self, topic: str) -> _Route | None:
        source, levels = self._source, topic.split("/")
        # A wide filter brings back what our own sink publishes, and a lasting session may hold an earlier filter.
        is_ours = topic.startswith(f"{source.prefix}/") and topic.endswith(_OUR_LEAVES)
        is_shared = source.topic_filter.startswith("$share/")
        if is_ours or not (is_shared or topic_matches_sub(source.topic_filter, topic)):
            return None
        if levels[-1] != "imu" and len(levels) > 1:
            index = len(levels) - 1 - (levels[-1] == "state")
            if (column := parse_name(levels[index])).axis and column.kind in (Kind.ACC, Kind.GYRO) and index:
                node = "/".join(levels[:index]).removesuffix("/sensor")
                self._nodes.add(node)
                name = printable(node.removeprefix(f"{source.prefix}/"))
                return _Route(name, topic, True, f"{levels[index]}: ".encode())
            if any("/".join(levels[:count]) in self._nodes for count in range(1, len(levels))):
                return None  # The other sensors of an ESPHome node.
        return _Route(device_of(topic, source.topic_filter), topic, levels[-1] == "imu")
