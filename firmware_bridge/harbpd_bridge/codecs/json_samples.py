"""Samples as JSON messages: a batch, or a single sample. docs/formats.md describes both."""

import functools
import json
import math
from collections.abc import Sequence
from itertools import chain

import msgspec
import numpy as np

from harbpd_bridge.chunk import ACC, GYRO, Chunk, Samples, Times

MAX_MESSAGE_BYTES = 1 << 20

_SHORT_NAMES = dict(zip(("ax", "ay", "az", "gx", "gy", "gz"), ACC + GYRO, strict=True))
_DEFAULT_CHANNELS = {3: ACC, 6: ACC + GYRO}
_MAX_CHANNELS = 256
_MAX_JOINED_GAP_S = 0.5
_LEAST_RATE_HZ = 1e-3  # As good as zero; times would overflow.
_ABSENT = msgspec.UNSET

_Reading = float | msgspec.UnsetType | None


class BadMessageError(ValueError):
    """A message that cannot be used. The text is a fixed phrase, fit for `Receiver.skipped`."""


class SampleMessage(msgspec.Struct, gc=False):
    """One message. A single sample becomes a batch of one."""

    t: float | None = None
    rate: float | None = None
    channels: tuple[str, ...] = ()
    samples: Sequence[Sequence[float | None]] = ()


class _Single(msgspec.Struct, gc=False):
    ax: float | None
    ay: float | None
    az: float | None
    gx: _Reading = _ABSENT
    gy: _Reading = _ABSENT
    gz: _Reading = _ABSENT
    t: float | None = None
    rate: float | None = None


_decode_batch = msgspec.json.Decoder(SampleMessage).decode
_decode_single = msgspec.json.Decoder(_Single).decode


def decode_message(payload: bytes) -> SampleMessage:
    """A checked batch of at least one sample."""
    try:
        batch = _decode_batch(payload) if b'"samples"' in payload else _as_batch(_decode_single(payload))
    except msgspec.ValidationError:
        raise BadMessageError('JSON without numbers in "samples", or in "ax", "ay" and "az"') from None
    except (ValueError, RecursionError):
        return decode_message(_strict_json(payload))
    widths = set(map(len, batch.samples))
    if len(widths) != 1:
        raise BadMessageError("samples of unequal length" if widths else "message without samples")
    batch.channels = _channel_names(batch.channels, widths.pop())
    if batch.rate is None:
        # Without a rate, the time of the first sample does not place the others.
        batch.t = batch.t if len(batch.samples) == 1 else None
    elif batch.rate < _LEAST_RATE_HZ:
        raise BadMessageError("rate that is not above zero")
    return batch


def decode_run(payloads: Sequence[bytes]) -> list[SampleMessage] | None:
    """Stamped batches that follow one another, or None. Their samples and channels are not yet checked."""
    try:
        run = list(map(_decode_batch, payloads))
    except (ValueError, RecursionError):
        return None
    first = run[0]
    if first.t is None or not first.samples or (first.rate or 0) < _LEAST_RATE_HZ:
        return None
    return run if all(map(follows, run[1:], run)) else None


def _as_batch(single: _Single) -> SampleMessage:
    acc, gx, gy, gz = (single.ax, single.ay, single.az), single.gx, single.gy, single.gz
    if gx is _ABSENT or gy is _ABSENT or gz is _ABSENT:
        return SampleMessage(single.t, single.rate, ACC, (acc,))
    return SampleMessage(single.t, single.rate, _DEFAULT_CHANNELS[6], ((*acc, gx, gy, gz),))


def _strict_json(payload: bytes) -> bytes:
    """Mends what senders commonly get wrong: NaN as Python writes it, a byte-order mark, a C string's closing zero."""
    try:
        mended = msgspec.json.encode(json.loads(payload.rstrip(b"\0")))
    except (ValueError, RecursionError):
        mended = payload
    if mended == payload:
        raise BadMessageError("message that is neither JSON nor a frame")
    return mended


@functools.lru_cache(maxsize=64)
def _channel_names(stated: tuple[str, ...], width: int) -> tuple[str, ...]:
    channels = tuple(_SHORT_NAMES.get(name, name) for name in stated) or _DEFAULT_CHANNELS.get(width, ())
    if not 0 < width <= _MAX_CHANNELS or len(channels) != width or len(set(channels)) != width:
        raise BadMessageError("channels that do not match the samples")
    return channels


def follows(batch: SampleMessage, previous: SampleMessage) -> bool:
    """Whether two batches can go into one chunk: alike, and in order with no long gap between them."""
    if (
        batch.channels != previous.channels
        or batch.rate != previous.rate
        or len(batch.samples) != len(previous.samples)
    ):
        return False
    if batch.t is None or previous.t is None:
        return batch.t is previous.t
    span_s = (len(batch.samples) - 1) / batch.rate if batch.rate else 0.0
    return 0 < batch.t - previous.t - span_s < _MAX_JOINED_GAP_S


def to_chunk(batches: list[SampleMessage], device: str, arrival: float | None) -> Chunk:
    """One chunk of batches that follow one another. Each keeps its own times."""
    first = batches[0]
    count, width = len(first.samples), len(first.channels)
    numbers = chain.from_iterable([row for batch in batches for row in batch.samples])
    values = np.fromiter(numbers, np.float32, len(batches) * count * width).reshape(-1, width)
    times = None
    if first.t is not None:
        starts = first.t if len(batches) == 1 else np.array([[batch.t] for batch in batches])
        times = (starts + offsets_of(count, first.rate or math.inf)).ravel()
    return Chunk(device, first.channels, values, times, first.rate, arrival)


@functools.lru_cache(maxsize=64)
def offsets_of(count: int, rate_hz: float) -> Times:
    """Of a batch's samples from its first."""
    return np.arange(count) / rate_hz


def encode_batch(values: Samples, time_s: float, rate_hz: float, channels: Sequence[str]) -> bytes:
    """Samples [n, channels] as one message, each number in the fewest digits that give its float32 back."""
    samples = [[float(str(number)) for number in row] for row in values]
    return msgspec.json.encode(SampleMessage(float(time_s), float(rate_hz), tuple(channels), samples))
