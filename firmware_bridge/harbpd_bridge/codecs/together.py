"""Decodes the usual messages of many devices at once, which costs far less than each device's own codec."""

import struct
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import pairwise
from operator import iadd

import msgspec
import numpy as np

from harbpd_bridge.chunk import Chunk
from harbpd_bridge.codecs.frame import decode_frames
from harbpd_bridge.codecs.json_samples import SampleMessage, decode_message, decode_run, offsets_of

_AT_ONCE = 128


class Sent(msgspec.Struct, gc=False):
    """One device's messages, when the last one came, and how the device got its name."""

    device: str
    payloads: list[bytes]
    arrival: float
    where: str
    is_named: bool


def frames_together(sent: Sequence[Sent]) -> Iterator[Chunk]:
    """For devices with one frame each. Those whose frame has a fault are left out."""
    by_shape: defaultdict[bytes, list[Sent]] = defaultdict(list)
    for each in sent:
        by_shape[each.payloads[0][2:6]].append(each)
    for shape, alike in by_shape.items():
        for start in range(0, len(alike) if len(shape) == 4 else 0, _AT_ONCE):
            some = alike[start : start + _AT_ONCE]
            frames, devices = [each.payloads[0] for each in some], [each.device for each in some]
            yield from filter(None, decode_frames(frames, devices, [each.arrival for each in some]))


def batches_together(sent: Sequence[Sent]) -> Iterator[Chunk]:
    """For devices that send our JSON, with times in seconds. Those with anything to mend are left out."""
    for start in range(0, len(sent), _AT_ONCE):
        by_shape: defaultdict[object, list[tuple[Sent, list[SampleMessage]]]] = defaultdict(list)
        for each in sent[start : start + _AT_ONCE]:
            if run := decode_run(each.payloads):
                by_shape[run[0].channels, run[0].rate, len(run[0].samples), len(run[0].samples[0])].append((each, run))
        for alike in by_shape.values():
            yield from _join(alike)


def _join(alike: list[tuple[Sent, list[SampleMessage]]]) -> Iterator[Chunk]:
    messages = [message for _, run in alike for message in run]
    rows = reduce(iadd, [message.samples for message in messages], list[Sequence[float | None]]())
    numbers = reduce(iadd, rows, list[float | None]())
    try:
        like = decode_message(alike[0][0].payloads[0])
        values = np.frombuffer(struct.pack(f"{len(numbers)}d", *numbers)).astype(np.float32)
    except (ValueError, struct.error):
        return
    if like.rate is None or set(map(len, rows)) != {len(like.channels)}:
        return
    values, count = values.reshape(len(rows), -1), len(like.samples)
    times = (np.array([message.t for message in messages])[:, None] + offsets_of(count, like.rate)).ravel()
    bounds = pairwise(np.cumsum([0, *(len(run) * count for _, run in alike)]).tolist())
    for (each, _), (first, end) in zip(alike, bounds, strict=True):
        yield Chunk(each.device, like.channels, values[first:end], times[first:end], like.rate, each.arrival)
