"""One device's way from chunks to unbroken stretches at the model's rate, the same live and offline."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from harbpd.signal.block import Block, Note, join
from harbpd.signal.channels import ChannelMap, select
from harbpd.signal.holes import HoleFiller
from harbpd.signal.limits import BLOCK_SAMPLES
from harbpd.signal.resampler import Resampler
from harbpd.signal.settings import StreamSettings
from harbpd.signal.spacing import Spacing
from harbpd.signal.stamp_mender import StampMender, Timed
from harbpd.signal.stamper import Stamper
from harbpd.signal.units import SteadyUnits, UnitFinder, Units
from harbpd_bridge.chunk import Chunk, Samples, Times

_SAME_RATE = 0.01
"""A rate within this share of the model's passes untouched."""


class Piece(NamedTuple):
    """The next part of a stretch. A stretch is all numbers or, where the sensor gave none for long, all NaN."""

    block: Block
    unfiltered: Samples
    """The sensor's own readings nearest in time, in which clipping and sticking still show."""
    starts_stretch: bool
    source_hz: float


class SteadyKind(NamedTuple):
    """What the streams of one convoy have in common."""

    layout: tuple[object, ...]
    n_stamps: int
    decimation: float | None


class Steady(NamedTuple):
    """The state of a stream with nothing to mend."""

    kind: SteadyKind
    channel_map: ChannelMap
    stamps: Times
    steps: tuple[float, float]
    """The shortest and the longest step from stamp to stamp that keep it steady."""
    period: float
    units: SteadyUnits
    resampler: Resampler | None


