"""The one way from a device's chunks to its windows, and the cheap test of whether a chunk completes one."""

import math
from collections.abc import Iterable, Iterator

from harbpd.model.card import Card
from harbpd.signal.block import Note
from harbpd.signal.pipeline import Piece, Pipeline
from harbpd.signal.settings import StreamSettings
from harbpd.signal.units import Units
from harbpd.signal.windows import Window, Windower
from harbpd_bridge.chunk import Chunk, Samples, Times

_FRUITLESS_STARTS = 10
LEAST_GAP_S = 0.25


class SignalPath:
    """Chunks in, windows out."""

    def __init__(self, card: Card, settings: StreamSettings, note: Note, units: Units | None = None) -> None:
        """`units` are those that the device was last found to use."""
        self.zone = ""
        self._note = note
        self.pipeline = Pipeline(tuple(card.channels), card.rate_hz, settings, note, card.position, units)
        self._windower = Windower(card)
        self._rate_hz = card.rate_hz
        self.last_arrival = 0.0
        self._gaps_s, self._reached = 0.0, math.nan
        self._due_count, self._due_stamp = 0.0, math.inf
        self._stamp = -math.inf
        self.n_samples = 0
        self._starts = self._starts_at_last_window = 0
        self._stretch_start = self.longest_s = 0.0

    def add(self, chunk: Chunk) -> bool:
        """Queue a chunk, and say whether to call `drain` now."""
        self.pipeline.add(chunk)
        self.last_arrival, self.zone, self._windower.sleeps = chunk.arrival or 0.0, chunk.zone, chunk.sleeps
        self.n_samples += len(chunk.values)
        self._stamp = -math.inf if chunk.times is None else chunk.times.item(-1)
        return self.pipeline.n_queued >= self._due_count or self._stamp >= self._due_stamp

    def spare_s(self) -> float:
        """The seconds of samples until `add` can next ask for a `drain`; 0 while the rate is unknown."""
        if self.pipeline.spacing is None:
            return 0.0
        by_count = (self._due_count - self.pipeline.n_queued) * self.pipeline.spacing.period
        return max(0.0, min(by_count, self._due_stamp - self._stamp))

    def drain(self) -> Iterator[Window]:
        """The windows that the queued chunks complete."""
        yield from self._cut(self.pipeline.drain())
        self._due_count, self._due_stamp = self.pipeline.due(self._windower.needed)
        if self.keeps_breaking_off:
            self._note("gaps", "its samples keep breaking off before a window is full; check the link and --time-unit")

    def take_steady(self, times: Times, values: Samples, unfiltered: Samples) -> list[Window]:
        """The end of a `drain`, for samples that have gone through the pipeline together with other devices'."""
        windower, pipeline = self._windower, self.pipeline
        windows = windower.cut_whole(times, values, unfiltered, pipeline.source_hz) if len(times) else []
        if windows:
            self._starts_at_last_window = self._starts + pipeline.mender.warm_ups
        self._reached = windower.t_end
        self.longest_s = max(self.longest_s, self._reached - self._stretch_start)
        self._due_count, self._due_stamp = pipeline.due(windower.needed)
        return windows

    def finish(self) -> Iterator[Window]:
        """The last windows of a stream that has ended."""
        self._due_count = 0
        yield from self._cut(self.pipeline.finish())

    def forget_stamps(self) -> None:
        """After `finish`: take the next stamps as those of another clock."""
        self.pipeline.mender.forget()
        self._reached = math.nan

    def through(self, chunks: Iterable[Chunk]) -> Iterator[Window]:
        """All windows of a whole recording."""
        for chunk in chunks:
            if len(chunk.values) and self.add(chunk):
                yield from self.drain()
        yield from self.finish()

    @property
    def keeps_breaking_off(self) -> bool:
        """Whether stretch after stretch has ended before it filled a window."""
        return self._starts + self.pipeline.mender.warm_ups - self._starts_at_last_window > _FRUITLESS_STARTS

    @property
    def n_lost(self) -> int:
        """Samples that the stamps show to be missing: in holes, which were bridged, and in a live stream's gaps."""
        return self.pipeline.n_bridged + round(self._gaps_s * (self.rate_hz or self._rate_hz))

    @property
    def last_stamp(self) -> float:
        """Of the last sample drained. For a stream without stamps, the one that it was given."""
        return self.pipeline.last_stamp

    @property
    def units(self) -> Units | None:
        """Once they are sure."""
        return self.pipeline.units.proven

    @property
    def n_dropped(self) -> int:
        """Samples that were left out as repeated or late."""
        return self.pipeline.mender.dropped

    @property
    def rate_hz(self) -> float | None:
        """As measured; None in the first seconds."""
        return 1 / self.pipeline.spacing.period if self.pipeline.spacing else None

    def peek(self) -> Samples:
        """A copy of the samples in the ring, as [n_times, n_channels]."""
        return self._windower.ring.read()

    def _cut(self, pieces: Iterable[Piece]) -> Iterator[Window]:
        pipeline = self.pipeline
        for piece in pieces:
            if piece.starts_stretch:
                self._starts += 1
                self._stretch_start = float(piece.block.times[0])
                if self.last_arrival and (gap_s := self._stretch_start - self._reached) > LEAST_GAP_S:
                    self._gaps_s += gap_s
            for window in self._windower.cut(piece):
                self._starts_at_last_window = self._starts + pipeline.mender.warm_ups
                yield window
            self._reached = self._windower.t_end
            self.longest_s = max(self.longest_s, self._reached - self._stretch_start)
