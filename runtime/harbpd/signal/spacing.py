"""The true rate of a stream, measured on a few seconds of its timestamps."""

from typing import NamedTuple

import numpy as np

from harbpd.signal.block import Mask
from harbpd_bridge.chunk import Times

_MAX_OVERLAP_S = 0.5
_SAME_TIME_S = 1e-6


class Spacing(NamedTuple):
    """How a stream's samples are spaced."""

    period: float
    is_even: bool
    """Whether the timestamps lie on a grid, as a sensor's own do. Those of a busy host jitter or come in bursts."""
    longest_step: float


def measure_spacing(times: Times) -> Spacing | None:
    """None where time does not advance."""
    steps = times[1:] - times[:-1]
    if len(steps) and 0 < (longest := float(steps.max())) < 1.2 * steps.min():
        # The usual case, which a fleet's start would otherwise spend seconds on.
        return Spacing(float(steps.sum() / len(steps)), True, longest)
    advances = np.diff(np.maximum.accumulate(times))
    if not advances.any():
        return None
    times = times[are_new(times, Spacing(_quantile(advances[advances > 0], 0.5), is_even=False, longest_step=0))]
    steps = np.diff(times)
    longest = float(advances.max())
    if period := _grid_period(steps):
        return Spacing(period, True, longest)
    # Fit the starts of bursts, or all samples where there are no bursts.
    newest = np.maximum.accumulate(times)
    mean = float(newest[-1] - newest[0]) / len(steps)
    starts = np.flatnonzero(np.diff(newest, prepend=-np.inf) > mean / 2)
    if len(starts) > 2:
        starts = starts[1:]  # The first burst may be a part of one.
    if len(starts) < 2:
        return Spacing(mean, False, longest)
    centred = starts - starts.mean()
    return Spacing(float(centred @ (newest[starts] - newest[0]) / (centred @ centred)), False, longest)


def are_new(times: Times, spacing: Spacing) -> Mask:
    """False for samples that are repeats, or that come after later ones. Each is judged by those before it alone."""
    newest = np.maximum.accumulate(times)
    new = np.ones(len(times), bool)
    behind = newest[:-1] - times[1:]
    if spacing.is_even:
        new[1:] = behind != 0
    suspects = np.flatnonzero(behind > 0) + 1
    if len(suspects):
        stamps, lag = times[suspects], behind[suspects - 1]
        after = np.searchsorted(newest, stamps - _SAME_TIME_S)
        repeated = newest[after] - stamps < _SAME_TIME_S
        # Jitter, and messages that overlap because they state too low a rate, step back too, but not into a hole.
        in_hole = (after == 0) | (newest[after] - newest[after - 1] > 1.5 * spacing.period)
        late = in_hole & (lag > (0 if spacing.is_even else 2.5 * spacing.period))
        new[suspects] = ~(repeated | late | (lag > _MAX_OVERLAP_S))
    return new


def _grid_period(steps: Times) -> float | None:
    """The period, where nearly all steps are whole multiples of one."""
    moved = steps[steps != 0]
    short = _quantile(steps, 0.25)
    if short <= 0 or len(moved) < 0.8 * len(steps):
        return None
    ratios = moved / moved[np.abs(moved / short - 1) < 0.45].mean()
    slots = np.maximum(np.rint(ratios), 1)
    on_grid = np.abs(ratios - slots) < 0.25
    doubles, longer = np.count_nonzero(slots == 2), np.count_nonzero(slots > 2)
    # Two things look like a fast grid with losses: stamps rounded to nearly a period, and bursts.
    is_rounded = doubles > 0.2 * len(moved) and longer < 0.05 * doubles
    is_bursty = slots.mean() > 4 or (slots.mean() > 2 and on_grid[slots > 1].mean() < 0.9)
    if on_grid.mean() < 0.85 or is_rounded or is_bursty or moved.sum() <= 0:
        return None
    return float(moved.sum() / slots.sum())


def _quantile(values: Times, share: float) -> float:
    rank = int(len(values) * share)
    return float(np.partition(values, rank)[rank])
