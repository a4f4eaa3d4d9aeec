"""The phones that push to one source, whether over HTTP or through a broker."""

from harbpd_bridge.codecs.json_samples import BadMessageError
from harbpd_bridge.codecs.sensor_logger import Phone, decode_push
from harbpd_bridge.source import Link, Receiver
from harbpd_bridge.transports.mqtt_topics import MAX_NAME_LENGTH, printable

MAX_PHONES = 1_000
_FORGET_AFTER_S = 600.0


class Phones:
    """Passes each push to its phone's codec, and the samples on to a receiver."""

    def __init__(self, receiver: Receiver, signs: str | None) -> None:
        self._receiver = receiver
        self._signs = signs
        # The one that has been silent longest comes first.
        self._phones: dict[str, tuple[Phone, float]] = {}

    def push(self, body: bytes, arrival: float, name: str | None = None, android: bool = False) -> str | None:
        """Deliver one push, under the phone's own id unless `name` is given. Returns advice for the phone's user."""
        push = decode_push(body)
        device = printable(name or push.device_id or "phone")
        if len(device) > MAX_NAME_LENGTH:
            raise BadMessageError("device name over 200 characters")
        while self._phones and arrival - self._phones[oldest := next(iter(self._phones))][1] > _FORGET_AFTER_S:
            del self._phones[oldest]
        if device not in self._phones and len(self._phones) >= MAX_PHONES:
            raise BadMessageError("more than 1,000 phones")
        phone = self._phones.pop(device)[0] if device in self._phones else Phone(device, self._signs)
        self._phones[device] = (phone, arrival)
        advice = phone.advice
        chunks = phone.feed(push, arrival, android)
        if phone.advice != advice:
            self._receiver.link(device, Link.OFFLINE if phone.advice else Link.ONLINE, phone.advice or "")
        if phone.advice:
            self._receiver.skipped(device, "push without acceleration and gravity")
        for chunk in chunks:
            self._receiver.chunk(chunk)
        return phone.advice
