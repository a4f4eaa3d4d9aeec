"""Training windows for a model that may be worn any way: in the wearer's frame, and through daily life's hardships."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation
from torch import Tensor

from harbpd_bridge.chunk import ACC
from harbpd_bridge.errors import HarbpdError
from harbpd_bridge.places import place_of
from harbpd_training.config import AugmentConfig
from harbpd_training.data.augment import Augmenter
from harbpd_training.data.frames import wearers_frames
from harbpd_training.data.hardships import Hardships
from harbpd_training.data.windows import Indices, WindowSet

HEADING_ERROR_DEG = 15
WRONG_FRAME_SHARE = 0.02
"""A strap slips, or a phone goes back into the pocket another way, and only the next walk shows it."""
RUMBLING_SHARE, CLIPPED_SHARE, STRANGE_SHARE = 0.12, 0.25, 0.09
NARROWEST_RANGE_G = 2.0
ENGINE_G, ROAD_G = (0.005, 0.12), (0.02, 0.25)
OUTDOORS_SHARE, LEAN_DEG = 0.6, (0, 30)
AT_REST = ("lying", "sitting", "standing")


class WornWindows(NamedTuple):
    """Each has a row a window."""

    values: Tensor
    upright: NDArray[np.bool_]
    """Whether its axes are up, forward and sideways."""
    strange: NDArray[np.bool_]
    """Whether it was replaced by motion that no body makes."""


class AnyWearing:
    """Adds to what `Augmenter` does."""

    def __init__(self, windows: WindowSet, config: AugmentConfig, random: np.random.Generator) -> None:
        if windows.channels != ACC:
            raise HarbpdError(
                'The invariant encoder takes one accelerometer. Set `sensors = ["acc"]` and one position under [data].'
            )
        self._windows, self._random = windows, random
        self._frames, self._found = wearers_frames(windows)
        self._augmenter = Augmenter(windows, config, random) if config.enabled else None
        self._hardships = Hardships(windows.window, windows.rate_hz, random)
        self._is_at_rest = np.isin(windows.labels, AT_REST)
        self._is_cycling = np.equal(windows.labels, "cycling")
        self._leans = np.array([place_of(position) == "trunk" for position in windows.positions or [""]])

    def take(self, which: Indices) -> WornWindows:
        """Variations of some windows."""
        windows, hardships, count = self._windows, self._hardships, len(which)
        frames, upright = self._frames[windows.wearing_ids[which]], self._found[windows.wearing_ids[which]]
        if self._augmenter is None:
            return WornWindows(torch.from_numpy(frames @ windows.take(which)), upright, np.zeros(count, bool))
        chances = self._random.random((5, count))
        headings = Rotation.from_euler("x", self._random.normal(0, HEADING_ERROR_DEG, (count, 1)), degrees=True)
        frames = headings.as_matrix().astype(np.float32) @ frames
        frames[chances[0] < 0.5, 2] *= -1
        # A road shakes a rider, who leans over the handlebars. On an exercise bike neither need be so.
        riding = self._is_cycling[windows.label_ids[which]] & (chances[2] < OUTDOORS_SHARE)
        leans = (
            self._random.uniform(*LEAN_DEG, (int(riding.sum()), 1))
            * self._leans[windows.position_ids[which[riding]], None]
        )
        frames[riding] = Rotation.from_euler("z", -leans, degrees=True).as_matrix() @ frames[riding]
        wrong = chances[1] < WRONG_FRAME_SHARE
        frames[wrong] = hardships.turns(int(wrong.sum()))
        values, at_rest = frames @ self._augmenter.vary(which).numpy(), self._is_at_rest[windows.label_ids[which]]
        values[~at_rest] = hardships.restrapped(values[~at_rest])
        rumbling = (chances[2] < RUMBLING_SHARE) & at_rest
        values[rumbling] += hardships.rumble(int(rumbling.sum()), *ENGINE_G)
        values[riding] += hardships.rumble(int(riding.sum()), *ROAD_G)
        strange, clipped = chances[3] < STRANGE_SHARE, chances[4] < CLIPPED_SHARE
        values[strange] = hardships.strange(int(strange.sum()))
        values[clipped] = hardships.clipped(values[clipped], NARROWEST_RANGE_G)
        return WornWindows(self._augmenter.lower_rate(torch.from_numpy(values)), upright, strange)
