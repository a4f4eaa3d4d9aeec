"""Turns a device's timestamps into times that only advance, whatever the link did to them.

Every decision hangs on the samples before it and on their count, never on where a chunk ended.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from harbpd.signal.block import Block, Note, join
from harbpd.signal.limits import MAX_RATE_HZ, MAX_SILENCE_S
from harbpd.signal.spacing import Spacing, are_new, measure_spacing
from harbpd_bridge.chunk import Times
from harbpd_bridge.errors import HarbpdError, Reason

REBOOT_S = 5.0
"""Time that steps back farther than this has started anew; a smaller step is a late or repeated message."""
_COUNTER_SPANS_S = tuple(2**bits * tick for bits in (16, 24, 31, 32) for tick in (1e-3, 1e-6, 1 / 32768))
_MIN_SPACING = 0.93
"""Samples stamped closer than this share of the period are spread out. The rest of the period wins the lead back."""
_MAX_LEAD_S = 0.6
_SLOWED = 1.15
_MAX_WARM_UP_SAMPLES = 4 * MAX_RATE_HZ
_MAX_TIME_S = 1e11


class Timed(NamedTuple):
    """A block whose times advance."""

    block: Block
    is_whole: bool
    """True only if each sample is one period after the one before."""
    spacing: Spacing | None
    """Set on the first block after the rate was measured, which has no link to earlier ones."""
    n_warm: int
    """How many of that block's samples the warm-up covers."""


