"""Brings a stretch to the model's rate with a windowed sinc, placed by time so that drift does no harm."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from harbpd.signal.block import Block, join
from harbpd.signal.tails import Rows, Runs, Tails, spans, with_row
from harbpd_bridge.chunk import Samples, Times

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
    n_taps, left = kernels.shape[2], right - 1
    earlier = times[left]
    phases = ((wanted - earlier) / (times[right] - earlier) * _PHASES + 0.5).astype(np.intp)
    taps = _rows(spans(values, n_taps), right - n_taps // 2)
    return (kernels.take(phases, axis=0) @ taps)[:, 0], left + (phases > _PHASES // 2)


class Resampler:
    """For one stretch. Its first output lies on its first sample."""

    def __init__(self, period: float, rate_hz: float) -> None:
        self._period = period
        self._rate_hz = rate_hz
        self.decimation = max(1.0, round(1 / (period * rate_hz), 1))
        self._kernels = _kernels(self.decimation)
        self._reach: int = self._kernels.shape[2] // 2
        self._held: Block | None = None
        self._origin = 0.0
        self._count = 0

    @property
    def is_steady(self) -> bool:
        """Whether it holds all the samples that it needs, and none that was made up."""
        held = self._held
        return (
            held is not None and len(held.times) == 2 * self._reach and (held.bridged is None or not held.bridged.any())
        )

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

    def catch_up(self, held: Block, n_outputs: int) -> None:
        """Go on after `Resamplers` has given so many outputs."""
        self._held, self._count = held, self._count + n_outputs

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


class Resamplers:
    """Steady resamplers with one decimation, as rows of arrays."""

    def __init__(self, like: Resampler, n_channels: int) -> None:
        self._kernels, self._reach, self._rate_hz = like._kernels, like._reach, like._rate_hz
        self._times, self._values = Tails(np.float64, 2 * self._reach), Tails(np.float32, 2 * self._reach, n_channels)
        self._origins, self._counts = np.zeros(0), np.zeros(0, np.intp)

    def __setitem__(self, row: int, resampler: Resampler) -> None:
        assert resampler._held is not None
        self._times[row], self._values[row] = resampler._held[:2]
        self._origins, self._counts = with_row(self._origins, row), with_row(self._counts, row)
        self._origins[row], self._counts[row] = resampler._origin, resampler._count

    def held(self, row: int) -> Block:
        """What `Resampler.catch_up` takes."""
        return Block(self._times[row], self._values[row])

    def times_needed(self, rows: Rows, n_outputs: Rows, periods: Times) -> Times:
        """As `Resampler.time_needed`."""
        ends = self._origins[rows] + (self._counts[rows] + n_outputs - 1) / self._rate_hz
        return np.asarray(ends + (self._reach - 1.01) * periods)

    def feed(self, rows: Rows, stamps: Times, readings: Samples, runs: Runs) -> tuple[Times, Samples, Samples, Runs]:
        """The outputs' times, the outputs, the readings nearest to them, and each row's share of those."""
        times, values = self._times.extend(rows, stamps, runs), self._values.extend(rows, readings, runs)
        origins, done, each = self._origins[rows], self._counts[rows], np.arange(len(rows))
        before = times[each, runs.counts + self._reach]
        due = np.ceil((before - origins) * self._rate_hz).astype(np.intp) + 1
        for _ in range(2):
            due -= origins + (due - 1) / self._rate_hz >= before
        out = Runs.of(np.maximum(due - done, 0))
        self._counts[rows] += out.counts
        wanted = origins.repeat(out.counts) + (out.places() + done.repeat(out.counts)) / self._rate_hz

        # One search serves all rows, once each row's times are moved behind those of the last.
        lengths = times[each, runs.counts + 2 * self._reach - 1] - times[:, 0]
        shifts = Runs.of(np.ceil(lengths + 1).astype(np.intp)).firsts
        is_filling = np.arange(times.shape[1]) >= (runs.counts + 2 * self._reach)[:, None]
        keys = np.where(is_filling, lengths[:, None], times - times[:, :1]) + shifts[:, None]
        right = keys.ravel().searchsorted(wanted - times[:, 0].repeat(out.counts) + shifts.repeat(out.counts), "right")
        times, values = times.ravel(), values.reshape(-1, values.shape[2])
        right -= times[right - 1] > wanted  # Where the move has rounded two times into one.
        filtered, nearest = _filter(self._kernels, times, values, wanted, right)
        return wanted, filtered, values.take(nearest, axis=0), out
