"""Windows as arrays, which is how the analysers take them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harbpd.signal.block import Mask
from harbpd.signal.windows import Window
from harbpd_bridge.chunk import Labels, Samples, Times


class WindowBatch(NamedTuple):
    """Each array has a row a window. A device's windows are in order of time."""

    values: Samples
    """[n, channels, times] in SI units, at the model's rate."""
    unfiltered: Samples
    """The same without the resampler's filter, which would hide a stuck or clipped sensor."""
    t_start: Times
    t_end: Times
    follows: Mask
    """Whether a window is one hop after its device's last."""
    bridged_share: NDArray[np.float64]
    source_hz: NDArray[np.float64]
    sleeps: Mask
    """Whether readings that do not change mean rest, and no fault."""
    labels: Labels

    @classmethod
    def of(cls, windows: Sequence[Window]) -> "WindowBatch":
        """Stack single windows."""
        values = unfiltered = _stacked([window.values for window in windows])
        if any(window.unfiltered is not window.values for window in windows):
            unfiltered = _stacked([window.unfiltered for window in windows])
        rows = np.array([(w.t_start, w.t_end, w.follows, w.bridged_share, w.source_hz, w.sleeps) for w in windows]).T
        labels = np.array([window.label for window in windows], object)
        return cls(values, unfiltered, rows[0], rows[1], rows[2] > 0, rows[3], rows[4], rows[5] > 0, labels)

    def take(self, rows: slice | Mask | NDArray[np.intp]) -> "WindowBatch":
        """Some of the windows."""
        values = self.values[rows]
        unfiltered = values if self.unfiltered is self.values else self.unfiltered[rows]
        return WindowBatch._make([values, unfiltered, *(np.asarray(column)[rows] for column in self[2:])])


def _stacked(windows: list[Samples]) -> Samples:
    return np.ascontiguousarray(np.concatenate(windows).reshape(len(windows), *windows[0].shape).transpose(0, 2, 1))
