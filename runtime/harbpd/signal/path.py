"""The one way from a device's chunks to its windows, and the cheap test of whether a chunk completes one."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from harbpd.model.card import Card
from harbpd.signal.block import Block, Note
from harbpd.signal.pipeline import Piece, Pipeline, Steady, SteadyKind
from harbpd.signal.settings import StreamSettings
from harbpd.signal.units import Units
from harbpd.signal.windows import Tail, Window, Windower
from harbpd_bridge.chunk import Chunk, Samples, Times

_FRUITLESS_STARTS = 10
LEAST_GAP_S = 0.25


class Seat(NamedTuple):
    """A path's place in a convoy."""

    kind: SteadyKind
    row: int
    release: Callable[["SignalPath", int], None]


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
        self._starts = self._starts_at_last_window = 0
        self.seat: Seat | None = None

    def add(self, chunk: Chunk) -> bool:
        """Queue a chunk, and say whether to call `drain` now."""
        self.pipeline.add(chunk)
        self.last_arrival, self.zone, self._windower.sleeps = chunk.arrival or 0.0, chunk.zone, chunk.sleeps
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
        self.leave_convoy()
        yield from self._cut(self.pipeline.drain())
        self._due_count, self._due_stamp = self.pipeline.due(self._windower.needed)
        if self.keeps_breaking_off:
            self._note("gaps", "its samples keep breaking off before a window is full; check the link and --time-unit")

    def steady(self) -> tuple[Steady, Tail] | None:
        """The state that a convoy takes over. None unless there has been nothing to mend since the last window."""
        if self._starts_at_last_window != self._starts + self.pipeline.mender.warm_ups:
            return None
        return (steady, tail) if (steady := self.pipeline.steady()) and (tail := self._windower.tail()) else None

    def start_next_hop(self, due_count: float, due_stamp: float) -> None:
        """The convoy has taken the queue."""
        self.pipeline.queue, self.pipeline.n_queued = [], 0
        self._due_count, self._due_stamp = due_count, due_stamp

    def leave_convoy(self) -> None:
        """Take the state back, if a convoy has it."""
        if seat := self.seat:
            self.seat = None
            seat.release(self, seat.row)

    def catch_up(self, n_in: int, stamps: Times, readings: Block, n_out: int, tail: Tail) -> None:
        """Go on after the samples that a convoy took in and gave out, of which these are the last."""
        self.pipeline.catch_up(n_in, stamps, readings, n_out)
        if n_out:
            self._windower.catch_up(n_out, tail)
            self._reached = self._windower.t_end

    def finish(self) -> Iterator[Window]:
        """The last windows of a stream that has ended."""
        self.leave_convoy()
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
        self.leave_convoy()
        return self._windower.ring.read()

    def _cut(self, pieces: Iterable[Piece]) -> Iterator[Window]:
        pipeline = self.pipeline
        for piece in pieces:
            if piece.starts_stretch:
                self._starts += 1
                if self.last_arrival and (gap_s := piece.block.times.item(0) - self._reached) > LEAST_GAP_S:
                    self._gaps_s += gap_s
            for window in self._windower.cut(piece):
                self._starts_at_last_window = self._starts + pipeline.mender.warm_ups
                yield window
            self._reached = self._windower.t_end
