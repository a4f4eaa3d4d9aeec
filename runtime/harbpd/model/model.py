"""A loaded model: its card, and a back end that runs its graph."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from harbpd.model.card import Card

Array = NDArray[np.float32]
Runner = Callable[[Array], tuple[Array, Array]]
"""Runs the graph on 1 to `MAX_BATCH` contiguous windows."""

INPUT = "window"
OUTPUTS = ("probabilities", "embedding")
MAX_BATCH = 256
"""Larger batches are split, which bounds the memory that a back end needs."""


def batch_shapes(card: Card) -> list[tuple[int, int, int]]:
    """The smallest, a usual and the largest input, for back ends that compile ahead."""
    return [(batch, len(card.channels), card.window) for batch in (1, 32, MAX_BATCH)]


@dataclass(frozen=True)
class Model:
    """Made by `load_model`."""

    card: Card
    run: Runner
    backend: str = "cpu"

    def classify(self, windows: Array) -> tuple[Array, Array]:
        """Probabilities [n, labels] and embeddings [n, size] of one or more windows [n, channels, window] in SI."""
        windows = np.ascontiguousarray(windows, dtype=np.float32)
        if len(windows) <= MAX_BATCH:
            return self.run(windows)
        parts = [self.run(windows[start : start + MAX_BATCH]) for start in range(0, len(windows), MAX_BATCH)]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
