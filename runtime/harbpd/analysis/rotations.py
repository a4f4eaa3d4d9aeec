"""Rotations in three dimensions. scipy's would cost more start-up time than all the rest."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from harbpd.analysis.gait_frame import dot

Matrix = NDArray[np.float64]
Vector = Sequence[float] | NDArray[np.float64]

_NONE = np.eye(3)


def angle_between(first: Sequence[float], second: Sequence[float]) -> float:
    """In radians."""
    return math.acos(max(min(dot(first, second) / (math.hypot(*first) * math.hypot(*second)), 1), -1))


def angle_apart(first: Matrix | None, second: Matrix | None) -> float:
    """The angle of the turn from one rotation to another. None is no rotation."""
    trace = float(np.vdot(_NONE if first is None else first, _NONE if second is None else second))
    return math.acos(max(min((trace - 1) / 2, 1), -1))


def about(axis: Vector, angle: float) -> Matrix:
    """The rotation by `angle` radians about `axis`."""
    length = math.hypot(*axis)
    x, y, z = (float(part) / length for part in axis)
    sine, cosine = math.sin(angle), math.cos(angle)
    rest = 1 - cosine
    return np.array(
        [
            [cosine + x * x * rest, x * y * rest - z * sine, x * z * rest + y * sine],
            [y * x * rest + z * sine, cosine + y * y * rest, y * z * rest - x * sine],
            [z * x * rest - y * sine, z * y * rest + x * sine, cosine + z * z * rest],
        ]
    )


def onto(source: Vector, target: Sequence[float]) -> Matrix:
    """The smallest rotation that takes the direction of `source` to that of `target`."""
    a, b = source.tolist() if isinstance(source, np.ndarray) else source, target
    axis = [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    if math.hypot(*axis) < 1e-9:
        # They lie in one line, so any axis across it serves.
        axis = [-a[1], a[0], 0] if a[0] or a[1] else [1, 0, 0]
    return about(axis, angle_between(a, b))


def describe(rotation: Matrix) -> str:
    """Its angle in words, with the `--axes` that does nearly the same, if one does."""
    text = f"turned by {math.degrees(angle_apart(rotation, None)):.0f}°"
    if np.abs(rotation).max(axis=1).min() < math.cos(math.radians(30)):
        return text
    nearest = np.abs(rotation).argmax(axis=1)
    axes = ",".join("-" * int(row[axis] < 0) + "xyz"[axis] for row, axis in zip(rotation, nearest, strict=True))
    return f"{text} (about --axes={axes})"
