"""Devices that send one sample a notification, as plain int16 with no time."""

from collections import Counter

import numpy as np

from harbpd_bridge.chunk import ACC, ACC_UNITS, GYRO, GYRO_UNITS, Chunk

_G, _DEGREES = ACC_UNITS["g"], GYRO_UNITS["deg/s"]


class RecordCodec:
    """Acceleration, then rotation if there is any, then fields that we ignore, in `size` bytes."""

    def __init__(self, device: str, size: int, rate_hz: float, per_g: float, per_deg_s: float | None = None) -> None:
        self.skipped: Counter[str] = Counter()
        self._device = device
        self._size = size
        self._rate_hz = rate_hz
        scales = [_G / per_g] * 3 + ([_DEGREES / per_deg_s] * 3 if per_deg_s else [])
        self._scales = np.array(scales, np.float32)
        self._channels = (ACC + GYRO)[: len(scales)]

    def feed(self, data: bytes) -> list[Chunk]:
        # Joining the pieces of a record would be worse: after one loss, every axis would be read as another.
        if len(data) != self._size:
            self.skipped["bad packet length"] += 1
            return []
        values = np.ndarray((1, len(self._channels)), "<i2", data) * self._scales
        return [Chunk(self._device, self._channels, values, rate_hz=self._rate_hz, acc_factor=_G, gyro_factor=_DEGREES)]
