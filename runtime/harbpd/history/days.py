"""From bouts to each device's days: time by activity, wear, rises, and long sedentary and walking bouts."""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta, tzinfo

from harbpd.analysis.label_kinds import Kind, kind_of
from harbpd.history.bouts import BAD_SIGNAL, DAY_S, NO_ANSWER, NO_DATA, NOT_WORN, Bout, Sums, is_dated, is_rest_of
from harbpd_bridge.zones import day_zone

_LONGEST_GAP_S = 31 * DAY_S
"""Bouts further apart belong to two measurements, and the days between them get no rows."""
_LEAST_SEAT_S = 3.0
_LEAST_BREAK_S = 3.0
"""Another activity interrupts sitting or walking once it has lasted this long: for two events in a row."""
_LONGEST_DOUBT_S = 30.0
"""Time without an answer interrupts them after this long."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BoutRules:
    """The least lengths of the bouts that are counted."""

    sedentary_s: float = 1800
    walking_s: float = 60


class Total(Sums):
    """One activity on one day. A bout across midnight counts on both days, with its part in each."""

    seconds: float = 0.0
    bouts: int = 0
    longest_s: float = 0.0

    def add(self, seconds: float, so_far_s: float = 0.0) -> None:
        """Count a bout or, with `so_far_s` of it counted before, its next piece."""
        self.seconds += seconds
        self.bouts += not so_far_s
        self.longest_s = max(self.longest_s, so_far_s + seconds)


@dataclass(eq=False)
class Day:
    """One device's day."""

    device: str
    name: str
    """`2026-03-01`, or `day 1` for a recording without dates."""
    start: float
    end: float
    totals: dict[str, Total] = field(default_factory=dict)
    """By activity, and by each of `NO_ANSWER`."""
    rises: int = 0
    sedentary_bouts: Total = field(default_factory=Total)
    walking_bouts: Total = field(default_factory=Total)

    @property
    def date(self) -> date | None:
        """None for a recording without dates."""
        return None if self.name.startswith("day") else date.fromisoformat(self.name)

    @property
    def wear_s(self) -> float:
        """The time for which the device is known to have been worn."""
        return sum(total.seconds for name, total in self.totals.items() if name not in (NOT_WORN, BAD_SIGNAL, NO_DATA))

    def sums(self) -> Sums:
        """The measures of all activities together."""
        sums = Sums()
        for total in self.totals.values():
            sums.absorb(total)
        return sums

    def total(self, activity: str) -> Total:
        """An activity's total, which is made if need be."""
        return self.totals.get(activity) or self.totals.setdefault(activity, Total())


