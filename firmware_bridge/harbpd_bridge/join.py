"""Joins two sensors that come apart, each at its own rate, by time."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from msgspec.structs import replace

from harbpd_bridge.chunk import GYRO, Chunk, Samples, Times

_MAX_GAP_S = 0.25
"""The follower is interpolated across a hole this long at most."""
_MAX_HOLD_S = 0.05
"""Beside a longer hole, and at either end, its nearest sample stands for this long."""
_HISTORY_S = 5.0
"""A time further back than this is a restarted clock, and not a late packet."""
MAX_HELD_SAMPLES = 1 << 14


class Joiner:
    """Puts the `follower` channels onto the times of a device's other chunks, the lead.

    A lead sample waits until the follower has passed it, or until the lead is `max_wait_s` further on. Where the
    follower has nothing near, its channels are NaN. All chunks need times, on one clock.
    """

    def __init__(self, follower: tuple[str, ...] = GYRO, max_wait_s: float = 5.0) -> None:
        self._follower = follower
        self._max_wait_s = max_wait_s
        self._waiting: list[Chunk] = []
        self._lead_time = -math.inf
        self._times: Times = np.empty(0)
        self._values: Samples = np.empty((0, len(follower)), np.float32)
        self._gyro_factor: float | None = None
        self._arrival: float | None = None

    @property
    def waiting(self) -> bool:
        """Whether lead samples are held back for the follower."""
        return bool(self._waiting)

    def push(self, chunk: Chunk) -> list[Chunk]:
        """Take a chunk of either sensor, and return what can be joined now."""
        if not len(chunk.values):
            return []
        self._arrival = chunk.arrival
        joined = []
        if chunk.channels == self._follower:
            self._keep_follower(chunk)
        else:
            first = _times(chunk)[0]
            held = sum(len(waiting.values) for waiting in self._waiting)
            if first < self._lead_time - _HISTORY_S or held > MAX_HELD_SAMPLES:
                joined = self.finish()
                if len(self._times) and self._times[0] > first + _HISTORY_S:
                    self._times, self._values = self._times[:0], self._values[:0]
            self._waiting.append(chunk)
            self._lead_time = _times(chunk)[-1]
        covered = self._times[-1] if len(self._times) else -math.inf
        return joined + self._release(max(covered, self._lead_time - self._max_wait_s))

    def finish(self) -> list[Chunk]:
        """Stop waiting, and return all that is held."""
        return self._release(math.inf)

    def _keep_follower(self, chunk: Chunk) -> None:
        new_times = _times(chunk)
        needed = _times(self._waiting[0])[0] if self._waiting else self._lead_time
        start = max(int(np.searchsorted(self._times, needed - _HISTORY_S)), len(self._times) - MAX_HELD_SAMPLES)
        if len(self._times) and new_times[0] < self._times[-1] - _HISTORY_S:
            start = len(self._times)
        times = np.concatenate([self._times[start:], new_times])
        order = np.argsort(times, kind="stable")
        self._times = times[order]
        self._values = np.concatenate([self._values[start:], chunk.values])[order]
        self._gyro_factor = chunk.gyro_factor

    def _release(self, until: float) -> list[Chunk]:
        joined = []
        while self._waiting:
            chunk = self._waiting[0]
            early = _times(chunk) > until
            if early.any():
                if count := int(early.argmax()):
                    joined.append(self._join(select_rows(chunk, slice(count))))
                    self._waiting[0] = select_rows(chunk, slice(count, None))
                break
            joined.append(self._join(self._waiting.pop(0)))
        return joined

    def _join(self, lead: Chunk) -> Chunk:
        return replace(
            lead,
            channels=lead.channels + self._follower,
            values=np.hstack([lead.values, self._follower_at(_times(lead))]),
            arrival=self._arrival,
            gyro_factor=self._gyro_factor or lead.gyro_factor,
        )

    def _follower_at(self, times: Times) -> Samples:
        values = np.full((len(times), len(self._follower)), np.nan, np.float32)
        if not len(self._times):
            return values
        after = np.searchsorted(self._times, times)
        before, after = np.maximum(after - 1, 0), np.minimum(after, len(self._times) - 1)
        since, until = np.abs(times - self._times[before]), np.abs(self._times[after] - times)
        near = np.minimum(since, until) <= _MAX_HOLD_S
        values[near] = self._values[np.where(since < until, before, after)[near]]
        between = (before != after) & (until > 0) & (since + until <= _MAX_GAP_S)
        weight = (since[between] / (since + until)[between])[:, None]
        with np.errstate(invalid="ignore"):
            values[between] = self._values[before[between]] * (1 - weight) + self._values[after[between]] * weight
        return values


def join_recordings(lead: Iterable[Chunk], follower: Iterable[Chunk], channels: tuple[str, ...]) -> Iterator[Chunk]:
    """Join two recordings, reading no further ahead in either than the other needs."""
    joiner = Joiner(channels, max_wait_s=math.inf)
    followers = iter(follower)
    for chunk in lead:
        yield from joiner.push(chunk)
        while joiner.waiting:
            following = next(followers, None)
            yield from joiner.finish() if following is None else joiner.push(following)


def select_rows(chunk: Chunk, rows: slice | np.typing.NDArray[np.bool_]) -> Chunk:
    """The chunk with only those samples."""
    return replace(
        chunk,
        values=chunk.values[rows],
        times=None if chunk.times is None else chunk.times[rows],
        labels=None if chunk.labels is None else chunk.labels[rows],
    )


def _times(chunk: Chunk) -> Times:
    assert chunk.times is not None, "only chunks with times can be joined"
    return chunk.times
