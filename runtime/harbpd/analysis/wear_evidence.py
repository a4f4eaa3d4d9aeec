"""What one wearer's walking has shown of where a device is worn and how it is turned.

It works on plain floats, which for three numbers are many times faster than arrays.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harbpd.analysis.gait_frame import Vector, axes_of, dot
from harbpd.analysis.wearer import Learned, Wearer
from harbpd.model.card import Wearing
from harbpd_bridge.chunk import Samples

# Counts of windows.
_FIRST_FIT, _SETTLED, _MEMORY = 3, 48, 200
_GIVEN_WEIGHT, _REMEMBERED_WEIGHT = 4, 24
_TO_DOUBT, _TO_REPLACE = 2, 5
_SETTLED_ON_A_WRIST = 120
"""A hand may hold a phone for a whole walk, and clapping or brushing teeth can pass for one."""

_SAME_MOUNTING, _TURNED_ROUND = math.cos(math.radians(40)), math.cos(math.radians(145))
_SAME_AXES = [math.cos(math.radians(degrees)) for degrees in (1.5, 8, 8)]
_SWINGS = 0.5
_CLEAR_PLACE, _PLAIN_PLACE = 0.6, 0.75


class Fit(NamedTuple):
    """How a device is taken to be worn."""

    frame: Samples | None = None
    place: int = -1
    """An index of the card's places, or -1."""


class Lesson(NamedTuple):
    """Of a window in which the wearer travels."""

    vote: Sequence[float]
    """How likely each place is."""
    up: Vector | None
    """None unless they walk."""
    forward: Vector


@dataclass(slots=True)
class _Walks:
    """Sums over walking windows, in which the old ones fade."""

    up: Vector = (0.0, 0.0, 0.0)
    forward: Vector = (0.0, 0.0, 0.0)
    count: int = 0

    @classmethod
    def given(cls, up: Vector, forward: Vector, weight: int) -> "_Walks":
        return cls([weight * part for part in up], [weight * part for part in forward], weight)

    def add(self, up: Vector, forward: Vector) -> None:
        self.up, self.forward = _faded(self.up, 1 - 1 / _MEMORY, up), _faded(self.forward, 1 - 1 / _MEMORY, forward)
        self.count += 1

    def cosine(self, up: Vector) -> float:
        return dot(up, self.up) / (math.hypot(*up) * math.hypot(*self.up) + 1e-12)

    def agrees(self, up: Vector) -> bool:
        return not self.count or self.cosine(up) >= _SAME_MOUNTING


