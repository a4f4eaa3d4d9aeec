"""Drains many devices at once. A call into numpy costs more than the work on one device's hop, so they share it.

A stream with nothing to mend joins a convoy, which keeps its state in arrays and gives the windows that
`SignalPath.drain` would. At the first sample that needs care, the stream takes its state back and goes on alone.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from harbpd.model.card import Card
from harbpd.signal.batch import WindowBatch
from harbpd.signal.block import Block, Mask
from harbpd.signal.channels import triples
from harbpd.signal.path import Seat, SignalPath
from harbpd.signal.pipeline import Steady, SteadyKind
from harbpd.signal.resampler import Resamplers
from harbpd.signal.tails import Rows, Runs, Tails, pick, with_row
from harbpd.signal.units import PLAUSIBLE
from harbpd.signal.windows import Tail
from harbpd_bridge.chunk import Samples, Times

MAX_QUEUED = 2048
"""A device with more samples than this gains nothing by company."""
_FEWEST = 6
_MAX_SQUARE = 1e10
_FIGURES = np.dtype(
    [(name, np.float64) for name in ("last", "shortest", "longest", "period")]
    + [(name, np.intp) for name in ("room", "span", "needed", "n_in", "n_out")]
)


class Drained(NamedTuple):
    """Indices are those of the paths that were given."""

    indices: list[int]
    """The paths that need no drain of their own."""
    batch: WindowBatch
    owners: list[int]
    """The path of each window."""


class Convoys:
    """For the paths of one model and the same settings."""

    def __init__(self, card: Card) -> None:
        self._card = card
        self._by_kind: dict[SteadyKind, _Convoy] = {}

    def drain(self, paths: Sequence[SignalPath]) -> Iterator[Drained]:
        """Those that are left out must be drained alone."""
        groups: dict[SteadyKind, list[int]] = {}
        for index, path in enumerate(paths if len(paths) >= _FEWEST else ()):
            if path.seat is None and (steady := path.steady()):
                self._convoy_for(steady[0]).admit(path, *steady)
            if (seat := path.seat) and path.pipeline.goes_on_as(seat.kind):
                groups.setdefault(seat.kind, []).append(index)
        for kind, indices in groups.items():
            if found := self._by_kind[kind].drain([paths[index] for index in indices], np.array(indices)):
                yield found

    def _convoy_for(self, steady: Steady) -> "_Convoy":
        if steady.kind not in self._by_kind:
            self._by_kind = {kind: convoy for kind, convoy in self._by_kind.items() if not convoy.is_empty}
            self._by_kind[steady.kind] = _Convoy(self._card, steady)
        return self._by_kind[steady.kind]


class _Convoy:
    """Streams with the same channels and about the same rate."""

    def __init__(self, card: Card, first: Steady) -> None:
        width = len(card.channels)
        self._kind, self._map = first.kind, first.channel_map
        self._window, self._hop, self._period = card.window, card.hop, 1 / card.rate_hz
        self._acc = np.isin(np.arange(width), triples(tuple(card.channels), "acc")[:1]).astype(np.float32)
        self._figures, self._scales = np.zeros(0, _FIGURES), np.zeros((0, width), np.float32)
        self._stamps, self._times = Tails(np.float64, first.kind.n_stamps), Tails(np.float64, card.window)
        self._values, self._unfiltered = (Tails(np.float32, card.window, width) for _ in range(2))
        self._resamplers = Resamplers(first.resampler, width) if first.resampler else None
        self._free: list[int] = []
        self._n_rows = 0

    @property
    def is_empty(self) -> bool:
        return len(self._free) == self._n_rows

    def admit(self, path: SignalPath, steady: Steady, tail: Tail) -> None:
        if not self._free:
            self._free.append(self._n_rows)
            self._n_rows += 1
        row = self._free.pop()
        self._figures, self._scales = with_row(self._figures, row), with_row(self._scales, row)
        scale, room, span = steady.units
        self._figures[row] = steady.stamps[-1], *steady.steps, steady.period, room, span, tail.needed, 0, 0
        self._scales[row], self._stamps[row] = scale, steady.stamps
        self._times[row], self._values[row] = tail.times, tail.values
        if self._resamplers and steady.resampler:
            self._resamplers[row], self._unfiltered[row] = steady.resampler, tail.unfiltered
        path.seat = Seat(self._kind, row, self._release)

    def _release(self, path: SignalPath, row: int) -> None:
        self._free.append(row)
        needed, n_in, n_out = self._figures[["needed", "n_in", "n_out"]][row].tolist()
        if not n_in:
            return
        stamps, values = self._stamps[row], self._values[row]
        readings = self._resamplers.held(row) if self._resamplers else Block(stamps[-1:], values[-1:])
        tail = Tail(self._times[row], values, self._unfiltered[row] if self._resamplers else values, needed)
        path.catch_up(n_in, stamps, readings, n_out, tail)

    def drain(self, paths: list[SignalPath], indices: Rows) -> Drained | None:
        rows, counts = np.array([(path.seat.row, path.pipeline.n_queued) for path in paths if path.seat]).T
        chunks = [chunk for path in paths for chunk in path.pipeline.queue]
        stamps = np.concatenate([chunk.times for chunk in chunks if chunk.times is not None], dtype=np.float64)
        values = self._map.apply(np.concatenate([chunk.values for chunk in chunks], dtype=np.float32))
        if ((scales := self._scales[rows]) != 1).any():
            with np.errstate(over="ignore"):
                values = values * scales.repeat(counts, axis=0)
        is_steady = self._are_steady(self._figures[rows], stamps, values, Runs.of(counts), scales)
        if not is_steady.all():
            if not is_steady.any():
                return None
            kept, paths = is_steady.repeat(counts), [paths[at] for at in np.flatnonzero(is_steady).tolist()]
            stamps, values = stamps[kept], values.compress(kept, axis=0)
            rows, counts, indices = rows[is_steady], counts[is_steady], indices[is_steady]

        figures, runs = self._figures[rows], Runs.of(counts)
        self._stamps.extend(rows, stamps, runs)
        figures["last"], figures["n_in"] = stamps[runs.firsts + counts - 1], figures["n_in"] + counts
        if self._resamplers:
            batch, owners = self._cut(rows, figures, *self._resamplers.feed(rows, stamps, values, runs))
            waits = self._resamplers.times_needed(rows, figures["needed"], figures["period"]) - figures["last"]
            due = waits / figures["period"], figures["last"] + waits
        else:
            batch, owners = self._cut(rows, figures, stamps, values, None, runs)
            due = figures["needed"], figures["last"] + (figures["needed"] - 0.5) * figures["period"]
        self._figures[rows] = figures
        for path, due_count, due_stamp in zip(paths, due[0].tolist(), due[1].tolist(), strict=True):
            path.start_next_hop(due_count, due_stamp)
        return Drained(indices.tolist(), batch, indices[owners].tolist())

    def _are_steady(self, figures: np.ndarray, stamps: Times, values: Samples, runs: Runs, scales: Samples) -> Mask:
        """Whether each run goes on evenly, with readings alone, and gives no cause to question its unit."""
        firsts, steps = runs.firsts, np.diff(stamps, prepend=0.0)
        steps[firsts] = stamps[firsts] - figures["last"]
        is_steady: Mask = np.minimum.reduceat(steps, firsts) > figures["shortest"]
        is_steady &= np.maximum.reduceat(steps, firsts) < figures["longest"]
        with np.errstate(over="ignore", invalid="ignore"):
            squares = np.square(values)
            totals = squares @ np.ones(values.shape[1], np.float32)
            lengths = totals if self._acc.all() else squares @ self._acc
        is_steady &= np.minimum.reduceat(totals, firsts) > 0
        is_steady &= np.maximum.reduceat(totals, firsts) < _MAX_SQUARE * np.minimum(scales.min(axis=1), 1) ** 2
        # With a margin, so that a close call is made by the stream itself.
        odd = np.flatnonzero((lengths < (1.01 * PLAUSIBLE[0]) ** 2) | (lengths > (0.99 * PLAUSIBLE[1]) ** 2))
        owners = firsts.searchsorted(odd, "right") - 1
        own = figures[owners]
        is_steady[owners[(own["n_in"] + odd - firsts[owners] + 1 - own["room"]) % own["span"] == 0]] = False
        return is_steady

    def _cut(
        self, rows: Rows, figures: np.ndarray, times: Times, values: Samples, unfiltered: Samples | None, runs: Runs
    ) -> tuple[WindowBatch, Rows]:
        """The windows that the samples complete, and the index in `rows` of each. Updates `figures`."""
        needed = figures["needed"]
        windows = Runs.of((runs.counts - needed) // self._hop + 1)
        owners = np.arange(len(rows)).repeat(windows.counts)
        # A tail is one window long, so a window begins as far into it as it ends among the new samples.
        starts = needed[owners] + windows.places() * self._hop
        figures["needed"] += windows.counts * self._hop - runs.counts
        figures["n_out"] += runs.counts

        def stacked(tails: Tails, samples: Samples) -> Samples:
            picked = pick(tails.extend(rows, samples, runs), owners, starts, self._window)
            return np.ascontiguousarray(picked.transpose(0, 2, 1))

        cut, times, count = stacked(self._values, values), self._times.extend(rows, times, runs), len(owners)
        batch = WindowBatch(
            values=cut,
            unfiltered=cut if unfiltered is None else stacked(self._unfiltered, unfiltered),
            t_start=times[owners, starts],
            t_end=times[owners, starts + self._window - 1] + self._period,
            follows=np.ones(count, bool),
            bridged_share=np.zeros(count),
            source_hz=1 / figures["period"][owners],
            sleeps=np.zeros(count, bool),
            labels=np.full(count, "", object),
        )
        return batch, owners
