"""Cuts a device's stretches into windows."""

from collections.abc import Iterator

import msgspec
import numpy as np

from harbpd.model.card import Card
from harbpd.stream.pipeline import Piece
from harbpd.stream.ring import Ring
from harbpd_bridge.chunk import Samples


class Window(msgspec.Struct, gc=False):
    """One window of one device, and what the checks need to know of its past."""

    values: Samples
    """[n_channels, n_times]"""
    unfiltered: Samples
    t_start: float
    t_end: float
    follows: bool
    """Whether it is one hop after the device's last window."""
    bridged_share: float
    source_hz: float


class Windower:
    """Windows start at a stretch's sample 0, hop, 2 × hop and so on."""

    def __init__(self, card: Card) -> None:
        self._window, self._hop, self._period = card.window, card.hop, 1 / card.rate_hz
        self._n_channels = len(card.channels)
        self.ring = Ring(self._n_channels, card.window)
        self._unfiltered: Ring | None = None
        self._count = 0
        self._starts: list[float] = []
        self._bridged_before: list[int] = []
        self._n_bridged = 0
        self.needed = card.window
        """How many samples the next window lacks."""
        self.t_end = 0.0

    def cut(self, piece: Piece) -> Iterator[Window]:
        """The windows that `piece` completes."""
        (times, values, _, bridged), unfiltered, starts_stretch, source_hz = piece
        if starts_stretch:
            self.ring.clear()
            self._unfiltered = None if unfiltered is values else Ring(self._n_channels, self._window)
            self._count, self.needed, self._starts, self._bridged_before = 0, self._window, [], []
        bridged_before = None if bridged is None else np.concatenate(([0], np.cumsum(bridged))).tolist()
        base = self._n_bridged
        start = 0
        while start < len(times):
            end = min(start + self.needed, len(times))
            for first in range(start + -self._count % self._hop, end, self._hop):
                self._starts.append(times.item(first))
                self._bridged_before.append(base + bridged_before[first] if bridged_before else base)
            self.ring.write(values[start:end])
            if self._unfiltered:
                self._unfiltered.write(unfiltered[start:end])
            if bridged_before:
                self._n_bridged = base + bridged_before[end]
            self._count += end - start
            self.needed -= end - start
            self.t_end = times.item(end - 1) + self._period
            start = end
            if not self.needed:
                self.needed = self._hop
                window = self.ring.read()
                yield Window(
                    window,
                    self._unfiltered.read() if self._unfiltered else window,
                    self._starts.pop(0),
                    self.t_end,
                    self._count > self._window,
                    (self._n_bridged - self._bridged_before.pop(0)) / self._window,
                    source_hz,
                )
