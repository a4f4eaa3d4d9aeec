"""Which way is up and forward on each training subject's device."""

import numpy as np
from numpy.typing import NDArray

from harbpd.analysis.gait_frame import frame_of, gait_directions
from harbpd_bridge.chunk import Samples
from harbpd_training.data.windows import WindowSet

FEWEST_WINDOWS, MOST_WINDOWS = 5, 400


def wearers_frames(windows: WindowSet) -> tuple[Samples, NDArray[np.bool_]]:
    """For each wearing id, the matrix into the wearer's frame, and whether there was enough walking to find it.

    Where walking is no label, nothing could show a mounting, so the device is taken to be worn alike by all.
    """
    count = int(windows.wearing_ids.max()) + 1
    frames, found = np.tile(np.eye(3, dtype=np.float32), (count, 1, 1)), np.zeros(count, bool)
    if "walking" not in windows.labels:
        return frames, ~found
    is_walking = windows.allowed[:, windows.labels.index("walking")] & (windows.allowed.sum(1) == 1)
    walking = windows.select(is_walking & ~windows.entering)
    for wearing in np.flatnonzero(np.bincount(walking.wearing_ids) >= FEWEST_WINDOWS):
        own = walking.select(walking.wearing_ids == wearing)
        ups, forwards = gait_directions(own.take(own.spread(MOST_WINDOWS))[:, :3], windows.rate_hz)
        frames[wearing], found[wearing] = frame_of(ups.mean(0), forwards.mean(0)), True
    return frames, found
