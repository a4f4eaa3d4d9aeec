"""Puts together again the acceleration that phones and watches report in two parts."""

import numpy as np
from msgspec.structs import replace

from harbpd_bridge.chunk import ACC, GRAVITY, Chunk

GRAVITY_CHANNELS = ("gravity_x", "gravity_y", "gravity_z")


def add_gravity(chunk: Chunk, apple_signs: bool) -> Chunk:
    """Add a chunk's gravity channels to its acceleration without gravity. Other channels pass.

    Apple reports both with the opposite sign to ours. Whether they are in g or m/s² shows in gravity's length.
    """
    gravity = chunk.values[:, [chunk.channels.index(name) for name in GRAVITY_CHANNELS]]
    in_g = np.abs(gravity).max(axis=1) < GRAVITY / 3
    scale = np.where(in_g, GRAVITY, 1.0)[:, None] * (-1 if apple_signs else 1)
    channels = tuple(name for name in chunk.channels if name not in GRAVITY_CHANNELS)
    values = np.ascontiguousarray(chunk.values[:, [chunk.channels.index(name) for name in channels]])
    acc = [channels.index(name) for name in ACC]
    with np.errstate(invalid="ignore", over="ignore"):
        values[:, acc] = (values[:, acc] + gravity) * scale
    return replace(
        chunk, channels=channels, values=values, acc_factor=GRAVITY if in_g.any() else chunk.acc_factor or 1.0
    )
