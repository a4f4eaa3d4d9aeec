"""The binary frame that our firmware sends. docs/firmware.md gives the layout."""

import functools
import math
import struct
import zlib
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from harbpd_bridge.chunk import ACC, GYRO, Chunk, Samples, Times

SYNC = b"\xa5\x5a"
VERSION = 1
_MAX_SAMPLES = 255

# Sync, version, channels, count, the count's complement, sequence, time, span, rate, acc scale, gyro scale.
_HEADER = struct.Struct("<2sBBBBHQIfff")
_FIELDS = [
    ("prefix", "V6"),
    ("sequence", "<u2"),
    ("time_us", "<u8"),
    ("span_us", "<u4"),
    ("rate_hz", "<f4"),
    ("scales", "<f4", 2),
]
_PREFIX_SIZE = 6
_MAX_SCALE = 1e30
"""This keeps every product finite in float32."""
_CRC_SIZE = 4
# The CRC-32 of any message followed by its own CRC-32.
_CRC_RESIDUE = 0x2144DF1C
_CHANNELS = {3: ACC, 6: ACC + GYRO}
_FULL_SCALE = 32767
_SEQUENCE_MODULUS = 1 << 16


class BadFrameError(ValueError):
    """Bytes that are not one whole frame. The message is a fixed phrase, fit for `Receiver.skipped`."""


def decode_frame(data: bytes, device: str, arrival: float | None = None) -> Chunk:
    """Decode exactly one frame, such as an MQTT message. It needs no state, since a frame's time never wraps."""
    if len(data) < _HEADER.size or _frame_size(data, 0) != len(data):
        raise BadFrameError("bad frame length")
    if zlib.crc32(data) != _CRC_RESIDUE:
        raise BadFrameError("bad checksum")
    _, _, n_channels, count, _, _, time_us, span_us, rate_hz, acc_scale, gyro_scale = _HEADER.unpack_from(data)
    if not 0 < rate_hz < math.inf:
        raise BadFrameError("bad frame rate")
    values = np.ndarray((count, n_channels), "<i2", data, _HEADER.size).astype(np.float32)
    values *= _scales(n_channels, acc_scale, gyro_scale)
    times = _offsets(count, span_us) + time_us / 1e6
    return Chunk(device, _CHANNELS[n_channels], values, times, rate_hz, arrival, None, 1.0, 1.0)


