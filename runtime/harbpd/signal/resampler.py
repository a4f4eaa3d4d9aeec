"""Brings a stretch to the model's rate with a windowed sinc, placed by time so that drift does no harm."""

import functools
import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from harbpd.signal.block import Block, join
from harbpd_bridge.chunk import Samples, Times

Rows = NDArray[np.intp]

_LOBES = 6
"""The filter's reach to each side, in samples of the lower rate. It is also the delay."""
_PHASES = 64
_KAISER_BETA = 5.0
_GATHER_VALUES = 1 << 18
_FEW_ROWS = 256


@functools.lru_cache(maxsize=128)
def _kernels(decimation: float) -> Samples:
    """[phase, 1, tap]: the weights for an output that lies `phase / _PHASES` of the way from a sample to the next."""
    reach = math.ceil(_LOBES * decimation)
    distance = np.arange(1 - reach, reach + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    cutoff = min(1.0, 0.9 / decimation) if decimation > 1 else 1.0
    weights = np.sinc(cutoff * distance) * np.i0(_KAISER_BETA * np.sqrt(1 - (distance / reach) ** 2))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)[:, None, :]


def _rows(array: Samples, which: Rows) -> Samples:
    """`array[which]`, without the copy where they are many and evenly spaced, as from 100 Hz to 50."""
    if len(which) > _FEW_ROWS and (step := which[1] - which[0]) and (np.diff(which) == step).all():
        return array[which[0] : which[-1] + 1 : step]
    return array[which]


def _filter(kernels: Samples, times: Times, values: Samples, wanted: Times, right: Rows) -> tuple[Samples, Rows]:
    """The values at the `wanted` times, each of which lies just before a row in `right`; and the nearest rows."""
    n_taps, n_channels, left = kernels.shape[2], values.shape[1], right - 1
    # [first tap, tap, channel], as a view.
    shape, strides = (len(values) - n_taps + 1, n_taps, n_channels), (values.strides[0], *values.strides)
    spans: Samples = np.ndarray(shape, np.float32, values, 0, strides)
    earlier = times[left]
    phases = ((wanted - earlier) / (times[right] - earlier) * _PHASES + 0.5).astype(np.intp)
    return (kernels.take(phases, axis=0) @ _rows(spans, right - n_taps // 2))[:, 0], left + (phases > _PHASES // 2)


class Resampler:
    """For one stretch. Its first output lies on its first sample."""

    def __init__(self, period: float, rate_hz: float) -> None:
        self._period = period
        self._rate_hz = rate_hz
        self._kernels = _kernels(max(1.0, round(1 / (period * rate_hz), 1)))
        self._reach: int = self._kernels.shape[2] // 2
        self._held: Block | None = None
        self._origin = 0.0
        self._count = 0

    @property
    def kind(self) -> tuple[int, float]:
        """Resamplers of one kind can work together."""
        return id(self._kernels), self._rate_hz

    @property
    def is_steady(self) -> bool:
        """Whether it holds samples, and none that was made up."""
        return self._held is not None and (self._held.bridged is None or not self._held.bridged.any())

    def time_needed(self, n_outputs: int) -> float:
        """The time of the input sample that completes so many more outputs, or a little less."""
        return self._origin + (self._count + n_outputs - 1) / self._rate_hz + (self._reach - 1.01) * self._period

    def feed(self, block: Block) -> Iterator[tuple[Block, Samples]]:
        """Yields resampled blocks, each with the unfiltered samples that lie nearest to its own."""
        if self._held is None:
            self._origin = float(block.times[0])
            self._held = self._padding(block, 0, np.arange(-self._reach, 0))
        held = join([self._held, block])
        yield from self._emit(held, float(held.times[-self._reach]))
        self._held = held.take(np.arange(max(len(held.times) - 2 * self._reach, 0), len(held.times)))

    @staticmethod
    def feed_together(
        resamplers: Sequence["Resampler"], blocks: Sequence[Block]
    ) -> list[tuple[Times, Samples, Samples]]:
        """`feed`, for steady resamplers of one kind and a plain block each: the times, filtered and unfiltered."""
        reach, rate_hz, kernels = resamplers[0]._reach, resamplers[0]._rate_hz, resamplers[0]._kernels
        parts = [
            part for pair in zip((each._held for each in resamplers), blocks, strict=True) for part in pair if part
        ]
        times, values = np.concatenate([part.times for part in parts]), np.concatenate([part.values for part in parts])
        ends = np.cumsum([len(part.times) for part in parts])[1::2]
        origins, done = np.array([(each._origin, each._count) for each in resamplers]).T
        before = times[ends - reach]
        due = np.ceil((before - origins) * rate_hz) + 1
        for _ in range(2):
            due -= origins + (due - 1) / rate_hz >= before
        counts = np.maximum(due - done, 0).astype(np.intp)
        bounds = np.concatenate(([0], np.cumsum(counts)))
        wanted = origins.repeat(counts) + (np.arange(bounds[-1]) + (done - bounds[:-1]).repeat(counts)) / rate_hz

        spans = list(pairwise([0, *ends.tolist()]))
        outputs = list(pairwise(bounds.tolist()))
        right = np.concatenate(
            [times[a:b].searchsorted(wanted[c:d], "right") for (a, b), (c, d) in zip(spans, outputs, strict=True)]
        ) + np.concatenate(([0], ends[:-1])).repeat(counts)
        filtered, nearest = _filter(kernels, times, values, wanted, right)
        unfiltered = values.take(nearest, axis=0)
        for each, (_, end), (first, last) in zip(resamplers, spans, outputs, strict=True):
            each._held = Block(times[end - 2 * reach : end].copy(), values[end - 2 * reach : end].copy())
            each._count += last - first
        return [(wanted[a:b], filtered[a:b], unfiltered[a:b]) for a, b in outputs]

    def flush(self) -> Iterator[tuple[Block, Samples]]:
        """The outputs up to the stretch's last sample."""
        if self._held is not None:
            held = join([self._held, self._padding(self._held, -1, np.arange(1, self._reach + 1))])
            end = float(self._held.times[-1]) + self._period
            yield from self._emit(held, end - min(self._period, 1 / self._rate_hz) / 2)

    def _padding(self, block: Block, row: int, offsets: np.ndarray) -> Block:
        copies = block.take(np.full(len(offsets), row))
        return copies._replace(times=copies.times + offsets * self._period)

    def _emit(self, held: Block, before: float) -> Iterator[tuple[Block, Samples]]:
        n_taps, n_channels = 2 * self._reach, held.values.shape[1]
        end = math.ceil((before - self._origin) * self._rate_hz) + 1
        all_times = self._origin + np.arange(self._count, end) / self._rate_hz
        all_times = all_times[: all_times.searchsorted(before)]
        if not len(all_times):
            return
        self._count += len(all_times)
        values = np.ascontiguousarray(held.values)
        size = max(_GATHER_VALUES // (n_taps * n_channels), 1)
        for start in range(0, len(all_times), size):
            times = all_times[start : start + size]
            filtered, nearest = _filter(
                self._kernels, held.times, values, times, held.times.searchsorted(times, "right")
            )
            labels = None if held.labels is None else held.labels[nearest]
            bridged = None if held.bridged is None else held.bridged[nearest]
            yield Block(times, filtered, labels, bridged), values.take(nearest, axis=0)