class Pipeline:
    """`add` only queues; `drain` does the work, so call it once a hop and not once a message."""

    def __init__(
        self,
        channels: tuple[str, ...],
        rate_hz: float,
        settings: StreamSettings,
        note: Note,
        position: str | None,
        units: Units | None = None,
    ) -> None:
        self._channels = channels
        self._rate_hz = rate_hz
        self._settings = settings
        self._note = note
        self._position = position
        # As long as can be without delaying a first window of the usual length.
        self._warm_up_s = min(max(150 / rate_hz, 1.5), 3.0)
        self._layout: tuple[object, ...] = ()
        self._map = ChannelMap(None, None, None)
        self.queue: list[Chunk] = []
        self._ready: list[Block] = []
        self.n_queued = 0
        self.last_stamp = math.nan
        """The device's time for the last sample drained."""
        self._stamper: Stamper | None = None
        self._stated_hz: float | None = None
        self.mender = StampMender(self._warm_up_s, note)
        self.units = UnitFinder(channels, settings, note, units)
        self.spacing: Spacing | None = None
        self._source_hz = rate_hz
        self.n_bridged = 0
        self._holes = HoleFiller(1 / rate_hz)
        self._resampler: Resampler | None = None
        self._starts_stretch = True

    def add(self, chunk: Chunk) -> None:
        """Queue a chunk that is not empty. Raises `HarbpdError` where it lacks a channel."""
        layout = (chunk.channels, chunk.acc_factor, chunk.gyro_factor, chunk.times is None, chunk.labels is None)
        if layout != self._layout:
            channel_map = select(
                chunk.channels, self._channels, self._position, self._settings, chunk.acc_factor, chunk.gyro_factor
            )
            self._gather()
            self._layout, self._map = layout, channel_map
            self.units.stated_acc_factor = chunk.acc_factor or 1.0
            self._stamper = (
                (self._stamper or Stamper(self._settings.rate_hz, self._note)) if chunk.times is None else None
            )
        self.queue.append(chunk)
        self.n_queued += len(chunk.values)

    def due(self, n_outputs: int) -> tuple[float, float]:
        """When `drain` may next give so many samples: once this many are queued, or one has this timestamp."""
        warm_at = self.mender.warm_at
        if warm_at is not None:
            if self._stamper and self._stamper.rate_hz:
                return (warm_at - self.last_stamp) * self._stamper.rate_hz - 1, math.inf
            return 256, warm_at - self.mender.wrapped_s
        if self.spacing is None:
            return 1, math.inf
        period, now = self.spacing.period, self.last_stamp + self.mender.wrapped_s + self.mender.lead
        if self._resampler is None:
            return n_outputs, self.last_stamp + (n_outputs - 0.5) * period
        wait = self._resampler.time_needed(n_outputs) - now
        return wait / period, self.last_stamp + wait

    def drain(self) -> Iterator[Piece]:
        """Work through the queue."""
        if self._stamper and self.queue and not self._stamper.is_ready(self.queue[0], self.queue[-1], self.n_queued):
            return
        self._gather()
        if not self._ready:
            return
        block, self._ready, self.n_queued = join(self._ready), [], 0
        self.last_stamp = float(block.times[-1])
        if len(block.times) <= BLOCK_SAMPLES:
            yield from self._regularise(self.mender.feed(block))
        else:
            for start in range(0, len(block.times), BLOCK_SAMPLES):
                yield from self._regularise(self.mender.feed(block.take(slice(start, start + BLOCK_SAMPLES))))

    def steady(self) -> Steady | None:
        """None unless all before the queue was regular."""
        steps, units, resampler = self.mender.steady_steps, self.units.steady(), self._resampler
        if not (steps and units and self.spacing and self.spacing.is_even and self.queue):
            return None
        if self._ready or self._stamper or self._starts_stretch or not self._holes.has_reading_at(self.last_stamp):
            return None
        if self.queue[0].labels is not None or (resampler and not resampler.is_steady):
            return None
        stamps = self.mender.recent
        # Rounded up, so that clocks which differ a little share a convoy.
        kind = SteadyKind(self._layout, 1 << len(stamps).bit_length(), resampler.decimation if resampler else None)
        return Steady(kind, self._map, stamps, steps, self.spacing.period, units, resampler)

    def goes_on_as(self, kind: SteadyKind) -> bool:
        """Whether the queue holds what it held when the stream was steady."""
        return not self._ready and self._layout == kind.layout

    def catch_up(self, n_in: int, stamps: Times, readings: Block, n_out: int) -> None:
        """Go on after so many steady samples, of which these are the last."""
        self.last_stamp = stamps.item(-1)
        self.mender.catch_up(n_in, stamps)
        self.units.catch_up(n_in)
        self._holes.remember(readings, is_reading=True)
        if self._resampler:
            self._resampler.catch_up(readings, n_out)

    def finish(self) -> Iterator[Piece]:
        """Work through all that is queued or held, as the stream has ended."""
        self._gather()
        yield from self.drain()
        yield from self._regularise(self.mender.flush())
        yield from self._end_stretch()

    def _gather(self) -> None:
        """Make one block of the queued chunks, which share a layout."""
        chunks, self.queue = self.queue, []
        if not chunks:
            return
        self._stated_hz = self._settings.rate_hz or chunks[-1].rate_hz
        if self._stamper:
            times = self._stamper.stamp(chunks)
        else:
            times = np.concatenate([chunk.times for chunk in chunks if chunk.times is not None], dtype=np.float64)
        values = np.concatenate([chunk.values for chunk in chunks], dtype=np.float32)
        labels = [chunk.labels for chunk in chunks if chunk.labels is not None]
        self._ready.append(Block(times, self._map.apply(values), np.concatenate(labels) if labels else None))

    def _regularise(self, timed: Iterable[Timed]) -> Iterator[Piece]:
        for block, is_whole, spacing, n_warm in timed:
            if spacing is not None:
                yield from self._end_stretch()
                self._retune(spacing, block.values[:n_warm])
            values = self.units.convert(block.values)
            if values is not block.values:
                block = Block(block.times, values, block.labels)
            for filled, starts_stretch in self._holes.feed(block, is_whole):
                if starts_stretch:
                    yield from self._end_stretch()
                    self._start_stretch()
                if filled.bridged is not None and self.spacing and self.spacing.is_even:
                    self.n_bridged += int(np.count_nonzero(filled.bridged))
                    self._note("holes", "some samples are missing; bridging the holes")
                if self._resampler is None:
                    yield self._piece(filled, filled.values)
                else:
                    for resampled, unfiltered in self._resampler.feed(filled):
                        yield self._piece(resampled, unfiltered)

    def _retune(self, spacing: Spacing, first_samples: Samples) -> None:
        self.spacing, self._source_hz = spacing, 1 / spacing.period
        self._holes = HoleFiller(spacing.period)
        self.units.restart(first_samples)
        if not self._stamper and self._stated_hz and abs(self._stated_hz * spacing.period - 1) > 0.05:
            self._note(
                "rate", f"its timestamps say {1 / spacing.period:.4g} Hz, not {self._stated_hz:.4g} Hz; following them"
            )
        if not spacing.is_even:
            self._note("jitter", "its timestamps jitter or come in bursts; evening them out")

    def _start_stretch(self) -> None:
        self._starts_stretch = True
        if self.spacing and not (self.spacing.is_even and abs(self.spacing.period * self._rate_hz - 1) < _SAME_RATE):
            self._resampler = Resampler(self.spacing.period, self._rate_hz)

    def _end_stretch(self) -> Iterator[Piece]:
        resampler, self._resampler = self._resampler, None
        if resampler is not None:
            for resampled, unfiltered in resampler.flush():
                yield self._piece(resampled, unfiltered)

    def _piece(self, block: Block, unfiltered: Samples) -> Piece:
        starts_stretch, self._starts_stretch = self._starts_stretch, False
        return Piece(block, unfiltered, starts_stretch, self._source_hz)