def decode_frames(frames: Sequence[bytes], devices: Sequence[str], arrivals: Sequence[float]) -> list[Chunk | None]:
    """`decode_frame` for many frames of one shape. None is for each that has a fault, or another shape."""
    size, (n_channels, count) = len(frames[0]), frames[0][3:5]
    prefix = _HEADER.pack(SYNC, VERSION, n_channels, count, count ^ 0xFF, *[0] * 6)[:_PREFIX_SIZE]
    if n_channels not in _CHANNELS or not count or size != _frame_size(prefix, 0) or set(map(len, frames)) != {size}:
        return [None] * len(frames)
    table = np.frombuffer(b"".join(frames), [*_FIELDS, ("counts", "<i2", (count, n_channels)), ("crc", "<u4")])
    scales = table["scales"][:, : n_channels // 3].repeat(3, axis=1)
    with np.errstate(all="ignore"):
        values = table["counts"].reshape(len(table), -1) * np.tile(scales, count)
        is_sound = ((np.abs(scales) > 0) & (np.abs(scales) < _MAX_SCALE)).all(axis=1)
        is_sound &= (table["rate_hz"] > 0) & np.isfinite(table["rate_hz"]) & (table["prefix"] == np.void(prefix))
    times = np.arange(count) * (table["span_us"] / 1e6 / max(count - 1, 1))[:, None] + (table["time_us"] / 1e6)[:, None]
    rows = zip(
        frames,
        is_sound.tolist(),
        devices,
        values.reshape(-1, count, n_channels),
        times,
        table["rate_hz"].tolist(),
        arrivals,
        strict=True,
    )
    channels = _CHANNELS[n_channels]
    return [
        Chunk(device, channels, samples, stamps, rate_hz, arrival, None, 1.0, 1.0)
        if sound and zlib.crc32(frame) == _CRC_RESIDUE
        else None
        for frame, sound, device, samples, stamps, rate_hz, arrival in rows
    ]


def encode_frame(values: Samples, time_s: float, rate_hz: float, sequence: int = 0) -> bytes:
    """One frame of 1 to 255 finite samples [n, 3 or 6] in SI units, the first of them taken at `time_s` >= 0.

    Each sensor's scale is the finest that holds its largest value.
    """
    count, n_channels = values.shape
    if n_channels not in _CHANNELS or not 1 <= count <= _MAX_SAMPLES or not np.isfinite(values).all() or time_s < 0:
        raise ValueError("A frame holds 1 to 255 finite samples of 3 or 6 channels, at a time of zero or more.")
    acc_scale, gyro_scale = (
        float(np.abs(sensor).max(initial=1.0)) / _FULL_SCALE for sensor in (values[:, :3], values[:, 3:])
    )
    counts = np.rint(values / _scales(n_channels, acc_scale, gyro_scale)).astype("<i2")
    shape = (n_channels, count, count ^ 0xFF)
    clock = (round(time_s * 1e6), round((count - 1) / rate_hz * 1e6), rate_hz)
    header = _HEADER.pack(SYNC, VERSION, *shape, sequence % _SEQUENCE_MODULUS, *clock, acc_scale, gyro_scale)
    body: bytes = header + counts.tobytes()
    return body + zlib.crc32(body).to_bytes(_CRC_SIZE, "little")


class FrameCodec:
    """Finds frames in a byte stream that may be cut anywhere and hold garbage."""

    def __init__(self, device: str) -> None:
        self.skipped: Counter[str] = Counter()
        self._device = device
        self._pending = b""
        self._next_sequence: int | None = None

    def feed(self, data: bytes) -> list[Chunk]:
        data = self._pending + data
        chunks = []
        position = 0
        while (start := data.find(SYNC, position)) >= 0 and len(data) - start >= _PREFIX_SIZE:
            try:
                end = start + _frame_size(data, start)
                if end > len(data):
                    break
                chunks.append(decode_frame(data[start:end], self._device))
            except BadFrameError as error:
                self.skipped[str(error)] += 1
                position = start + 1
            else:
                self._count_lost(_HEADER.unpack_from(data, start)[5])
                position = end
        # With no sync in sight, the last byte may yet be the first half of one.
        self._pending = data[start if start >= 0 else max(position, len(data) - 1) :]
        return chunks

    def _count_lost(self, sequence: int) -> None:
        # Zero out of turn is a device that has rebooted.
        if self._next_sequence is not None and sequence != 0:
            lost = (sequence - self._next_sequence) % _SEQUENCE_MODULUS
            if 0 < lost < _SEQUENCE_MODULUS // 2:
                self.skipped["lost frame"] += lost
        self._next_sequence = (sequence + 1) % _SEQUENCE_MODULUS


def _frame_size(data: bytes, start: int) -> int:
    version, n_channels, count, complement = data[start + len(SYNC) : start + _PREFIX_SIZE]
    if not data.startswith(SYNC, start) or count ^ complement != 0xFF or count == 0:
        raise BadFrameError("bad frame header")
    if version != VERSION:
        raise BadFrameError("unknown frame version")
    if n_channels not in _CHANNELS:
        raise BadFrameError("bad frame header")
    return _HEADER.size + 2 * n_channels * count + _CRC_SIZE


@functools.lru_cache(maxsize=256)
def _scales(n_channels: int, acc_scale: float, gyro_scale: float) -> NDArray[np.float32]:
    scales = [acc_scale] * 3 + [gyro_scale] * (n_channels - 3)
    if not (0 < abs(scales[0]) < _MAX_SCALE and 0 < abs(scales[-1]) < _MAX_SCALE):
        raise BadFrameError("bad frame scale")
    return np.array(scales, np.float32)


@functools.lru_cache(maxsize=256)
def _offsets(count: int, span_us: int) -> Times:
    return np.arange(count, dtype=np.float64) * (span_us / 1e6 / max(count - 1, 1))
