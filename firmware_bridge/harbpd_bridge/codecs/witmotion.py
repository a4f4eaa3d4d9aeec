"""WitMotion's two wire formats: checksummed 11-byte frames, and the bare 20 or 28 bytes of its BLE models."""

import re
import struct
from collections import Counter
from datetime import UTC, datetime

import numpy as np

from harbpd_bridge.chunk import ACC, ACC_UNITS, GYRO, GYRO_UNITS, Chunk

_SCALES = np.array([16 * ACC_UNITS["g"]] * 3 + [2000 * GYRO_UNITS["deg/s"]] * 3, np.float32) / 32768

_SERIAL_HEADER = re.compile(rb"\x55[\x50-\x5f]")
_SERIAL_SIZE = 11
_ACC_KIND, _GYRO_KIND = 0x51, 0x52

_MOTION, _REGISTER_REPLY = b"\x55\x61", b"\x55\x71"
_BLE_HEADERS = (_MOTION, _REGISTER_REPLY)
_BLE_SIZE, _BLE_SIZE_WITH_CLOCK = 20, 28


class WitSerialCodec:
    """Pairs each acceleration frame with the rotation frame that follows it."""

    def __init__(self, device: str) -> None:
        self.skipped: Counter[str] = Counter()
        self._device = device
        self._pending = b""
        self._acc: bytes | None = None

    def feed(self, data: bytes) -> list[Chunk]:
        data = self._pending + data
        rows = []
        position = 0
        while (header := _SERIAL_HEADER.search(data, position)) and len(data) - header.start() >= _SERIAL_SIZE:
            frame = data[header.start() : header.start() + _SERIAL_SIZE]
            if sum(frame[:-1]) & 0xFF != frame[-1]:
                self.skipped["bad checksum"] += 1
                self._acc = None
                position = header.start() + 1
                continue
            position = header.start() + _SERIAL_SIZE
            if frame[1] == _ACC_KIND:
                if self._acc is not None:
                    self.skipped["acceleration without rotation"] += 1
                self._acc = frame[2:8]
            elif frame[1] == _GYRO_KIND and self._acc is not None:
                rows.append(self._acc + frame[2:8])
                self._acc = None
        self._pending = data[header.start() if header else max(position, len(data) - 1) :]
        return _chunks(self._device, rows, [])


class WitBleCodec:
    """These frames have no checksum and two sizes, so the first is trusted only once the next header confirms it."""

    def __init__(self, device: str) -> None:
        self.skipped: Counter[str] = Counter()
        self._device = device
        self._pending = b""
        self._size: int | None = None

    def feed(self, data: bytes) -> list[Chunk]:
        data = self._pending + data
        chunks: list[Chunk] = []
        while True:
            data = self._align(data)
            if self._size is None:
                break
            data = self._read_run(data, self._size, chunks)
            if self._size is not None:
                break
        self._pending = data
        return chunks

    def _align(self, data: bytes) -> bytes:
        """Drop bytes up to the first frame whose size is certain."""
        start = 0
        while self._size is None:
            found = data.find(_MOTION, start)
            if found < 0:
                return data[max(start, len(data) - 1) :]
            start = found
            if data.startswith(_BLE_HEADERS, start + _BLE_SIZE):
                self._size = _BLE_SIZE
            elif len(data) < start + _BLE_SIZE_WITH_CLOCK + len(_MOTION):
                break
            elif data.startswith(_BLE_HEADERS, start + _BLE_SIZE_WITH_CLOCK):
                self._size = _BLE_SIZE_WITH_CLOCK
            else:
                self.skipped["broken frame"] += 1
                start += 1
        return data[start:]

    def _read_run(self, data: bytes, size: int, chunks: list[Chunk]) -> bytes:
        """Read frames for as long as they follow each other, and return the rest."""
        rows, times = [], []
        start = 0
        while len(data) - start >= _BLE_SIZE:
            if data.startswith(_REGISTER_REPLY, start):
                start += _BLE_SIZE
                continue
            if not data.startswith(_MOTION, start):
                self.skipped["broken frame"] += 1
                self._size = None
                break
            if len(data) - start < size:
                break
            frame = data[start : start + size]
            start += size
            try:
                if size == _BLE_SIZE_WITH_CLOCK:
                    times.append(_clock_seconds(frame))
                rows.append(frame[2:14])
            except ValueError:
                # The WTVB01 vibration sensor sends other quantities under the same header.
                self.skipped["frame with no valid date"] += 1
        chunks += _chunks(self._device, rows, times)
        return data[start:]


def _clock_seconds(frame: bytes) -> float:
    year, month, day, hour, minute, second, milli = struct.unpack_from("<6BH", frame, _BLE_SIZE)
    return datetime(2000 + year, month, day, hour, minute, second, milli * 1000, UTC).timestamp()


def _chunks(device: str, rows: list[bytes], times: list[float]) -> list[Chunk]:
    if not rows:
        return []
    values = np.ndarray((len(rows), 6), "<i2", b"".join(rows)) * _SCALES
    stamps = np.array(times) if times else None
    return [Chunk(device, ACC + GYRO, values, stamps, acc_factor=ACC_UNITS["g"], gyro_factor=GYRO_UNITS["deg/s"])]
