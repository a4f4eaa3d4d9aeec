"""The latest samples of many devices, as the rows of one array."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.intp]


class Runs(NamedTuple):
    """Where each device's samples lie in an array that holds them end to end."""

    firsts: Rows
    counts: Rows

    @classmethod
    def of(cls, counts: Rows) -> "Runs":
        """Runs of these lengths."""
        return cls(counts.cumsum() - counts, counts)

    def places(self) -> Rows:
        """Each sample's index in its own run."""
        return np.arange(self.counts.sum()) - self.firsts.repeat(self.counts)


def spans(array: NDArray[Any], length: int) -> NDArray[Any]:
    """A view [first, length, ...] of all stretches of a contiguous array."""
    shape = (len(array) - length + 1, length, *array.shape[1:])
    return np.ndarray(shape, array.dtype, array, 0, (array.strides[0], *array.strides))


def with_row(table: NDArray[Any], row: int) -> NDArray[Any]:
    """`table`, or a longer copy that has this row."""
    return (
        table if row < len(table) else np.concatenate([table, np.zeros((row // 4 + 16, *table.shape[1:]), table.dtype)])
    )


class Tails:
    """A row a device, oldest first."""

    def __init__(self, dtype: type, length: int, *shape: int) -> None:
        self._data: NDArray[Any] = np.zeros((0, length, *shape), dtype)

    def __getitem__(self, row: int) -> NDArray[Any]:
        return np.array(self._data[row])

    def __setitem__(self, row: int, tail: NDArray[Any]) -> None:
        """A short one fills the end of its row."""
        self._data = with_row(self._data, row)
        self._data[row, -len(tail) :] = tail

    def extend(self, rows: Rows, samples: NDArray[Any], runs: Runs) -> NDArray[Any]:
        """Returns each tail followed by its new samples and, where those are fewer than another's, by filling."""
        old, longest = self._data[rows], int(runs.counts.max())
        if not longest:
            return old
        joined = np.concatenate(
            [old, spans(np.concatenate([samples, samples[:longest]]), longest)[runs.firsts]], axis=1
        )
        self._data[rows] = pick(joined, np.arange(len(rows)), runs.counts, old.shape[1])
        return joined


def pick(joined: NDArray[Any], rows: Rows, starts: Rows, length: int) -> NDArray[Any]:
    """A stretch of each of the rows."""
    picked: NDArray[Any] = spans(joined.reshape(-1, *joined.shape[2:]), length)[rows * joined.shape[1] + starts]
    return picked
