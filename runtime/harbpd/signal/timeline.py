"""Puts a live device's windows at their true times, through backlogs, messages sent again and reboots."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from harbpd.signal.anchor import Anchor
from harbpd.signal.block import Note
from harbpd.signal.convoy import MAX_QUEUED
from harbpd.signal.limits import MAX_SILENCE_S
from harbpd.signal.path import SignalPath
from harbpd.signal.received import Received
from harbpd.signal.stamp_mender import REBOOT_S, wrapped_span
from harbpd.signal.windows import Window
from harbpd_bridge.chunk import Chunk
from harbpd_bridge.join import select_rows

_DOUBT_S = 3.0
"""Stamps that went back are a backlog if the live ones go on within this time."""
_BACKLOG_ENDS_S = 5.0
_MAX_DOUBTED = 20_000
_LATE_S = 0.5
_HALF_SAMPLE_S = 0.01
_RESENT_S = 60.0
"""After a restart of ours, a stream that begins further back than this is taken for a new one."""


class Progress(NamedTuple):
    """The stamps of the latest stretch that was answered, and what was added to them."""

    first: float
    last: float
    offset: float


class Timeline:
    """Sorts chunks into the live path and a second one for backlogs. After `add`, take `windows` and `backlog`."""

    def __init__(self, path: SignalPath, new_path: Callable[[], SignalPath], note: Note) -> None:
        self.path = path
        self.windows: list[Window] = []
        self.backlog: list[Window] = []
        self.n_repeated = self.n_caught_up = 0
        self.is_put_off = False
        """Whether the live path is due, and waits for a convoy or for `drain_put_off`."""
        self._new_path, self._note = new_path, note
        self._anchor, self._received = Anchor(note), Received()
        self._first = self._last = math.nan
        """The stamps of the live stretch."""
        self._wrapped_s = 0.0
        self._doubted: list[Chunk] = []
        self._doubt_ends = math.inf
        self._behind: SignalPath | None = None
        self._behind_last = math.nan
        self._behind_ends = math.inf
        self._repeats_to = math.nan
        self._reached = -math.inf
        self._answered = -math.inf, -math.inf

    @property
    def due_at(self) -> float:
        """The Unix time at which `tick` has work to do, or infinity."""
        return min(self._anchor.waits_until or math.inf, self._doubt_ends, self._behind_ends)

    @property
    def progress(self) -> Progress | None:
        """What the next run needs to go on from here."""
        first, last = (stamp - self._wrapped_s for stamp in self._answered)
        return (
            Progress(first, last, self._anchor.offset and self._anchor.offset + self._wrapped_s)
            if last > first
            else None
        )

    def resume(self, earlier: Progress, stamp: float, arrival: float) -> None:
        """Before the first chunk, which begins at `stamp`: go on from an earlier run, if that chunk fits it."""
        if (
            stamp > max(earlier.first + _LATE_S, earlier.last - _RESENT_S)
            and stamp + earlier.offset < arrival + _LATE_S
        ):
            self._anchor.resume(earlier.offset)
            self._first, self._last = self._answered = earlier.first, earlier.last

    def follow_clock(self, step_s: float, now: float) -> None:
        """This machine's clock has been set."""
        self._doubt_ends, self._behind_ends = self._doubt_ends + step_s, self._behind_ends + step_s
        self._reached += step_s
        self._doubted = [replace(chunk, arrival=(chunk.arrival or 0.0) + step_s) for chunk in self._doubted]
        if not math.isnan(self._last):
            self._anchor.expect_step(step_s, now)

    def add(self, chunk: Chunk, arrival: float, may_put_off: bool = False) -> bool:
        """Take a chunk. Returns whether there may be windows, a new `due_at`, or a drain that was put off."""
        stamps = chunk.times
        if stamps is None:
            return self.path.add(chunk) and self._drain_unstamped(arrival)
        if self._wrapped_s:
            chunk = replace(chunk, times=(stamps := stamps + self._wrapped_s))
        first, last = stamps.item(0), stamps.item(-1)
        if -_LATE_S < first - self._last < _LATE_S and first <= last and not self._doubted:
            return self._go_on(chunk, first, last, arrival, may_put_off)
        self.drain_put_off()
        self._sort(chunk, arrival)
        return True

    def drain_put_off(self) -> None:
        """Drain the live path alone, if it waits."""
        if self.is_put_off:
            self.is_put_off = False
            self._emit(self.path.drain())

    def answer(self, t_end: float, is_live: bool = True) -> float:
        """Take note of a window that ends at this stamp. Returns what to add to its times."""
        anchor = self._anchor
        if is_live:
            anchor.settle()
            self._answered = self._first, t_end - _HALF_SAMPLE_S
        if t_end + anchor.offset > self._reached:
            self._reached = t_end + anchor.offset
        return anchor.offset

    def tick(self, now: float) -> None:
        """Stop waiting for what has not come by now."""
        if now >= self._doubt_ends:
            self._end_doubt()
        if now >= (self._anchor.waits_until or math.inf):
            self._anchor.settle()
            self._emit(self.path.drain())
        if now >= self._behind_ends:
            self._end_backlog()

    def finish(self) -> None:
        """Give up all that is held. The stream may go on later."""
        self._end_doubt()
        self._end_backlog()
        self._end_stretch()

    def _go_on(self, chunk: Chunk, first: float, last: float, arrival: float, may_put_off: bool = False) -> bool:
        is_due, anchor = self.path.add(chunk), self._anchor
        if last > self._last:
            self._last = last
        if last >= self._received.next_mark:
            self._received.mark(last, chunk.values.item(-1, 0))
        anchor.see(first, last, arrival)
        if anchor.waits_until is not None:
            self.is_put_off = False
            return True
        if is_due:
            self.is_put_off = True
            if not (may_put_off and anchor.is_settled and self.path.pipeline.n_queued <= MAX_QUEUED):
                self.drain_put_off()
        return is_due

    def _emit(self, windows: Iterable[Window], into: list[Window] | None = None) -> None:
        for window in windows:
            offset = self.answer(window.t_end, is_live=into is None)
            window.t_start += offset
            window.t_end += offset
            (self.windows if into is None else into).append(window)

    def _drain_unstamped(self, arrival: float) -> bool:
        if windows := list(self.path.drain()):
            if not windows[0].follows and arrival - self.path.last_stamp > self._anchor.offset:
                self._anchor = Anchor(self._note)
            self._anchor.see(self.path.last_stamp, self.path.last_stamp, arrival, may_wait=False)
            self._emit(windows)
        return True

    def _end_stretch(self) -> None:
        self.is_put_off = False
        self._anchor.settle()
        windows = list(self.path.finish())
        if windows and math.isnan(self._anchor.offset):
            self._anchor.see(windows[-1].t_end, windows[-1].t_end, self.path.last_arrival, may_wait=False)
        self._emit(windows)

    def _sort(self, chunk: Chunk, arrival: float) -> None:
        assert chunk.times is not None
        if math.isfinite(chunk.times.item(0) + chunk.times.item(-1)) and (chunk.times[1:] >= chunk.times[:-1]).all():
            self._place(chunk, arrival)
            return
        is_valid = np.isfinite(chunk.times)
        if not is_valid.all():
            self.n_repeated += int((~is_valid).sum())
            chunk = select_rows(chunk, is_valid)
        assert chunk.times is not None
        cuts = (np.flatnonzero(np.diff(chunk.times) < -REBOOT_S) + 1).tolist()
        wrapped_s = self._wrapped_s
        for start, end in zip([0, *cuts], [*cuts, len(chunk.times)], strict=True):
            if start < end:
                part = select_rows(chunk, slice(start, end))
                self._place(replace(part, times=chunk.times[start:end] + (self._wrapped_s - wrapped_s)), arrival)

    def _place(self, chunk: Chunk, arrival: float) -> None:
        assert chunk.times is not None
        first, last = chunk.times.item(0), chunk.times.item(-1)
        back = self._last - first
        if back > 0 and any(abs(first - each) < MAX_SILENCE_S for each in (self._behind_last, self._repeats_to)):
            self._catch_up(chunk, arrival)
        elif (
            not self._doubted
            and (span := wrapped_span(back))
            and not self._received.is_repeat(chunk.times, chunk.values)
        ):
            self._note("wrap", f"its clock wraps every {span:.6g} s; counting on")
            self._wrapped_s += span
            self._place(replace(chunk, times=chunk.times + span), arrival)
        elif back > REBOOT_S or (self._doubted and back > 0):
            self._doubt(chunk, arrival)
        else:
            self._end_doubt(has_gone_on=True)
            if not -back < _LATE_S:
                self._begin_stretch(first, last)
            self._go_on(chunk, first, last, arrival)

    def _begin_stretch(self, first: float, last: float) -> None:
        if not math.isnan(self._last):
            self._received.add(self._first, self._last, 0)
            if first - self._last > MAX_SILENCE_S and self._anchor.waits_until is None:
                self._end_stretch()
        self._first, self._last = first, last

    def _doubt(self, chunk: Chunk, arrival: float) -> None:
        """The stamps have gone back."""
        assert chunk.times is not None
        self._received.add(self._first, self._last, 0)
        if not self._doubted:
            self._doubt_ends = arrival + _DOUBT_S
        self._doubted.append(chunk)
        is_repeat = self._received.is_repeat(chunk.times, chunk.values)
        if is_repeat is False:
            self._reboot()
        elif (is_repeat and not self._starts_over()) or len(self._doubted) > _MAX_DOUBTED:
            self._end_doubt(has_gone_on=True)

    def _starts_over(self) -> bool:
        """As when a recording is played a second time."""
        stamps = self._doubted[0].times
        return stamps is not None and abs(stamps.item(0) - self._received.start) < _LATE_S

    def _end_doubt(self, has_gone_on: bool = False) -> None:
        if not self._doubted:
            return
        first, last = self._doubted[0], self._doubted[-1]
        assert first.times is not None
        assert last.times is not None
        is_rushed = last.times.item(-1) - first.times.item(0) > 2 * _DOUBT_S
        is_new = not self._received.holds(first.times).all()
        in_gap = is_new and first.times.item(0) > self._received.start
        is_unix = self._anchor.offset == 0
        if has_gone_on or (is_unix and (is_new or is_rushed)) or (in_gap and is_rushed):
            doubted, self._doubted, self._doubt_ends = self._doubted, [], math.inf
            for chunk in doubted:
                self._catch_up(chunk, chunk.arrival or 0.0)
        else:
            self._reboot()

    def _reboot(self) -> None:
        doubted, self._doubted, self._doubt_ends = self._doubted, [], math.inf
        self._note("reboot", "its clock went back, as after a reboot; starting a new window")
        self.finish()
        self.path.forget_stamps()
        self._anchor, self._received = Anchor(self._note, self._reached), Received()
        wrapped_s, self._wrapped_s = self._wrapped_s, 0.0
        self._first = self._last = self._repeats_to = math.nan
        self._answered = -math.inf, -math.inf
        for chunk in doubted:
            assert chunk.times is not None
            self.add(replace(chunk, times=chunk.times - wrapped_s), chunk.arrival or 0.0)

    def _catch_up(self, chunk: Chunk, arrival: float) -> None:
        """Drop what came before, and pass the rest to the path that it belongs to."""
        assert chunk.times is not None
        self._received.add(self._first, self._last, 0)
        is_held, is_live = self._received.holds(chunk.times), chunk.times > self._last
        if is_held.any():
            self._note("resent", "it sent some samples again; counting them once")
            self.n_repeated += int(is_held.sum())
            self._repeats_to = chunk.times.item(-1)
        if (is_old := ~is_held & ~is_live).any():
            self._add_behind(select_rows(chunk, is_old), arrival)
        if (is_live := is_live & ~is_held).any():
            self._repeats_to = math.nan
            self._place(select_rows(chunk, is_live), arrival)

    def _add_behind(self, chunk: Chunk, arrival: float) -> None:
        assert chunk.times is not None
        first, last = chunk.times.item(0), chunk.times.item(-1)
        if not 0 < first - self._behind_last < MAX_SILENCE_S:
            self._end_backlog()
        self._note("backlog", "it sends older samples between its live ones; placing them at their own times")
        self._behind = self._behind or self._new_path()
        self._behind_last, self._behind_ends = last, arrival + _BACKLOG_ENDS_S
        self._received.add(first, last, 1.5 * (last - first) / (len(chunk.times) - 1) if last > first else _LATE_S)
        self._received.mark(last, chunk.values.item(-1, 0))
        self.n_caught_up += len(chunk.times)
        if self._behind.add(chunk) and self._anchor.waits_until is None:
            self._emit(self._behind.drain(), self.backlog)

    def _end_backlog(self) -> None:
        behind, self._behind, self._behind_last, self._behind_ends = self._behind, None, math.nan, math.inf
        if behind:
            self._emit(behind.finish(), self.backlog)
