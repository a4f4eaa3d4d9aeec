"""The true rate of a stream, measured on a few seconds of its timestamps."""

from typing import NamedTuple

import numpy as np

from harbpd.stream.block import Mask
from harbpd_bridge.chunk import Times

_MAX_OVERLAP_S = 0.5
_SAME_TIME_S = 1e-6


class Tempo(NamedTuple):
    """How a stream's samples are spaced."""

    period: float
    is_even: bool
    """Whether the timestamps lie on a grid, as a sensor's own do. Those of a busy host jitter or come in bursts."""
    longest_step: float


def measure_tempo(times: Times) -> Tempo | None:
    """None where time does not advance."""
    advances = np.diff(np.maximum.accumulate(times))
    if not advances.any():
        return None
    times = times[are_new(times, Tempo(_median(advances[advances > 0]), is_even=False, longest_step=0))]
    steps = np.diff(times)
    longest = float(advances.max())
    typical = _median(steps)
    if typical > 0:
        moved = steps[steps != 0]
        slots = np.maximum(np.rint(moved / typical), 1)
        on_grid = np.count_nonzero(np.abs(moved / typical - slots) < 0.25)
        # Bursts look like a fast grid from which most samples are missing.
        if on_grid >= 0.85 * len(moved) and len(moved) >= 0.8 * len(steps) and slots.sum() < 2 * len(moved):
            period = float(moved.sum() / slots.sum())
            if period > 0:
                return Tempo(period, True, longest)
    # Fit the starts of bursts, or all samples where there are no bursts.
    newest = np.maximum.accumulate(times)
    mean = float(newest[-1] - newest[0]) / len(steps)
    starts = np.flatnonzero(np.diff(newest, prepend=-np.inf) > mean / 2)
    if len(starts) > 2:
        starts = starts[1:]  # The first burst may be a part of one.
    if len(starts) < 2:
        return Tempo(mean, False, longest)
    centred = starts - starts.mean()
    return Tempo(float(centred @ (newest[starts] - newest[0]) / (centred @ centred)), False, longest)


def are_new(times: Times, tempo: Tempo) -> Mask:
    """False for samples that are repeats, or that come after later ones. Each is judged by those before it alone."""
    newest = np.maximum.accumulate(times)
    new = np.ones(len(times), bool)
    behind = newest[:-1] - times[1:]
    if tempo.is_even:
        new[1:] = behind != 0
    suspects = np.flatnonzero(behind > 0) + 1
    if len(suspects):
        stamps, lag = times[suspects], behind[suspects - 1]
        after = np.searchsorted(newest, stamps - _SAME_TIME_S)
        repeated = newest[after] - stamps < _SAME_TIME_S
        # Jitter, and messages that overlap because they state too low a rate, step back too, but not into a hole.
        in_hole = (after == 0) | (newest[after] - newest[after - 1] > 1.5 * tempo.period)
        late = in_hole & (lag > (0 if tempo.is_even else 2.5 * tempo.period))
        new[suspects] = ~(repeated | late | (lag > _MAX_OVERLAP_S))
    return new


def _median(values: Times) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])
