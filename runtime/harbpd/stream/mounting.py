"""Learns how a device is mounted from its wearer's walking, and turns its windows into the model's axes.

While someone walks, mean acceleration points up, which gives the tilt. The heading about that axis is the one under
which the model finds the motion most like walking. A window is turned by what the windows before it have shown.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from harbpd.model.card import Card
from harbpd.model.model import Model
from harbpd.stream.block import Note
from harbpd.stream.channels import triples
from harbpd.stream.checks import Moments
from harbpd.stream.novelty import Neighbourhood
from harbpd.stream.rotations import Matrix, about, angle_between, describe, onto
from harbpd_bridge.chunk import GRAVITY, Samples

_WALKING = "walking"
_WALKING_SHAKE = (0.12 * GRAVITY, 1.6 * GRAVITY)
_STRIDE_S = (0.4, 1.6)
_MIN_PERIODICITY = 0.4
_MAX_DISTANCE = 1.0
"""At its best heading, a window of walking lies within this many radii of a walking prototype."""

# People differ by this much when they wear a device rightly, and the models are trained for it.
_USUAL_TILT, _USUAL_HEADING = math.radians(25), math.radians(50)
_MOVED_TILT = math.radians(35)

_S_TO_CONFIRM, _S_TO_ADOPT = 3.0, 13.0
_S_BETWEEN_CHECKS = 180.0
_MAX_WINDOWS_SKIPPED = 4
_QUARTERS = np.arange(4) * math.pi / 2


@dataclass(slots=True)
class _Evidence:
    """What the walking windows since the last verdict say."""

    level: Matrix
    """Takes the first one's gravity to upright. Headings count from here."""
    up: NDArray[np.float64] = field(default_factory=lambda: np.zeros(3))
    heading: complex = 0
    count: int = 0


@dataclass(slots=True)
class Mount:
    """One device's state."""

    note: Note
    rotation: Matrix | None = None
    up: Sequence[float] | None = None
    """Where upright lies in the device's axes; None while that is the model's own."""
    evidence: _Evidence | None = None
    trusted_for: int = 0
    """Windows of movement until the mounting is checked again."""
    misses: int = 0
    skip: int = 0


def can_learn_mounting(card: Card) -> bool:
    """Whether mounting matters to a model, and it knows walking on one device."""
    channels = tuple(card.channels)
    return (
        card.upright is not None
        and card.prototypes is not None
        and _WALKING in card.labels
        and card.labels.index(_WALKING) in card.prototypes.label_ids
        and card.window / card.rate_hz > _STRIDE_S[1]
        and len(triples(channels, "acc")) == 1
        and _sensors(channels).size == len(channels)
    )


def _sensors(channels: tuple[str, ...]) -> NDArray[np.intp]:
    return np.concatenate([triples(channels, sensor) for sensor in ("acc", "gyro", "mag")])


