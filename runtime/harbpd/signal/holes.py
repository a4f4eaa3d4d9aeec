"""Bridges short holes with straight lines, and ends the stretch at a long one."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from harbpd.signal.block import Block, Mask, join
from harbpd.signal.limits import BLOCK_SAMPLES, MAX_HOLE_S
from harbpd_bridge.chunk import Samples

_MAX_SQUARE = 1e14


def are_readings(values: Samples) -> Mask:
    """False for rows that no sensor gives: all zeros, or with NaN or an absurd number."""
    squares = np.einsum("ij,ij->i", values, values)
    return np.asarray((squares > (0 if values.shape[1] >= 3 else -1)) & (squares < _MAX_SQUARE))


def are_all_readings(values: Samples) -> bool:
    """As `are_readings(values).all()`."""
    # Two cheap tests settle the usual case.
    is_plain = np.count_nonzero(values[:, 0]) == len(values) and np.vdot(values, values) < _MAX_SQUARE
    return bool(is_plain or are_readings(values).all())


class HoleFiller:
    """Gives a sample for every period. A long run of rows that are no readings becomes a stretch of NaN."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._last: Block | None = None
        self._last_is_reading = False
        self._last_reading_at = -np.inf

    def feed(self, block: Block, is_whole: bool) -> Iterator[tuple[Block, bool]]:
        """Yields blocks without holes, each with whether it starts a stretch."""
        is_first, follows = self._last is None, block.times.item(0) - self._last_reading_at < 1.4 * self._period
        if is_whole and (is_first or follows) and are_all_readings(block.values):
            self.remember(block, is_reading=True)
            yield block, is_first
            return
        readings = are_readings(block.values)
        if not readings.all():
            read_at = np.maximum.accumulate(np.where(readings, block.times, self._last_reading_at))
            kept = readings | (block.times - read_at > MAX_HOLE_S)
            block, readings = block.take(kept), readings[kept]
            block.values[~readings] = np.nan
            if not len(readings):
                return
        before = np.concatenate(([-np.inf] if self._last is None else self._last.times, block.times[:-1]))
        breaks = (block.times - before > MAX_HOLE_S) | (readings != np.append(self._last_is_reading, readings[:-1]))
        # Cut also where filling would make a block too long.
        pages = np.cumsum(np.minimum(block.times - before, MAX_HOLE_S)) // (2 * BLOCK_SAMPLES * self._period)
        cuts = np.flatnonzero(breaks[1:] | (pages[1:] != pages[:-1])) + 1
        for start, end in pairwise([0, *cuts.tolist(), len(breaks)]):
            part = block.take(slice(start, end))
            filled = self._fill(part, None if breaks[start] else self._last)
            self.remember(part, bool(readings[start]))
            yield filled, bool(breaks[start])

    def has_reading_at(self, stamp: float) -> bool:
        """Whether the sample with this stamp was the last, and a reading."""
        return self._last_reading_at == stamp

    def remember(self, block: Block, is_reading: bool) -> None:
        """Take the end of `block` for the last sample."""
        times, values, labels, _ = block
        self._last = Block(times[-1:].copy(), values[-1:].copy(), None if labels is None else labels[-1:].copy())
        self._last_is_reading = is_reading
        if is_reading:
            self._last_reading_at = float(times[-1])

    def _fill(self, block: Block, last: Block | None) -> Block:
        known = block if last is None else join([last, block])
        steps = np.diff(known.times)
        slots = np.maximum(np.rint(steps / self._period), 1).astype(np.intp)
        if slots.sum() == len(slots):
            return block
        counts = np.append(slots, 1)
        filled = known.take(np.repeat(np.arange(len(counts)), counts))
        places = np.arange(len(filled.times)) - np.repeat(np.cumsum(counts) - counts, counts)
        bridged = places > 0
        left = np.repeat(np.arange(len(slots)), slots - 1)
        share = places[bridged] / slots[left]
        filled.times[bridged] += share * steps[left]
        filled.values[bridged] += share[:, None].astype(np.float32) * (known.values[left + 1] - known.values[left])
        return filled._replace(bridged=bridged).take(slice(0 if last is None else 1, None))