class Evidence:
    """One device's state."""

    __slots__ = ("_is_placed", "_n_votes", "_own", "_places", "_rival", "_votes", "fit", "is_in_doubt")

    def __init__(self, wearer: Wearer, wearing: Wearing, given_place: int, axes_given: bool) -> None:
        known = wearer.known
        self.fit, self.is_in_doubt = Fit(None, given_place), False
        self._places, self._is_placed = wearing.places, given_place >= 0
        self._votes = [float(_REMEMBERED_WEIGHT * (place == known.position)) for place in wearing.places]
        self._n_votes = round(sum(self._votes))
        self._own = _Walks()
        self._rival: _Walks | None = None
        """The latest windows, while they show another upright."""
        if wearing.is_turned and known.up and known.forward:
            self._own = _Walks.given(known.up, known.forward, _REMEMBERED_WEIGHT)
        elif wearing.is_turned and (wearing.is_taught or axes_given):
            self._own = _Walks.given(wearing.up, wearing.forward, _MEMORY if wearing.is_taught else _GIVEN_WEIGHT)
        self._refit(wearer)

    @property
    def has_rival(self) -> bool:
        """Whether the latest walking has shown another upright."""
        return self._rival is not None

    @property
    def knows_the_start(self) -> bool:
        """Whether more of a recording would say nothing new of its start, as what follows a new mounting does not."""
        is_plain = self._is_placed or max(self._votes) > _PLAIN_PLACE * sum(self._votes)
        is_quick = is_plain and not self._is_on_a_wrist
        if self._own.count >= (_SETTLED if is_quick else _SETTLED_ON_A_WRIST):
            return True
        is_final = is_quick or self._is_turned_round()
        return is_final and self._is_replaced_next() and self._own.count > 2 * _TO_REPLACE

    def rewind(self, wearer: Wearer) -> None:
        """Make ready to answer a recording from its start."""
        self._rival, self.is_in_doubt = None, False
        self._refit(wearer)

    def learn(self, wearer: Wearer, vote: Sequence[float], up: Vector | None, forward: Vector) -> None:
        """Take a `Lesson`."""
        self._votes, self._n_votes = _faded(self._votes, 1 - 1 / _MEMORY, vote), self._n_votes + 1
        is_due = _is_due(self._n_votes)
        # A hand that does not swing is holding something, and does not hang.
        is_carrying = self._is_on_a_wrist and vote[self.fit.place] < _SWINGS
        if up is not None and self._own.agrees(up):
            self._own.add(up, forward)
            self._rival, self.is_in_doubt, is_due = None, False, is_due or _is_due(self._own.count)
        elif up is not None and not is_carrying:
            is_due |= self._take_rival(wearer, vote, up, forward)
        if is_due:
            self._refit(wearer)

    def _take_rival(self, wearer: Wearer, vote: Sequence[float], up: Vector, forward: Vector) -> bool:
        """Whether it has replaced what was known."""
        is_replaced = self._is_replaced_next()
        if self._rival is None or not self._rival.agrees(up):
            self._rival, is_replaced = _Walks(), self._own.count < _FIRST_FIT
        self._rival.add(up, forward)
        self.is_in_doubt = not is_replaced and self._rival.count >= max(_TO_DOUBT, self._needed_to_replace() // 4)
        if is_replaced:
            if self._own.count > _REMEMBERED_WEIGHT // 2:
                wearer.note("worn anew", "it is worn another way now; following that")
                # It may have gone to another place too.
                self._votes = _faded(self._votes, 1 / sum(self._votes), [2 * share for share in vote])
                self._n_votes = _FIRST_FIT
            self._own, self._rival = self._rival, None
        return is_replaced

    @property
    def _is_on_a_wrist(self) -> bool:
        return self.fit.place >= 0 and self._places[self.fit.place] == "wrist"

    def _is_turned_round(self) -> bool:
        return self._rival is not None and self._own.cosine(self._rival.up) < _TURNED_ROUND

    def _needed_to_replace(self) -> int:
        if not self._is_on_a_wrist:
            return _TO_REPLACE
        return max(
            min(self._own.count, 2 * _TO_REPLACE if self._is_turned_round() else _SETTLED_ON_A_WRIST), _TO_REPLACE
        )

    def _is_replaced_next(self) -> bool:
        return self._rival is not None and self._rival.count + 1 >= self._needed_to_replace()

    def _refit(self, wearer: Wearer) -> None:
        frame, place = self.fit
        if not self._is_placed and self._n_votes >= _FIRST_FIT:
            most = max(self._votes)
            if most > _CLEAR_PLACE * sum(self._votes) or (place < 0 and self._n_votes >= _SETTLED // 4):
                place = self._votes.index(most)
        if place != self.fit.place >= 0:
            # What was learned for another place soon gives way.
            self._own.count = min(self._own.count, _TO_REPLACE)
        if self._own.count >= _FIRST_FIT:
            axes = axes_of(self._own.up, self._own.forward)
            if frame is None or any(map(float.__lt__, map(dot, axes, frame.tolist()), _SAME_AXES)):
                frame = np.array(axes, np.float32)
        if frame is not self.fit.frame or place != self.fit.place:
            self.fit = Fit(frame, place)
            up, forward = (None, None) if frame is None else map(tuple, frame[:2].astype(float).round(4).tolist())
            wearer.known = Learned(self._places[place] if place >= 0 else None, up, forward, wearer.known.calibration)


def _faded(sums: Sequence[float], keep: float, new: Sequence[float]) -> list[float]:
    return [keep * old + part for old, part in zip(sums, new, strict=False)]


def _is_due(count: int) -> bool:
    """Often at first, and then seldom."""
    return _FIRST_FIT <= count <= 8 or count % 8 == 0