class MountFinder:
    """For one model of which `can_learn_mounting` holds."""

    def __init__(self, model: Model) -> None:
        card = model.card
        assert card.upright is not None
        assert card.prototypes is not None
        self._model = model
        self._upright = np.array(card.upright) / np.linalg.norm(card.upright)
        self._walking = Neighbourhood(card.prototypes, card.labels.index(_WALKING))
        self._sensors = _sensors(tuple(card.channels))
        self._lags = np.arange(*(max(round(seconds * card.rate_hz), 1) for seconds in _STRIDE_S))
        self._to_confirm, self._to_adopt, self._between_checks = (
            math.ceil(seconds * card.rate_hz / card.hop) for seconds in (_S_TO_CONFIRM, _S_TO_ADOPT, _S_BETWEEN_CHECKS)
        )
        # Windows take turns at two sets of four headings.
        self._headings = np.array([_QUARTERS, _QUARTERS + math.pi / 4])
        self._turns = np.array([[about(self._upright, angle) for angle in angles] for angles in self._headings])

    def straighten(self, values: Samples, moments: Moments, mounts: Sequence[Mount], usable: Sequence[bool]) -> None:
        """Turn `values` [n, channels, times] in place, and learn from those that are `usable`."""
        rotations: dict[int, Matrix] = {}
        probes: dict[int, int] = {}
        for row, (mount, shake) in enumerate(zip(mounts, moments.shake[:, 0].tolist(), strict=True)):
            if id(mount) in probes:
                self._probe(values, moments, mounts, list(probes.values()))
                probes = {}
            if mount.rotation is not None:
                rotations[row] = mount.rotation
            if (
                usable[row]
                and _WALKING_SHAKE[0] < shake < _WALKING_SHAKE[1]
                and self._is_due(mount, moments.poses[row])
            ):
                probes[id(mount)] = row
        if probes:
            self._probe(values, moments, mounts, list(probes.values()))
        if rotations:
            rows = list(rotations)
            values[rows] = self._turned(values[rows], np.array(list(rotations.values())))

    def _is_due(self, mount: Mount, pose: Sequence[float]) -> bool:
        if mount.trusted_for and angle_between(pose, mount.up or self._model.card.upright or ()) < _MOVED_TILT:
            mount.trusted_for -= 1
            return False
        mount.skip = max(mount.skip - 1, -1)
        return mount.skip < 0

    def _probe(self, values: Samples, moments: Moments, mounts: Sequence[Mount], rows: list[int]) -> None:
        """Try one window of each of several devices at four headings."""
        rows = [row for row, periodic in zip(rows, self._are_periodic(values[rows]), strict=True) if periodic]
        if not rows:
            return
        trials = []
        for row in rows:
            pose, evidence = moments.poses[row], mounts[row].evidence
            if evidence is None or not evidence.count or angle_between(pose, evidence.up.tolist()) > _USUAL_TILT:
                evidence = _Evidence(onto(pose, self._upright))
            level = onto(evidence.level @ pose, self._upright) @ evidence.level
            trials.append((evidence, self._turns[evidence.count % 2] @ level))
        turned = self._turned(np.repeat(values[rows], 4, axis=0), np.concatenate([turns for _, turns in trials]))
        all_distances = self._walking.distances(self._model.classify(turned)[1]).reshape(-1, 4)
        for row, (evidence, _), distances in zip(rows, trials, all_distances, strict=True):
            mount = mounts[row]
            if distances.min() <= _MAX_DISTANCE:
                # The distances form one broad bowl around the circle, so their first harmonic points to its bottom.
                evidence.heading -= complex(distances @ np.exp(1j * self._headings[evidence.count % 2]))
                evidence.up += moments.poses[row]
                evidence.count += 1
                mount.evidence, mount.misses = evidence, 0
                self._conclude(mount, evidence)
            else:
                mount.misses += 1
                mount.skip = min(mount.misses // 4, _MAX_WINDOWS_SKIPPED)

    def _conclude(self, mount: Mount, evidence: _Evidence) -> None:
        if evidence.count < self._to_confirm:
            return
        level = onto(evidence.level @ evidence.up, self._upright) @ evidence.level
        found = about(self._upright, cmath.phase(evidence.heading)) @ level
        if not self._is_slight(found if mount.rotation is None else found @ mount.rotation.T):
            if evidence.count < self._to_adopt:
                mount.trusted_for = 0
                return
            if self._is_slight(found):
                mount.rotation = mount.up = None
                mount.note("mounting put right", "it is now worn as the model expects")
            else:
                kind = "mounting" if mount.rotation is None else "new mounting"
                mount.rotation, mount.up = found, (self._upright @ found).tolist()
                mount.note(kind, f"its wearer's walking shows that it is {describe(found)}; correcting for that")
        mount.evidence, mount.trusted_for = None, self._between_checks

    def _is_slight(self, rotation: Matrix) -> bool:
        tilt = angle_between((rotation @ self._upright).tolist(), self._upright.tolist())
        # A turn is a tilt and a heading, whose half angles' cosines multiply.
        half_turn_cosine = math.sqrt(max(1 + float(rotation.trace()), 0)) / 2
        return tilt < _USUAL_TILT and half_turn_cosine > math.cos(tilt / 2) * math.cos(_USUAL_HEADING / 2)

    def _are_periodic(self, values: Samples) -> list[bool]:
        acc = values[:, self._sensors[0]]
        n_times = acc.shape[2]
        spectra = np.fft.rfft(acc - acc.mean(axis=2, keepdims=True), 2 * n_times)
        echoes = np.fft.irfft(np.square(np.abs(spectra)).sum(axis=1))
        best = (echoes[:, self._lags] * n_times / (n_times - self._lags)).max(axis=1)
        periodic: list[bool] = (best > _MIN_PERIODICITY * echoes[:, 0]).tolist()
        return periodic

    def _turned(self, values: Samples, rotations: Matrix) -> Samples:
        turned = np.empty_like(values)
        turned[:, self._sensors] = rotations[:, None].astype(np.float32) @ values[:, self._sensors]
        return turned
