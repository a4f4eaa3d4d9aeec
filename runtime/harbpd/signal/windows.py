"""Cuts a device's stretches into windows."""

from collections.abc import Iterable
from itertools import repeat
from typing import NamedTuple

import msgspec
import numpy as np

from harbpd.model.card import Card
from harbpd.signal.pipeline import Piece
from harbpd.signal.ring import Ring
from harbpd_bridge.chunk import Labels, Samples, Times


class Window(msgspec.Struct, gc=False):
    """One window of one device, and what the checks need to know of its past."""

    values: Samples
    """[n_times, n_channels]"""
    unfiltered: Samples
    t_start: float
    t_end: float
    follows: bool
    """Whether it is one hop after the device's last window."""
    bridged_share: float
    source_hz: float
    label: str
    """The label that all its samples have, or none."""
    sleeps: bool


class Tail(NamedTuple):
    """The last window's length of a stretch."""

    times: Times
    """Only those at which a window begins need be right."""
    values: Samples
    unfiltered: Samples
    needed: int


class Windower:
    """Windows start at a stretch's sample 0, hop, 2 × hop and so on."""

    def __init__(self, card: Card) -> None:
        self._window, self._hop, self._period = card.window, card.hop, 1 / card.rate_hz
        self._n_channels = len(card.channels)
        self.sleeps = False
        """As `Chunk.sleeps`."""
        self.ring = Ring(self._n_channels, card.window)
        self._unfiltered: Ring | None = None
        self._count = 0
        # For each window that has begun: its time, and how many samples were bridged before it.
        self._starts: list[tuple[float, int]] = []
        self._n_bridged = 0
        self.needed = card.window
        """How many samples the next window lacks."""
        self.t_end = 0.0
        self._label, self._label_since = "", 0

    def cut(self, piece: Piece) -> list[Window]:
        """The windows that `piece` completes."""
        (times, values, labels, bridged), unfiltered, starts_stretch, source_hz = piece
        if starts_stretch:
            self.ring.clear()
            self._unfiltered = None if unfiltered is values else Ring(self._n_channels, self._window)
            self._count, self.needed, self._starts, self._label = 0, self._window, [], ""
        size, n_times, base = self._window, len(times), self._n_bridged
        bridged_before = None if bridged is None else np.concatenate(([base], base + np.cumsum(bridged))).tolist()
        firsts = slice(-self._count % self._hop, n_times, self._hop)
        starts = times[firsts].tolist()
        self._starts += zip(starts, bridged_before[firsts] if bridged_before else repeat(base), strict=False)
        ends = range(self.needed, n_times + 1, self._hop)
        windows, written = [], 0
        for end, (t_start, bridged_at_start), label in zip(ends, self._starts, self._fill(labels, ends), strict=False):
            if end >= size:
                # Most windows of a recording lie inside one piece, and need not go through the ring.
                window = values[end - size : end]
                raw = unfiltered[end - size : end] if self._unfiltered else window
            else:
                self._write(values, unfiltered, slice(written, end))
                window, written = self.ring.read(), end
                raw = self._unfiltered.read() if self._unfiltered else window
            t_end, follows = times.item(end - 1) + self._period, self._count + end > size
            bridged_share = ((bridged_before[end] if bridged_before else base) - bridged_at_start) / size
            windows.append(Window(window, raw, t_start, t_end, follows, bridged_share, source_hz, label, self.sleeps))
        if written < n_times:
            self._write(values, unfiltered, slice(max(written, n_times - size), n_times))
        del self._starts[: len(ends)]
        self._count += n_times
        self._n_bridged = bridged_before[-1] if bridged_before else base
        self.needed += len(ends) * self._hop - n_times
        self.t_end = times.item(-1) + self._period
        return windows

    def tail(self) -> Tail | None:
        """None before a stretch's first window, and while a window that has begun holds a bridged sample."""
        if self._count < self._window or self.sleeps or any(before != self._n_bridged for _, before in self._starts):
            return None
        times, values = np.zeros(self._window), self.ring.read()
        times[self.needed :: self._hop] = [start for start, _ in self._starts]
        return Tail(times, values, self._unfiltered.read() if self._unfiltered else values, self.needed)

    def catch_up(self, count: int, tail: Tail) -> None:
        """Go on after so many samples without labels or holes."""
        self._write(tail.values, tail.unfiltered, slice(None))
        self._count, self.needed, self.t_end = self._count + count, tail.needed, tail.times.item(-1) + self._period
        self._starts = [(start, self._n_bridged) for start in tail.times[tail.needed :: self._hop].tolist()]

    def _fill(self, labels: Labels | None, ends: range) -> Iterable[str]:
        """The label that fills each window, given where in the piece it ends."""
        if labels is None:
            self._label = ""
            return repeat("")
        changes = np.flatnonzero(np.r_[labels[0] != self._label, labels[1:] != labels[:-1]])
        firsts = np.r_[self._label_since - self._count, changes]
        self._label, self._label_since = labels[-1], self._count + int(firsts[-1])
        lasts = np.array(ends, np.intp) - 1
        is_filled = lasts - firsts[changes.searchsorted(lasts, "right")] >= self._window - 1
        return np.where(is_filled, labels[lasts], "").tolist()  # type: ignore[no-any-return]

    def _write(self, values: Samples, unfiltered: Samples, rows: slice) -> None:
        self.ring.write(values[rows])
        if self._unfiltered:
            self._unfiltered.write(unfiltered[rows])
