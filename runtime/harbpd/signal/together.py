"""Drains many devices at once. A call into numpy costs more than the work on one device's hop, so they share it.

Only streams with nothing to mend go this way, and they get the windows that `SignalPath.drain` would give.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from harbpd.signal.path import SignalPath
from harbpd.signal.pipeline import Steady
from harbpd.signal.resampler import Resampler
from harbpd.signal.windows import Window

MAX_QUEUED = 2048
"""A device with more samples than this gains nothing by company."""
_FEWEST = 4
_MAX_SQUARE = 1e10


def drain_together(paths: Sequence[SignalPath]) -> list[list[Window] | None]:
    """The windows of paths with one model and the same settings. None is for a path that must be drained alone."""
    found: list[list[Window] | None] = [None] * len(paths)
    groups: dict[object, dict[int, Steady]] = {}
    for index, path in enumerate(paths if len(paths) >= _FEWEST else ()):
        if steady := path.pipeline.steady():
            groups.setdefault(steady.kind, {})[index] = steady
    for group in groups.values():
        members = [paths[index] for index in group]
        for index, windows in zip(group, _drain(members, list(group.values())), strict=True):
            found[index] = windows
    return found


def _drain(paths: list[SignalPath], offers: list[Steady]) -> list[list[Window] | None]:
    chunks = [chunk for offer in offers for chunk in offer.chunks]
    times = np.concatenate([chunk.times for chunk in chunks if chunk.times is not None], dtype=np.float64)
    values = offers[0].channel_map.apply(np.concatenate([chunk.values for chunk in chunks], dtype=np.float32))
    bounds = np.cumsum([0, *(path.pipeline.n_queued for path in paths)])
    firsts = bounds[:-1]

    last_stamps, shortest, longest = np.array([offer.limits for offer in offers]).T
    steps = np.diff(times, prepend=0.0)
    steps[firsts] = times[firsts] - last_stamps
    is_steady = (np.minimum.reduceat(steps, firsts) > shortest) & (np.maximum.reduceat(steps, firsts) < longest)
    with np.errstate(over="ignore"):
        squares = np.square(values) @ np.ones(values.shape[1], np.float32)
    is_steady &= (np.minimum.reduceat(squares, firsts) > 0) & (np.maximum.reduceat(squares, firsts) < _MAX_SQUARE)

    kept, spans = np.flatnonzero(is_steady).tolist(), list(pairwise(bounds.tolist()))
    blocks = [paths[row].pipeline.pass_steady(times[span := slice(*spans[row])], values[span]) for row in kept]
    if resamplers := [resampler for row in kept if (resampler := offers[row].resampler)]:
        pieces = Resampler.feed_together(resamplers, blocks)
    else:
        pieces = [(block.times, block.values, block.values) for block in blocks]
    found: list[list[Window] | None] = [None] * len(paths)
    for row, piece in zip(kept, pieces, strict=True):
        found[row] = paths[row].take_steady(*piece)
    return found
