"""The axis of a chart of intervals."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

_STEPS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
_MOST_STEPS = 5


@dataclass(frozen=True)
class Scale:
    """From the first tick to the last."""

    ticks: list[float]

    def percent(self, value: float) -> float:
        """How far along a value lies."""
        return round(100 * (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0]), 2)


def scale_for(values: Iterable[float | None]) -> Scale:
    """Round ticks that span the values."""
    known = [value for value in values if value is not None]
    for step in _STEPS:
        first, last = math.floor(min(known) / step + 1e-9), math.ceil(max(known) / step - 1e-9)
        if last - first <= _MOST_STEPS:
            break
    return Scale([round(index * step, 3) for index in range(min(first, last - 1), last + 1)])