def day_of(seconds: float, zone: tzinfo | None) -> tuple[str, float, float]:
    """The name, the start and the end of the day that a time is in. `zone` None is the machine's."""
    if not is_dated(seconds):
        number = max(int(seconds // DAY_S), 0)
        return f"day {number + 1}", number * DAY_S, (number + 1) * DAY_S
    today = datetime.fromtimestamp(seconds, zone).date()
    midnight = datetime.combine(today + timedelta(days=1), time(), zone)
    # Where clocks are set back across midnight, it comes twice.
    end = min(stamp for fold in (0, 1) if (stamp := midnight.replace(fold=fold).timestamp()) > seconds)
    return today.isoformat(), min(datetime.combine(today, time(), zone).timestamp(), seconds), end


class _Spell:
    """Time in one kind of activity, which outlasts a moment of another."""

    def __init__(self, kind: Kind, least_s: float) -> None:
        self._kind, self._least_s = kind, least_s
        self._parts: dict[Day, Total] = {}
        self._other_s = self._doubt_s = 0.0

    def add(self, piece: Bout, day: Day, gap_s: float) -> None:
        if self._parts and gap_s:
            self._doubt(gap_s)
        seconds = piece.end - piece.start
        if piece.activity in NO_ANSWER:
            self._doubt(seconds)
        elif kind_of(piece.activity) is self._kind:
            part = self._parts.get(day) or self._parts.setdefault(day, Total())
            part.seconds += seconds
            part.absorb(piece)
            self._other_s = self._doubt_s = 0.0
        elif self._parts:
            self._other_s += seconds
            # On a bicycle, coasting looks like sitting, and pedalling again is no rise.
            is_up = self._kind is Kind.SEDENTARY and kind_of(piece.activity) is not Kind.OTHER
            if self._other_s >= _LEAST_BREAK_S and self.end() >= _LEAST_SEAT_S and is_up:
                day.rises += 1

    def _doubt(self, seconds: float) -> None:
        self._doubt_s += seconds
        if self._doubt_s > _LONGEST_DOUBT_S:
            self.end()

    def end(self) -> float:
        """Count it if it was long enough, and give its length."""
        parts, self._parts = self._parts, {}
        seconds = sum(part.seconds for part in parts.values())
        if seconds >= self._least_s:
            for day, part in parts.items():
                total = day.sedentary_bouts if self._kind is Kind.SEDENTARY else day.walking_bouts
                total.add(part.seconds)
                total.absorb(part)
        return seconds


class Days:
    """The days of one device. Takes the pieces of each run in order, and the runs in any order."""

    def __init__(self, device: str, zone: tzinfo | None = None, rules: BoutRules = BoutRules()) -> None:
        """`zone` is where days begin, unless the pieces are on a wall clock. None is their own, or the machine's."""
        self._device, self._zone = device, zone
        self._days: dict[str, Day] = {}
        self._spells = _Spell(Kind.SEDENTARY, rules.sedentary_s), _Spell(Kind.WALKING, rules.walking_s)
        self._last: tuple[Bout, Day] | None = None
        self._bout_s = 0.0
        self._stretches: list[Bout] = []
        self.overlaps = False
        """After `finish`: whether some time was there twice, as when a log holds two replays of one recording."""

    def add(self, piece: Bout) -> None:
        """Take a piece as a `BoutBuilder` cuts it, which is never in two days."""
        last, last_day = self._last or (None, None)
        is_same_day = last and last_day and last.zone == piece.zone and last_day.start <= piece.start < last_day.end
        day = last_day if last_day and is_same_day else self._day(piece.start, piece.zone)
        if not (last and day is last_day and is_rest_of(piece, last)):
            self._bout_s = 0.0
        total = day.total(piece.activity)
        total.add(piece.end - piece.start, self._bout_s)
        total.absorb(piece)
        self._bout_s += piece.end - piece.start
        gap_s = piece.start - last.end if last and piece.start > last.end - 1 else math.inf
        for spell in self._spells:
            spell.add(piece, day, max(gap_s, 0))
        if gap_s <= 0:
            self._stretches[-1].end = piece.end
        else:
            self._stretches.append(Bout(self._device, "", piece.start, piece.end, zone=piece.zone))
        self._last = piece, day

    def finish(self) -> list[Day]:
        """The days in order. In each, the activities are by name, and those of `NO_ANSWER` follow."""
        for spell in self._spells:
            spell.end()
        for start, end, zone in self._gaps():
            while start < end:
                day = self._day(start, zone)
                stop = min(end, day_of(start, day_zone(zone, self._zone))[2])
                day.total(NO_DATA).add(stop - start)
                start = stop
        ranks = {name: rank for rank, name in enumerate(NO_ANSWER, 1)}
        for day in self._days.values():
            day.totals = dict(sorted(day.totals.items(), key=lambda item: (ranks.get(item[0], 0), item[0])))
        return sorted(self._days.values(), key=lambda day: day.start)

    def _gaps(self) -> Iterator[tuple[float, float, str]]:
        stretches, self._stretches = sorted(self._stretches, key=lambda stretch: stretch.start), []
        reached = -math.inf
        for stretch in stretches:
            if 0 < stretch.start - reached <= _LONGEST_GAP_S:
                yield reached, stretch.start, stretch.zone
            self.overlaps |= is_dated(stretch.start) and stretch.start < reached - 1
            reached = max(reached, stretch.end)

    def _day(self, seconds: float, zone: str) -> Day:
        name, start, end = day_of(seconds, day_zone(zone, self._zone))
        return self._days.get(name) or self._days.setdefault(name, Day(self._device, name, start, end))


def find_days(pieces: Iterable[Bout], zone: tzinfo | None = None, rules: BoutRules = BoutRules()) -> list[Day]:
    """The days of all devices, by device and time."""
    devices: dict[str, Days] = {}
    for piece in pieces:
        (devices.get(piece.device) or devices.setdefault(piece.device, Days(piece.device, zone, rules))).add(piece)
    days = [day for name in sorted(devices) for day in devices[name].finish()]
    if twice := next((name for name, each in devices.items() if each.overlaps), None):
        _log.warning("Runs of %r overlap in time, and each is counted. Summarise them apart if that is wrong.", twice)
    return days
