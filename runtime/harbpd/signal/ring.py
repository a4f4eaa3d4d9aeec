"""A preallocated ring of the latest samples."""

import numpy as np

from harbpd_bridge.chunk import Samples


class Ring:
    """Reading does not consume, and gives only real samples. Arrays are [n_times, n_channels]."""

    __slots__ = ("_count", "_data", "_size")

    def __init__(self, n_channels: int, size: int) -> None:
        self._data = np.empty((size, n_channels), np.float32)
        self._size = size
        self._count = 0

    def clear(self) -> None:
        """Forget the samples."""
        self._count = 0

    def write(self, values: Samples) -> None:
        """Append at most as many as the ring holds."""
        head, count = self._count % self._size, len(values)
        room = self._size - head
        if count <= room:
            self._data[head : head + count] = values
        else:
            self._data[head:] = values[:room]
            self._data[: count - room] = values[room:]
        self._count += count

    def read(self) -> Samples:
        """A copy, oldest first."""
        if self._count <= self._size:
            return self._data[: self._count].copy()
        head = self._count % self._size
        return np.concatenate((self._data[head:], self._data[:head])) if head else self._data.copy()
