"""Data frames of Polar's measurement service (PMD), one a notification."""

import struct
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from harbpd_bridge.chunk import ACC, ACC_UNITS, GYRO, GYRO_UNITS, Chunk, Times
from harbpd_bridge.join import Joiner, select_rows

ACC_TYPE, GYRO_TYPE = 0x02, 0x05

_HEADER = struct.Struct("<BQB")
_TYPE_MASK = 0x3F
_DELTA = 0x80
_UNIX_TIME_OF_2000 = 946_684_800
# A sensor's clock is within a few percent of its stated rate. Further off, a frame was lost in between.
_RATE_TOLERANCE = 0.1


@dataclass(frozen=True)
class _Layout:
    field_size: int
    unit: float
    is_float: bool = False


_LAYOUTS = {
    (ACC_TYPE, 0x00): _Layout(1, ACC_UNITS["mg"]),
    (ACC_TYPE, 0x01): _Layout(2, ACC_UNITS["mg"]),
    (ACC_TYPE, 0x02): _Layout(3, ACC_UNITS["mg"]),
    (ACC_TYPE, 0x80): _Layout(2, ACC_UNITS["g"]),
    (ACC_TYPE, 0x81): _Layout(2, ACC_UNITS["mg"]),
    (GYRO_TYPE, 0x80): _Layout(2, GYRO_UNITS["deg/s"]),
    (GYRO_TYPE, 0x81): _Layout(4, GYRO_UNITS["deg/s"], is_float=True),
}


@dataclass
class _Stream:
    rate_hz: float
    factor: float
    period_s: float
    last_ns: int | None = None

    def times(self, last_ns: int, count: int) -> Times:
        """A frame is stamped with its last sample's time. The others lie evenly since the frame before."""
        if self.last_ns is not None:
            period_s = (last_ns - self.last_ns) / 1e9 / count
            if abs(period_s * self.rate_hz - 1) < _RATE_TOLERANCE:
                self.period_s = period_s
        self.last_ns = last_ns
        return _UNIX_TIME_OF_2000 + last_ns / 1e9 - np.arange(count - 1, -1, -1) * self.period_s


class PolarCodec:
    """Decodes the streams that it was told to expect, and joins acceleration and rotation where there are both."""

    def __init__(self, device: str, has_gyro: bool) -> None:
        self.skipped: Counter[str] = Counter()
        self._device = device
        self._streams: dict[int, _Stream] = {}
        self._joiner = Joiner() if has_gyro else None
        self._gyro_has_begun = False

    def expect(self, sensor: int, rate_hz: float, factor: float) -> None:
        """Note what the device answered when a stream was started."""
        self._streams[sensor] = _Stream(rate_hz, factor, 1 / rate_hz)

    def feed(self, data: bytes) -> list[Chunk]:
        # Frames from before the start's reply cannot be scaled.
        if not data or data[0] & _TYPE_MASK not in self._streams:
            self.skipped["unexpected packet"] += 1
            return []
        try:
            chunk = self._decode(data)
        except (ValueError, KeyError, struct.error):
            self.skipped["broken frame"] += 1
            return []
        if self._joiner is None:
            return [chunk]
        return [rest for joined in self._joiner.push(chunk) if len((rest := self._since_gyro_began(joined)).values)]

    def _since_gyro_began(self, chunk: Chunk) -> Chunk:
        """The accelerometer is started first. Its head start is no loss of rotation."""
        if self._gyro_has_begun:
            return chunk
        begun = np.logical_or.accumulate(~np.isnan(chunk.values[:, -1]))
        self._gyro_has_begun = bool(begun[-1])
        return select_rows(chunk, begun)

    def _decode(self, data: bytes) -> Chunk:
        sensor, last_ns, kind = _HEADER.unpack_from(data)
        sensor &= _TYPE_MASK
        stream, layout, payload = self._streams[sensor], _LAYOUTS[sensor, kind], data[_HEADER.size :]
        if kind & _DELTA:
            raw, scale = _undo_deltas(payload, layout.field_size), layout.unit * stream.factor
        else:
            count, rest = divmod(len(payload), 3 * layout.field_size)
            if rest or not count:
                raise ValueError("not whole samples")
            raw, scale = _fields(payload, 8 * layout.field_size, count), layout.unit
        with np.errstate(all="ignore"):
            values = ((raw.astype(np.int32).view(np.float32) if layout.is_float else raw) * scale).astype(np.float32)
        times = stream.times(last_ns, len(values))
        if sensor == ACC_TYPE:
            return Chunk(self._device, ACC, values, times, stream.rate_hz, acc_factor=layout.unit)
        return Chunk(self._device, GYRO, values, times, stream.rate_hz, gyro_factor=layout.unit)


def _undo_deltas(payload: bytes, field_size: int) -> NDArray[np.int64]:
    """A whole first sample, then blocks of differences, each block with its own width in bits."""
    position = 3 * field_size
    steps = [_fields(payload[:position], 8 * field_size, 1)]
    while position < len(payload):
        width, count = payload[position : position + 2]
        end = position + 2 + (3 * count * width + 7) // 8
        steps.append(_fields(payload[position + 2 : end], width, count))
        position = end
    return np.concatenate(steps).cumsum(axis=0)


def _fields(data: bytes, width: int, count: int) -> NDArray[np.int64]:
    """[count, 3] two's-complement numbers of `width` bits, packed from the low end."""
    if width > 32 or 8 * len(data) < 3 * count * width:
        raise ValueError("a block runs past the end")
    bits = np.unpackbits(np.frombuffer(data, np.uint8), count=3 * count * width, bitorder="little")
    weights = 1 << np.arange(width, dtype=np.int64)
    weights[-1:] *= -1
    return bits.reshape(count, 3, width) @ weights
