"""Ties the stamps of a live device to Unix time."""

import math
from dataclasses import dataclass

from harbpd.signal.block import Note

_EARLIEST_UNIX_S = 1.42e9
"""2015. A smaller stamp is an uptime, or comes from a clock that was never set."""
_LONGEST_DELAY_S = 86_400.0
"""Unix stamps that are older than this, and still come at their own pace, are from a wrong clock."""
_UNIX_AHEAD_S, _AHEAD_S = 60.0, 2.0
_TOLERANCE_S = 0.5
_MAX_DRIFT = 0.02
_STEP_S, _STEADY_FOR_S = 10.0, 8.0
"""A lag of over the first that stays as it is for the second is a clock that was set, and no backlog."""

_LONG_MESSAGE_S = 5.0
_GAIN_S = 0.25
_QUIET_S = 1.0
_UPLOAD_SPEED = 25
_REPLAY_AFTER_S, _LONGEST_UPLOAD_S = 4.0, 60.0
_MAX_WAITING_S = 43_200.0


@dataclass(slots=True)
class _Trial:
    """The messages from which a new offset is being found."""

    began: float
    first_stamp: float
    first_offset: float
    best: float
    """The least of arrival minus stamp, which is that of the message that was delayed least."""
    at_last_gain: float
    is_rushed: bool = False


class Anchor:
    """Samples that come faster than they were taken are an upload, which ends at its arrival. So they must wait."""

    def __init__(self, note: Note, earliest: float = -math.inf) -> None:
        """No stamp is placed before `earliest`, which the device had reached before a reboot."""
        self._earliest = earliest
        self.offset = math.nan
        """What is added to a stamp."""
        self.waits_until: float | None = None
        """No window may be cut before `settle` is called at this Unix time."""
        self._note = note
        self._trial: _Trial | None = None
        self._earlier = math.nan
        self._is_replay = False
        self._allowed = (0.0, -1.0)
        self._lagging: tuple[float, float] | None = None
        self._arrival = math.inf
        self._step: tuple[float, float] | None = None

    @property
    def is_settled(self) -> bool:
        """Whether the offset has been found."""
        return self._trial is None

    def resume(self, offset: float) -> None:
        """Go on with an offset that is known."""
        self.offset, self._trial, self.waits_until, self._lagging = offset, None, None, None
        self._allowed = (-_UNIX_AHEAD_S, _LONGEST_DELAY_S) if offset == 0 else (-_TOLERANCE_S, _TOLERANCE_S)

    def expect_step(self, step_s: float, now: float) -> None:
        """This machine's clock has been set. Messages that came before that may still be on their way here."""
        self._step = step_s + (self._step[0] if self._step else 0), now

    def see(self, first: float, last: float, arrival: float, may_wait: bool = True) -> None:
        """Take the first and last stamps of a message."""
        if self._step:
            self._take_step(*self._step, arrival)
        lag = arrival - last - self.offset
        if self._allowed[0] <= lag <= self._allowed[1]:
            self._lagging = None
        elif self._trial or math.isnan(lag) or (self._is_ahead(lag) and may_wait and not self._is_replay):
            self._try(first, last, arrival, may_wait)
        else:
            self._follow(lag, last, arrival)
        self._arrival = arrival

    def settle(self) -> None:
        """Keep the offset that was found."""
        if self._trial:
            self.resume(self.offset)

    def _take_step(self, step_s: float, at: float, arrival: float) -> None:
        if abs(arrival - at) < abs(arrival - at + step_s):
            offset = self.offset and self.offset + step_s
            self._step, self._earliest, self._arrival = None, self._earliest + step_s, self._arrival + step_s
            if not math.isnan(offset):
                # So small an offset shows Unix stamps that were right all along.
                self.resume(0.0 if abs(offset) < _UNIX_AHEAD_S else offset)

    def _is_ahead(self, lag: float) -> bool:
        return lag < -(_UNIX_AHEAD_S if self.offset == 0 else _AHEAD_S)

    def _try(self, first: float, last: float, arrival: float, may_wait: bool) -> None:
        seen = arrival - last
        if is_first := self._trial is None:
            self._earlier, self._allowed = self.offset, (0.0, -1.0)
        trial = self._trial = self._trial or _Trial(arrival, first, seen, seen, seen)
        trial.best = min(trial.best, seen)
        trial.is_rushed |= trial.first_offset - trial.best > 1 or last - first > _LONG_MESSAGE_S
        offset = _offset_for(last, trial.best, trial.is_rushed)
        self.offset = offset and max(offset, self._earliest - trial.first_stamp)
        must_wait = may_wait and (not math.isnan(self._earlier) or (trial.is_rushed and self.offset != 0))
        if not must_wait:
            self.waits_until = None
        elif is_first or self.waits_until is None or trial.at_last_gain - trial.best > _GAIN_S:
            trial.at_last_gain = trial.best
            self.waits_until = arrival + min(max((last - first) / 10, _QUIET_S), _LONG_MESSAGE_S)
            took, covered = arrival - trial.began, last - trial.first_stamp
            patience = _LONGEST_UPLOAD_S if covered > _UPLOAD_SPEED * took else _REPLAY_AFTER_S
            if took > patience or (took and covered > _MAX_WAITING_S):
                self._give_up(trial)
        elif arrival >= self.waits_until:
            self.settle()

    def _give_up(self, trial: _Trial) -> None:
        self._note("replay", "its samples keep coming faster than real time, as in a replay; their times run ahead")
        self.offset = trial.first_offset if math.isnan(self._earlier) else self._earlier
        self._is_replay = True
        self.settle()

    def _follow(self, lag: float, last: float, arrival: float) -> None:
        if abs(lag) < _STEP_S and not self._is_replay:
            self.offset += math.copysign(_MAX_DRIFT * min(max(arrival - self._arrival, 0), _STEP_S), lag)
        elif self._lagging is None or abs(lag - self._lagging[1]) > 1:
            self._lagging = arrival, lag
        elif arrival - self._lagging[0] >= _STEADY_FOR_S:
            if abs(lag) >= _STEP_S:
                self._note("clock step", f"its times were {abs(lag):,.0f} s off this machine's clock; set anew")
            self._is_replay = False
            self.resume(_offset_for(last, arrival - last, is_upload=False))


def _offset_for(stamp: float, delay: float, is_upload: bool) -> float:
    is_unix = stamp > _EARLIEST_UNIX_S and delay > -_UNIX_AHEAD_S and (is_upload or delay < _LONGEST_DELAY_S)
    return 0.0 if is_unix else delay
