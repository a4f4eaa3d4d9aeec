"""Finds units that are unstated or plainly wrong, from gravity and from how rotation goes with acceleration."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harbpd.signal.block import Note
from harbpd.signal.channels import sensor_of, triples
from harbpd.signal.holes import are_all_readings, are_readings
from harbpd.signal.settings import StreamSettings
from harbpd_bridge.chunk import ACC_UNITS, GRAVITY, GYRO_UNITS, Samples

_GRAVITY_RANGE = (0.55 * GRAVITY, 1.8 * GRAVITY)
_MIN_STEADY_SHARE = 0.45
"""With gravity, the mean vector is at least this share of the mean magnitude."""
FASTEST_TURN_RAD_S = 15.0
"""No limb keeps this up for seconds."""
# The gyroscope's spread over the accelerometer's in g is 0.4 to 13 in rad/s on a moving body, and 57 times that in
# deg/s. At rest it scatters more, and a ratio between these two bounds proves nothing.
_MOVING_RATIO = 18.0
_RESTING_RATIOS = (8.0, 26.0)
_MOVING_G = 0.05
_QUIET_RAD_S = 0.2
"""Below this a gyroscope shows rest in either unit, and is not worth judging."""
_VOTES_TO_SETTLE = 3
_SPANS_AFTER_DOUBT = 3
_STEADY_SHARE, _CLOSE = 0.85, 0.17
"""A mean of this share of the mean magnitude is this close to 1 g."""
_CONVERTING = "converting it. --{}-unit overrules that"

_USUAL_COUNTS = (16384, 8192, 4096, 2048, 512, 256, 128, 64)
"""For one g. 1024 is as good as mg."""
_SPANS_TO_PROVE = 3
PLAUSIBLE = (0.2 * GRAVITY, 5 * GRAVITY)
"""One sample a span is looked at, and one outside this range has the unit questioned."""
_ASK_FOR_SCALE = "Give the sensor's scale, such as --acc-unit 16384/g, or 102/g+512 where 512 stands for 0"

Units = tuple[float, float]
"""What the accelerometer's and the gyroscope's readings are multiplied by."""
_NEVER = 1 << 60


class SteadyUnits(NamedTuple):
    """Units that are not in question."""

    scale: Samples | float
    room: int
    """After so many samples comes one that must be `PLAUSIBLE`, and then after each `span`."""
    span: int


class UnitFinder:
    """Judges span after span of samples until the units are clear. A verdict holds from the next span on.

    The first span is judged before it is passed on, so it must come in one piece.
    """

    def __init__(self, channels: tuple[str, ...], settings: StreamSettings, note: Note, known: Units | None) -> None:
        self._channels = channels
        self._note = note
        self._acc = triples(channels, "acc")
        self._gyro = triples(channels, "gyro")
        self._may_find_acc = settings.acc_unit is None and len(self._acc) > 0
        self._may_find_gyro = settings.gyro_unit is None and len(self._gyro) > 0
        self._factors = {"acc": 1.0, "gyro": 1.0}
        self._scale: Samples | None = None
        self._span = 0
        self._held: list[Samples] = []
        self._room = 0
        self._acc_is_open = self._gyro_is_open = False
        self._votes = self._acc_doubts = self._proofs = 0
        self.stated_acc_factor = 1.0
        self.proven = known
        """The same object until the units change."""
        if known:
            self._proofs = _SPANS_TO_PROVE
            self._adopt("acc", known[0] if self._may_find_acc else 1.0)
            self._adopt("gyro", known[1] if self._may_find_gyro else 1.0)

    def restart(self, first_span: Samples) -> None:
        """Question the units again, since the device may have been changed."""
        self._acc_is_open, self._gyro_is_open = self._may_find_acc, self._may_find_gyro
        self._span = self._room = len(first_span)
        self._held, self._acc_doubts = [], 0
        # What a moving wearer once showed outweighs what a gyroscope at rest suggests.
        self._votes = 0 if self.proven is None else 1 if self._factors["gyro"] != 1 else -1
        self._judge(first_span)

    def convert(self, values: Samples) -> Samples:
        """The next samples, in SI units."""
        parts, start, done = [], 0, 0
        while len(values) - start >= self._room > 0:
            end, self._room = start + self._room, self._span
            if self._acc_is_open or self._gyro_is_open:
                parts.append(self._scaled(values[done:end]))
                done = end
                self._judge(np.concatenate([*self._held, values[start:end]]))
                self._held = []
            elif self._may_find_acc and self._is_implausible(values[end - 1].tolist()):
                self._acc_is_open = True
            start = end
        if self._acc_is_open or self._gyro_is_open:
            self._held.append(values[start:])
        self._room -= len(values) - start
        if not parts:
            return self._scaled(values)
        return np.concatenate([*parts, self._scaled(values[done:])])

    def steady(self) -> SteadyUnits | None:
        """None while a unit is in question."""
        if self._acc_is_open or self._gyro_is_open or not self._span:
            return None
        looks = (self._room, self._span) if self._may_find_acc else (_NEVER, _NEVER)
        return SteadyUnits(1.0 if self._scale is None else self._scale, *looks)

    def catch_up(self, count: int) -> None:
        """Go on after so many samples that gave no cause for a question."""
        self._room = (self._room - count - 1) % self._span + 1

    def _is_implausible(self, sample: list[float]) -> bool:
        x, y, z = self._acc[0].tolist()
        length = math.hypot(sample[x], sample[y], sample[z]) * self._factors["acc"]
        return length < PLAUSIBLE[0] or length > PLAUSIBLE[1]

    def _scaled(self, values: Samples) -> Samples:
        if self._scale is None:
            return values
        with np.errstate(over="ignore", invalid="ignore"):
            return values * self._scale

    def _judge(self, values: Samples) -> None:
        if (
            not self._acc_is_open
            and self._factors["gyro"] == 1
            and np.abs(values.take(self._gyro, axis=1)).max(initial=0) < _QUIET_RAD_S
        ):
            return
        values = values if are_all_readings(values) else values[are_readings(values)]
        if len(values) < 8:
            return
        if self._acc_is_open:
            self._judge_acc(values.take(self._acc, axis=1))
        if self._gyro_is_open and not self._acc_doubts:
            self._judge_gyro(values)
        units = self._factors["acc"], self._factors["gyro"]
        if not self._acc_is_open and not self._gyro_is_open and units != self.proven:
            self.proven = units

    def _judge_acc(self, acc: Samples) -> None:
        mean = np.einsum("nsa->sa", acc) / len(acc)
        steady = _mean_length(mean)
        share = steady / (_mean_length(acc) + 1e-30)
        is_proven = self._proofs >= _SPANS_TO_PROVE
        unit, factor = self._unit_of(steady, share) if share >= _MIN_STEADY_SHARE else ("", 1.0)
        if not is_proven and _are_unsigned_counts(acc, mean, steady):
            unit = ""
        if not unit and share > _STEADY_SHARE and steady > 3 * GRAVITY:
            self._note("counts unit", f"its acceleration looks like raw counts of no usual scale. {_ASK_FOR_SCALE}")
        # A stream without gravity stays in question for ever, and one span in many looks right by chance.
        self._acc_doubts = max(self._acc_doubts - 1, 0) if unit else 1 if is_proven else _SPANS_AFTER_DOUBT
        if not unit and not is_proven:
            self._proofs = 0
            self._adopt("acc", 1.0)
        elif unit and not self._acc_doubts:
            if factor != self._factors["acc"]:
                change = "now " if is_proven else ""
                self._proofs, self._votes, self._gyro_is_open = 0, 0, self._may_find_gyro
                self._note(f"acc {change}unit", f"the acceleration is {change}in {unit}; {_CONVERTING.format('acc')}")
                self._adopt("acc", factor)
            # Values that are taken as they come need no proof: without gravity, the checks refuse them.
            self._proofs += _SPANS_TO_PROVE if factor == 1 else abs(steady * factor / GRAVITY - 1) < _CLOSE
            self._acc_is_open = self._proofs < _SPANS_TO_PROVE

    def _unit_of(self, steady: float, share: float) -> tuple[str, float]:
        """The unit in which a mean of this length is gravity, or none."""
        factors = {"the same unit": self._factors["acc"], "m/s2": 1.0}
        factors |= {unit: factor / self.stated_acc_factor for unit, factor in ACC_UNITS.items() if unit != "m/s2"}
        factors["m/s2, whatever it states"] = 1 / self.stated_acc_factor
        if share > _STEADY_SHARE:
            counts = {f"counts, {n}/g": GRAVITY / n / self.stated_acc_factor for n in _USUAL_COUNTS}
            for unit, factor in (factors | counts).items():
                if abs(steady * factor / GRAVITY - 1) < _CLOSE:
                    return unit, factor
        return next(((unit, factor) for unit, factor in factors.items() if _is_gravity(steady * factor)), ("", 1.0))

    def _judge_gyro(self, values: Samples) -> None:
        # Products, since numpy's own means are slow down a few narrow columns, and a fleet has many spans to judge.
        average = np.full(len(values), 1 / len(values), np.float32)
        variances = average @ np.square(values - average @ values)
        turning = _spread(variances, self._gyro)
        shaking = _spread(variances, self._acc) * self._factors["acc"] / GRAVITY
        too_fast = (average @ np.abs(values)).take(self._gyro).max() > FASTEST_TURN_RAD_S
        if too_fast or (shaking > _MOVING_G and turning > 0):
            in_degrees = too_fast or turning > _MOVING_RATIO * shaking
            self._votes += 1 if in_degrees else -1
            self._gyro_is_open = abs(self._votes) < _VOTES_TO_SETTLE
            in_degrees = self._votes > 0 if self._votes else in_degrees
        elif self._votes or not shaking or _RESTING_RATIOS[0] < turning / shaking < _RESTING_RATIOS[1]:
            return
        else:
            in_degrees = turning / shaking >= _RESTING_RATIOS[1]
        factor = GYRO_UNITS["deg/s"] if in_degrees else 1.0
        if in_degrees and factor != self._factors["gyro"]:
            self._note("gyro unit", f"the gyroscope is in deg/s; {_CONVERTING.format('gyro')}")
        self._adopt("gyro", factor)

    def _adopt(self, sensor: str, factor: float) -> None:
        if factor == self._factors[sensor]:
            return
        self._factors[sensor] = factor
        scale = np.array([self._factors.get(sensor_of(name), 1.0) for name in self._channels], np.float32)
        self._scale = None if (scale == 1).all() else scale


def _mean_length(vectors: Samples) -> float:
    lengths = np.sqrt(np.einsum("...a,...a->...", vectors, vectors))
    return float(lengths.sum() / lengths.size)


def _spread(variances: Samples, sensors: NDArray[np.intp]) -> float:
    """Over each sensor's three axes together, averaged over the sensors."""
    return math.sqrt(float(variances.take(sensors).sum()) / max(len(sensors), 1))


def _are_unsigned_counts(acc: Samples, mean: Samples, steady: float) -> bool:
    """An ADC rests in the middle of its range, so its three axes read much alike, and never below zero."""
    if steady <= 100 or abs(steady - 1010) <= 20:
        return False
    return float(mean.sum(axis=-1).min()) > 0.97 * math.sqrt(3) * steady and float(acc.min()) >= 0


def _is_gravity(magnitude: float) -> bool:
    return _GRAVITY_RANGE[0] < magnitude < _GRAVITY_RANGE[1]
