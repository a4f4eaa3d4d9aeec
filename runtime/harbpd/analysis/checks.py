"""Judges the signal of a batch of windows, from any devices, with a few array operations."""

import numpy as np
from numpy.typing import NDArray

from harbpd.analysis.findings import Findings
from harbpd.analysis.moments import STILL
from harbpd.analysis.quality import Quality
from harbpd.model.card import Card
from harbpd.signal.block import Mask
from harbpd.signal.channels import triples
from harbpd.signal.units import FASTEST_TURN_RAD_S
from harbpd_bridge.chunk import GRAVITY, Samples

_QUALITIES = tuple(Quality)
_LOWEST_RATE_HZ = 20.0
_SLACK = 0.9
_MAX_BRIDGED_SHARE = 0.35
_MAX_CLIPPED_SHARE = 0.1
_MOVING = 0.1 * GRAVITY
_GRAVITY_RANGE = (0.4 * GRAVITY, 3 * GRAVITY)
# An arm that swings widely turns gravity round, so that little of it is left in the mean.
_SWINGING_MEAN, _SWINGING_RMS = 0.15 * GRAVITY, 0.9 * GRAVITY
_GRAVITY_AT_REST = (0.75 * GRAVITY, 1.3 * GRAVITY)
_SHORTEST_FREEZE_S = 1.0


def _count(marks: Mask) -> NDArray[np.uint16]:
    """Along the last axis; several times faster than `count_nonzero`."""
    counts: NDArray[np.uint16] = np.einsum("...t->...", marks.astype(np.uint16))
    return counts


class SignalChecks:
    """For one model. Of several faults in a window, the first in `Quality` is named."""

    def __init__(self, card: Card) -> None:
        self._acc = triples(tuple(card.channels), "acc")
        # A model that is worn any way uses acceleration alone, whatever else it takes.
        self._gyro = triples(() if card.wearing else tuple(card.channels), "gyro")
        self._sensors = np.concatenate((self._acc, self._gyro))
        self._lowest_hz = _SLACK * min(card.lowest_rate_hz or _LOWEST_RATE_HZ, card.rate_hz)
        # A sensor's ends fall a little short of its range.
        self._harmless_limit = _SLACK * GRAVITY * (card.narrowest_range_g or np.inf)
        self._n_times = card.window
        # A short window of a coarse sensor is often flat, and a short swing can cancel gravity.
        self._is_long = card.window / card.rate_hz >= 2 * _SHORTEST_FREEZE_S and card.window >= 32

    def run(self, findings: Findings) -> None:
        """Fills the quality."""
        batch = findings.batch
        means, variances, shake, _ = findings.moments
        gravity = np.sqrt(np.square(means[:, self._acc]).sum(axis=2))
        faults = np.zeros((len(_QUALITIES), len(means)), bool)
        rows = dict(zip(_QUALITIES, faults, strict=True))
        rows[Quality.MISSING][:] = np.isnan(means[:, 0])
        rows[Quality.LOW_RATE][:] = batch.source_hz < self._lowest_hz
        rows[Quality.LOSSY][:] = batch.bridged_share > _MAX_BRIDGED_SHARE
        is_still = shake < STILL
        if len(self._acc):
            swings = (gravity > _SWINGING_MEAN) & (np.hypot(gravity, shake) > _SWINGING_RMS)
            too_light = (gravity < (_GRAVITY_RANGE[0] if self._is_long else 0)) & ~swings
            off_at_rest = is_still & ((gravity < _GRAVITY_AT_REST[0]) | (gravity > _GRAVITY_AT_REST[1]))
            in_g = (np.abs(gravity - 1) < 0.15) & (shake < 0.7)
            no_gravity = (too_light | (is_still & (gravity < _GRAVITY_RANGE[0]))) & ~in_g
            rows[Quality.NO_GRAVITY][:] = no_gravity.any(axis=1)
            rows[Quality.WRONG_UNIT][:] = (in_g | off_at_rest | (gravity > _GRAVITY_RANGE[1])).any(axis=1)
            if self._is_long:
                stuck, rows[Quality.CLIPPED][:] = self._find_plateaus(batch.unfiltered, variances, shake)
                rows[Quality.STUCK][:] = stuck & ~batch.sleeps
        if len(self._gyro):
            turning = (np.square(means) + variances)[:, self._gyro.ravel()].max(axis=1)
            rows[Quality.WRONG_UNIT] |= turning > FASTEST_TURN_RAD_S**2
        for index in np.flatnonzero(faults.any(axis=1)).tolist():
            findings.refuse(np.flatnonzero(faults[index]), _QUALITIES[index])

    def _find_plateaus(self, values: Samples, variances: Samples, shake: Samples) -> tuple[Mask, Mask]:
        """Which windows are stuck, and which clipped. Both need many readings in a row to be equal."""
        stuck, clipped = np.zeros((2, len(values)), bool)
        repeats = _count(values[:, :, 1:] == values[:, :, :-1])
        # At rest many readings repeat, but only an axis that never changes is a fault.
        least = np.where(shake.min(axis=1) > _MOVING, 0.4 * _MAX_CLIPPED_SHARE * self._n_times, self._n_times - 2)
        (suspects,) = (repeats.max(axis=1) > least).nonzero()
        if not len(suspects):
            return stuck, clipped
        values, variances, is_moving = values[suspects], variances[suspects], shake[suspects].min(axis=1) > _MOVING
        frozen = repeats[suspects] == self._n_times - 1
        half = self._n_times // 2
        half_frozen = np.stack(
            [
                (values[:, :, :half] == values[:, :, :1]).all(axis=2),
                (values[:, :, half:] == values[:, :, -1:]).all(axis=2),
            ]
        )
        # At rest a coarse axis may not flicker, and some gyroscopes round to zero.
        acc_frozen = frozen[:, self._acc]  # [n, sensor, axis]
        is_fine = (repeats[suspects][:, self._acc] < 0.15 * self._n_times).any(axis=2)
        stuck_at_rest = (acc_frozen.all(axis=2) | acc_frozen.any(axis=2) & is_fine).any(axis=1)
        stuck_midway = np.all(half_frozen[:, :, self._acc], axis=3).sum(axis=(0, 2)) > 0
        stuck[suspects] = stuck_at_rest | is_moving & (frozen[:, self._sensors.ravel()].any(axis=1) | stuck_midway)
        top, bottom = values.max(axis=2, keepdims=True), values.min(axis=2, keepdims=True)
        limits = np.maximum(top, -bottom)
        # The two ends of a sensor's range differ by a count, so each is counted by itself.
        at_top = _count(values == np.maximum(top, 0.99 * limits))
        at_bottom = _count(values == np.minimum(bottom, -0.99 * limits))
        at_limit = (at_top + at_bottom > _MAX_CLIPPED_SHARE * self._n_times) & (variances > (limits[:, :, 0] / 30) ** 2)
        at_limit[:, self._acc] &= limits[:, self._acc, 0] < self._harmless_limit
        clipped[suspects] = is_moving & at_limit[:, self._sensors].any(axis=(1, 2))
        return stuck, clipped
