"""The wearer's own directions, read from walking. Training and the live path both use this."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from harbpd_bridge.chunk import Samples

Vector = Sequence[float]

_GAIT_ENDS_HZ = 3.0


@functools.cache
def quarter_ahead(n_times: int, rate_hz: float) -> Samples:
    """The matrix that keeps a signal's steps and strides, each a quarter of its period early.

    It drops the jolt of the heel, which differs with the shoe and the strap, and which a slow sensor garbles.
    """
    gains = 1j * np.clip(_GAIT_ENDS_HZ - np.fft.rfftfreq(n_times, 1 / rate_hz), 0, 1)
    return np.fft.irfft(np.fft.rfft(np.eye(n_times)) * gains, n_times).astype(np.float32)


def gait_directions(acc: Samples, rate_hz: float) -> tuple[Samples, Samples]:
    """Up and forward, as unit vectors [n, 3], of walking windows [n, 3, times].

    A walker vaults over the standing leg, so the push forward comes a quarter of a step before the push upward.
    """
    up = _unit(acc.mean(axis=2))
    rising = (up[:, None] @ acc)[:, 0] @ quarter_ahead(acc.shape[2], rate_hz)
    push = (acc @ rising[:, :, None])[:, :, 0]
    return up, _unit(push - (push * up).sum(axis=1, keepdims=True) * up)


def frame_of(up: Samples, forward: Samples) -> Samples:
    """The matrix that turns a device's axes into up, forward and sideways. Neither direction need be exact."""
    return np.array(axes_of(up.tolist(), forward.tolist()), np.float32)


def axes_of(up: Vector, forward: Vector) -> tuple[Vector, Vector, Vector]:
    """The rows of that matrix."""
    up = _scaled(up)
    side = _cross(up, forward)
    if dot(side, side) < 1e-12:
        side = _cross(up, np.eye(3)[np.abs(up).argmin()].tolist())
    side = _scaled(side)
    return up, _cross(side, up), side


def dot(first: Vector, second: Vector) -> float:
    """For one pair, many times faster than numpy."""
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


def _cross(first: Vector, second: Vector) -> Vector:
    (a, b, c), (x, y, z) = first, second
    return b * z - c * y, c * x - a * z, a * y - b * x


def _scaled(vector: Vector) -> Vector:
    (x, y, z), length = vector, math.hypot(*vector) + 1e-12
    return x / length, y / length, z / length


def _unit(vectors: Samples) -> Samples:
    unit: Samples = vectors / (np.sqrt(np.square(vectors).sum(axis=-1, keepdims=True)) + 1e-12)
    return unit