class StampMender:
    """Measures the rate on the first `warm_up_s` of samples, and again after a gap, a reboot or a change of rate."""

    def __init__(self, warm_up_s: float, note: Note) -> None:
        self._warm_up_s = warm_up_s
        self._note = note
        self.dropped = 0
        self.warm_ups = 0
        self.wrapped_s = 0.0
        """What is added to the device's timestamps to undo the wraps of its counter."""
        self.lead = 0.0
        """How far the last sample was moved past its timestamp."""
        self._last_stamp = math.nan
        self._newest = -math.inf
        self._held: list[Block] = []
        self._spacing: Spacing | None = None
        self.recent: Times = np.empty(0)
        self._count = 0
        self._peak = -math.inf
        self._review_every = 0
        self._slow_reviews = 0

    @property
    def warm_at(self) -> float | None:
        """The time at which the warm-up under way ends."""
        return float(self._held[0].times[0]) + self._warm_up_s if self._held else None

    def feed(self, block: Block) -> Iterator[Timed]:
        """Take samples in the order of their arrival."""
        if (is_steady := self._is_steady(block.times)) or self._starts_plainly(block.times):
            self._last_stamp = float(block.times[-1])
            if self.wrapped_s:
                block = block._replace(times=block.times + self.wrapped_s)
            self._newest = float(block.times[-1])
            yield from self._run(block, is_steady)
            return
        valid = np.abs(block.times) < _MAX_TIME_S
        if not valid.all():
            self._drop(len(valid) - int(valid.sum()))
            block = block.take(valid)
            if not len(block.times):
                return
        before = np.concatenate(([self._last_stamp], block.times[:-1]))
        self._last_stamp = float(block.times[-1])
        rewinds = np.flatnonzero(before - block.times > REBOOT_S).tolist()
        for start, end in pairwise(sorted({0, *rewinds, len(before)})):
            if before[start] - block.times[start] > REBOOT_S:
                yield from self._rewind(float(before[start] - block.times[start]))
            part = block.take(slice(start, end))
            yield from self._split_at_gaps(part._replace(times=part.times + self.wrapped_s))

    @property
    def steady_steps(self) -> tuple[float, float] | None:
        """Between which lengths a step from stamp to stamp is nothing to mend or review. None while any might be."""
        spacing, recent = self._spacing, self.recent
        if spacing is None or self.lead or self.wrapped_s or self._slow_reviews or self._last_stamp != self._newest:
            return None
        if len(recent) <= self._review_every or recent.item(-1) - recent.item(0) > 1.02 * len(recent) * spacing.period:
            return None
        return _whole_steps(spacing)[0], min(1.08 * spacing.period, MAX_SILENCE_S)

    def catch_up(self, count: int, stamps: Times) -> None:
        """Go on after so many samples whose steps were all within `steady_steps`, and which ended with `stamps`."""
        assert self._spacing is not None
        self._last_stamp = self._newest = stamps.item(-1)
        self._count += count
        self._peak = self._newest - (self._count - 1) * _MIN_SPACING * self._spacing.period
        self.recent = stamps[-self._review_every - 1 :]

    def flush(self) -> Iterator[Timed]:
        """Give up what is held. The next sample starts a new warm-up."""
        if self._held:
            held = join(self._held)
            yield from self._start(held, len(held.times))
        self._held, self._spacing = [], None

    def forget(self) -> None:
        """After `flush`: take the next stamps as those of another clock."""
        self._last_stamp, self._newest, self.wrapped_s = math.nan, -math.inf, 0.0

    def _is_steady(self, stamps: Times) -> bool:
        """Whether there is nothing to mend, as is usual."""
        if self._spacing is None or self.lead or self._last_stamp + self.wrapped_s != self._newest:
            return False
        low, high = _whole_steps(self._spacing)
        return low < stamps.item(0) - self._last_stamp < high and _steps_lie_between(stamps, low, high)

    def _starts_plainly(self, stamps: Times) -> bool:
        """Whether a warm-up begins or goes on with stamps that only advance."""
        if self._spacing is not None or self.wrapped_s or not abs(stamps.item(0)) < _MAX_TIME_S / 2:
            return False
        follows = self._last_stamp == self._newest and 0 < stamps.item(0) - self._last_stamp < MAX_SILENCE_S
        return (follows or math.isnan(self._last_stamp)) and _steps_lie_between(stamps, 0, MAX_SILENCE_S)

    def _rewind(self, step_back: float) -> Iterator[Timed]:
        if span := wrapped_span(step_back):
            self._note("wrap", f"its clock wraps every {span:.6g} s; counting on")
            self.wrapped_s += span
            return
        self._note("reboot", "its clock went back, as after a reboot; starting a new window")
        yield from self.flush()
        self.wrapped_s, self._newest = 0.0, -math.inf

    def _split_at_gaps(self, block: Block) -> Iterator[Timed]:
        newest = np.maximum.accumulate(np.concatenate(([self._newest], block.times)))
        self._newest = float(newest[-1])
        is_gap = block.times - newest[:-1] > MAX_SILENCE_S
        for start, end in pairwise(sorted({0, *np.flatnonzero(is_gap).tolist(), len(is_gap)})):
            if is_gap[start]:
                yield from self.flush()
            yield from self._run(block.take(slice(start, end)), is_steady=False)

    def _run(self, block: Block, is_steady: bool) -> Iterator[Timed]:
        if self._spacing is None:
            yield from self._warm_up(block)
        else:
            yield from self._follow(block, self._spacing, is_steady, n_warm=0)

    def _warm_up(self, block: Block) -> Iterator[Timed]:
        n_held = sum(len(held.times) for held in self._held)
        self._held.append(block)
        (warm,) = (block.times >= self._held[0].times.item(0) + self._warm_up_s).nonzero()
        n_warm = n_held + (int(warm[0]) + 1 if len(warm) else len(block.times))
        if n_warm > _MAX_WARM_UP_SAMPLES:
            self._held = []
            raise _too_fast()
        if len(warm):
            yield from self._start(join(self._held), n_warm)
        elif len(self._held) > 16:
            self._held = [join(self._held)]

    def _start(self, block: Block, n_warm: int) -> Iterator[Timed]:
        self._held = []
        self.warm_ups += 1
        spacing = measure_spacing(block.times[:n_warm]) if n_warm > 1 else None
        if spacing is None or spacing.period * MAX_RATE_HZ < 0.99:
            # A stray message between two gaps says nothing of the rate.
            if n_warm > 256:
                raise _too_fast()
            self._drop(len(block.times))
            return
        self._spacing = spacing
        self.recent, self._count, self._peak, self._slow_reviews = np.empty(0), 0, -math.inf, 0
        self._review_every = max(math.ceil(self._warm_up_s / spacing.period), 8)
        yield from self._follow(block, spacing, _steps_lie_between(block.times, *_whole_steps(spacing)), n_warm)

    def _follow(self, block: Block, spacing: Spacing, is_steady: bool, n_warm: int) -> Iterator[Timed]:
        arrived, n_recent, closest = block, len(self.recent), _MIN_SPACING * spacing.period
        stamps = np.concatenate((self.recent, block.times))
        new = lead = None
        if is_steady:
            self._peak = float(stamps[-1]) - (self._count + len(block.times) - 1) * closest
        else:
            new = np.flatnonzero(are_new(stamps, spacing)[n_recent:])
            if len(new) < len(block.times):
                block = block.take(new)
                stamps = np.concatenate((self.recent, block.times))
            if not len(new):
                self._drop(len(arrived.times))
                return
            n_warm = int(new.searchsorted(n_warm))
            # time[i] = max(stamp[i], time[i - 1] + closest), without a loop.
            slack = block.times - np.arange(self._count, self._count + len(new)) * closest
            peaks = np.maximum(np.maximum.accumulate(slack), self._peak)
            lead, self._peak = peaks - slack, float(peaks[-1])
            block = block._replace(times=block.times + lead)
        self.lead = 0.0 if lead is None else float(lead[-1])
        change = self._find_change(stamps, n_recent, lead, spacing)
        n_kept = len(block.times) if change is None else change
        n_used = len(arrived.times) if change is None else change if new is None else int(new[change])
        if n_used > n_kept:
            self._drop(n_used - n_kept)
        self._count += n_kept
        self.recent = stamps[-self._review_every - 1 :].copy()
        if n_kept:
            kept = block if change is None else block.take(slice(change))
            yield Timed(kept, is_steady, spacing if n_warm else None, n_warm)
        if change is not None:
            self._note("new rate", "its rate changed; measuring it again")
            self._spacing = None
            yield from self._warm_up(arrived.take(slice(n_used, None)))

    def _find_change(self, stamps: Times, n_recent: int, lead: Times | None, spacing: Spacing) -> int | None:
        """Review the rate every few seconds' worth of samples. Returns the sample at which it is seen to be off."""
        every = self._review_every
        for index in range(-self._count % every if self._count else every, len(stamps) - n_recent, every):
            if lead is not None and lead[index] > _MAX_LEAD_S + 1.5 * spacing.longest_step:
                return index
            end = n_recent + index
            is_slow = stamps[end] - stamps[end - every] > _SLOWED * every * spacing.period
            # Lost samples lengthen the span too, but leave the period as it was.
            now = measure_spacing(stamps[end - every : end + 1]) if is_slow else None
            self._slow_reviews = self._slow_reviews + 1 if now and now.period > _SLOWED * spacing.period else 0
            if now and self._slow_reviews >= (1 if now.is_even else 2):
                return index
        return None

    def _drop(self, count: int) -> None:
        self.dropped += count
        self._note("order", "some samples are repeated, late or without a valid time; leaving them out")


def _whole_steps(spacing: Spacing) -> tuple[float, float]:
    """The shortest and the longest step from stamp to stamp that is neither a burst nor a hole."""
    return 1.01 * _MIN_SPACING * spacing.period, min(1.4 * spacing.period, MAX_SILENCE_S)


def _steps_lie_between(stamps: Times, low: float, high: float) -> bool:
    if not math.isfinite(stamps.item(-1)):
        return False
    steps = stamps[1:] - stamps[:-1]
    return not len(steps) or (low < steps.item(steps.argmin()) and steps.item(steps.argmax()) < high)


def wrapped_span(step_back: float) -> float:
    """The span of the counter whose wrap explains stamps that go back so far, or 0."""
    return next((span for span in _COUNTER_SPANS_S if step_back > REBOOT_S and 0 < span - step_back < 0.5), 0.0)


def _too_fast() -> HarbpdError:
    return HarbpdError(
        f"The timestamps do not advance, or say that the rate is over the limit of {MAX_RATE_HZ} Hz. "
        "Check the time column and its unit (--time-unit), or set the device to 50 or 100 Hz.",
        Reason.PAST_LIMIT,
    )
