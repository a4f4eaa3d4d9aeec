"""The devices that send messages to one source, whether through a broker, over HTTP or in datagrams."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from harbpd_bridge.codecs.frame import SYNC
from harbpd_bridge.codecs.json_samples import BadMessageError
from harbpd_bridge.codecs.messages import MessageCodec
from harbpd_bridge.codecs.sensor_logger import Phone, decode_push, is_push
from harbpd_bridge.codecs.together import Sent, batches_together, frames_together
from harbpd_bridge.net.mqtt_topics import MAX_NAME_LENGTH, NAME_TOO_LONG, printable
from harbpd_bridge.source import Receiver, SourceOptions

_FORGET_AFTER_S = 120.0
_MAX_SENDERS = 200_000
_EXCERPT = 60
_WHAT_TO_DO = 'Send JSON such as {"ax":0.1,"ay":9.7,"az":1.2}, or name its `fields` in a profile.'


@dataclass(slots=True)
class _Sender:
    codec: MessageCodec
    heard_at: float
    phone: Phone | None = None


class Senders:
    """Holds each device's codec and nothing else. Who is online is for the receiver to say."""

    def __init__(self, receiver: Receiver, options: SourceOptions, signs: str | None = None) -> None:
        self._receiver, self._options, self._signs = receiver, options, signs
        self._senders: dict[str, _Sender] = {}
        self._swept_at = 0.0

    def read(
        self, device: str, payloads: list[bytes], arrival: float, where: str, is_named: bool, android: bool = False
    ) -> str | None:
        """Deliver some messages, and return what to tell a sender whose last one was of no use.

        `where` is the topic or the address. Unless `device` `is_named` by its sender, a phone goes by its own id.
        """
        if (sender := self._senders.get(device) or self._meet(device, arrival)) is None:
            return "The name is too long, or there are too many devices."
        sender.heard_at, advice = arrival, None
        if is_push(payloads[0]) or (len(payloads) > 1 and is_push(payloads[-1])):
            for payload in payloads:
                advice = self._read_push(device, payload, arrival, where, is_named, android)
            return advice
        codec = sender.codec
        for chunk in codec.feed(payloads, arrival):
            self._receiver.chunk(chunk)
        if codec.unreadable:
            for why, payload, cause in codec.unreadable:
                advice = self._refuse(device, why, payload, where, cause)
            codec.unreadable.clear()
        if skipped := codec.skipped:
            for why, count in skipped.items():
                self._receiver.skipped(device, why, count)
            skipped.clear()
        return advice

    def read_usual(self, sent: Iterable[Sent]) -> list[str]:
        """Deliver what can be decoded together, and name the devices that this is done for."""
        frames, batches = [], []
        for each in sent:
            if each.payloads[0].startswith(SYNC):
                if len(each.payloads) == 1 and len(each.device) <= MAX_NAME_LENGTH:
                    frames.append(each)
            elif (sender := self._senders.get(each.device)) and sender.codec.sends_plain_batches and not sender.phone:
                sender.heard_at = each.arrival
                batches.append(each)
        done = []
        for chunk in chain(frames_together(frames), batches_together(batches)):
            self._receiver.chunk(chunk)
            done.append(chunk.device)
        return done

    def _read_push(
        self, device: str, payload: bytes, arrival: float, where: str, is_named: bool, android: bool
    ) -> str | None:
        """Sensor Logger's."""
        try:
            push = decode_push(payload)
            device = device if is_named else printable(push.device_id or "phone")
            if (sender := self._senders.get(device) or self._meet(device, arrival)) is None:
                return f"harbpd skipped this push: {NAME_TOO_LONG}."
            sender.heard_at, sender.phone = arrival, sender.phone or Phone(device, self._signs)
            with np.errstate(over="ignore"):
                chunks = sender.phone.feed(push, arrival, android)
        except BadMessageError as error:
            return self._refuse(device, str(error), payload, where, "")
        for chunk in chunks:
            self._receiver.chunk(chunk)
        if chunks or not sender.phone.advice:
            return None
        self._receiver.unreadable(device, "push without acceleration and gravity", sender.phone.advice)
        return sender.phone.advice

    def _refuse(self, device: str, why: str, payload: bytes, where: str, cause: str) -> str:
        excerpt = payload[:_EXCERPT].decode(errors="replace") + "..." * (len(payload) > _EXCERPT)
        advice = f"Cannot read {excerpt!r} on {printable(where)}: {why}. {cause or _WHAT_TO_DO}"
        self._receiver.unreadable(device, why, advice)
        return advice

    def _meet(self, device: str, now: float) -> _Sender | None:
        if abs(now - self._swept_at) > _FORGET_AFTER_S / 4:
            self._senders = {name: s for name, s in self._senders.items() if now - s.heard_at < _FORGET_AFTER_S}
            self._swept_at = now
        if len(device) > MAX_NAME_LENGTH or len(self._senders) >= _MAX_SENDERS:
            self._receiver.skipped(None, NAME_TOO_LONG if len(device) > MAX_NAME_LENGTH else "too many devices")
            return None
        read = self._options.read_for(device) if self._options.read_for else self._options.read
        sender = self._senders[device] = _Sender(MessageCodec(device, read), now)
        return sender
