"""The wearer's own directions, read from walking. Training and the live path both use this."""

import numpy as np

from harbpd_bridge.chunk import Samples

_LAG_S = 0.06


def gait_directions(acc: Samples, rate_hz: float) -> tuple[Samples, Samples]:
    """Up and forward, as unit vectors [n, 3], of walking windows [n, 3, times].

    A walker vaults over the standing leg, so the push forward comes a quarter of a step before the push upward.
    """
    up = _unit(acc.mean(axis=2))
    vertical = (up[:, None] @ acc)[:, 0]
    lag = max(round(_LAG_S * rate_hz), 1)
    rising = vertical[:, 2 * lag :] - vertical[:, : -2 * lag]
    push = (acc[:, :, lag:-lag] @ (rising - rising.mean(axis=1, keepdims=True))[:, :, None])[:, :, 0]
    return up, _unit(push - (push * up).sum(axis=1, keepdims=True) * up)


def frame_of(up: Samples, forward: Samples) -> Samples:
    """The matrix that turns a device's axes into up, forward and sideways. Neither direction need be exact."""
    up = _unit(up)
    side = _cross(up, forward)
    if side @ side < 1e-12:
        side = _cross(up, np.eye(3, dtype=np.float32)[np.abs(up).argmin()])
    side = _unit(side)
    return np.array([up, _cross(side, up), side], np.float32)


def _cross(first: Samples, second: Samples) -> Samples:
    """For one pair, `np.cross` takes twenty times as long."""
    (a, b, c), (x, y, z) = first.tolist(), second.tolist()
    return np.array([b * z - c * y, c * x - a * z, a * y - b * x], np.float32)


def _unit(vectors: Samples) -> Samples:
    unit: Samples = vectors / (np.sqrt(np.square(vectors).sum(axis=-1, keepdims=True)) + 1e-12)
    return unit
