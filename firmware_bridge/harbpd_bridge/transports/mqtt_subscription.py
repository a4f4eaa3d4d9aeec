"""Reads a subscription's messages in bulk.

paho opens the session, and this takes over its socket. paho's own reading makes several system calls for each message,
which costs more than all our other work on it, and holds up to 256 MB of a message before its size can be checked.
At QoS 0 a broker sends only three kinds of packet (MQTT 3.1.1, sections 3.3, 3.9 and 3.13).
"""

import ssl
import time

from harbpd_bridge.codecs.json_samples import MAX_MESSAGE_BYTES
from harbpd_bridge.errors import HarbpdError, Reason
from harbpd_bridge.transports import mqtt_session

_PUBLISH = 0x30
_RETAINED_PUBLISH = 0x31
_SUBACK = 0x90
_SUBSCRIPTION_REFUSED = 0x80
_PINGREQ = b"\xc0\x00"
_READ_BYTES = 1 << 18

Message = tuple[bytes, bytes | str]
"""A topic with its payload, or with the reason why it has none."""


class PacketSplitter:
    """Finds the messages in what a broker sends, however it is cut."""

    def __init__(self) -> None:
        self.refused = False
        self._pending = b""
        self._discard = 0

    def feed(self, data: bytes) -> list[Message]:
        data = self._pending + data
        messages: list[Message] = []
        start, size = self._discard, len(data)
        try:
            while start < size:
                kind, body, length, shift = data[start], start + 2, data[start + 1] & 0x7F, 7
                while data[body - 1] & 0x80:
                    if shift > 21:
                        raise ConnectionAbortedError("it does not speak MQTT")
                    length |= (data[body] & 0x7F) << shift
                    body, shift = body + 1, shift + 7
                end = body + length
                if kind in (_PUBLISH, _RETAINED_PUBLISH):
                    payload = body + 2 + (data[body] << 8 | data[body + 1])
                    if payload > end:
                        raise ConnectionAbortedError("it does not speak MQTT")
                    too_large = end - payload > MAX_MESSAGE_BYTES
                    if (payload if too_large else end) > size:
                        break
                    why = "message over 1 MB" if too_large else "old retained message" if kind != _PUBLISH else None
                    messages.append((data[body + 2 : payload], why or data[payload:end]))
                elif kind == _SUBACK:
                    self.refused = data[body + 2] == _SUBSCRIPTION_REFUSED
                start = end
        except IndexError:
            pass  # The data ends inside a header.
        self._pending, self._discard = data[start:], max(start - size, 0)
        return messages


class Subscription:
    """The messages under one filter. Nothing else may use the session meanwhile."""

    def __init__(self, session: mqtt_session.Session, topic_filter: str) -> None:
        self.last_read_bytes = 0
        self._session = session
        self._filter = topic_filter
        self._splitter = PacketSplitter()
        self._heard_at = self._pinged_at = time.monotonic()
        # A higher QoS would add nothing: the session is clean, and TCP already keeps the order.
        session.client.subscribe(topic_filter, qos=0)

    @property
    def drained(self) -> bool:
        """Whether the last read found so little that no more is likely to be queued at the broker."""
        return self.last_read_bytes < _READ_BYTES // 8

    def read(self, timeout_s: float) -> list[Message]:
        """What has arrived, waiting for the first byte."""
        data = self._receive() if self._session.wait(timeout_s) else b""
        self.last_read_bytes = len(data)
        self._keep_alive(heard=bool(data))
        messages = self._splitter.feed(data)
        if self._splitter.refused:
            raise HarbpdError(
                f"The broker refused the subscription to {self._filter}. Let this user read it in the broker's ACL.",
                Reason.PERMISSION_DENIED,
            )
        return messages

    def _receive(self) -> bytes:
        pieces, size = [], 0
        try:
            # TLS hands over one record a call.
            while size < _READ_BYTES and (piece := self._session.socket.recv(_READ_BYTES)):
                pieces.append(piece)
                size += len(piece)
            if not pieces:
                raise ConnectionResetError("it hung up")
        except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            pass
        return b"".join(pieces)

    def _keep_alive(self, heard: bool) -> None:
        now = time.monotonic()
        if heard:
            self._heard_at = now
        elif now - self._heard_at > 2 * mqtt_session.KEEPALIVE_S:
            raise TimeoutError("it went silent")
        if now - self._pinged_at > mqtt_session.KEEPALIVE_S * 0.9:
            self._session.socket.sendall(_PINGREQ)
            self._pinged_at = now
