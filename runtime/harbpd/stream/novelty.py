"""How unlike the trained classes a window is, judged on its embedding."""

import numpy as np

from harbpd.model.card import Prototypes
from harbpd_bridge.chunk import Samples


def distances(embeddings: Samples, points: Samples) -> Samples:
    """From each embedding [n, size] to the nearest of `points` [k, size]."""
    squares = np.einsum("ki,ki->k", points, points) - 2 * np.einsum("ni,ki->nk", embeddings, points)
    nearest: Samples = squares.min(axis=1) + np.einsum("ni,ni->n", embeddings, embeddings)
    return np.sqrt(np.maximum(nearest, 0))


class Novelty:
    """Tells motion that the model never learned."""

    def __init__(self, prototypes: Prototypes | None) -> None:
        self._points = np.array(prototypes.points, np.float32) if prototypes and prototypes.points else None
        self._radius = prototypes.radius if prototypes else np.inf

    def are_known(self, embeddings: Samples) -> list[bool]:
        """All are known to a model without prototypes."""
        if self._points is None:
            return [True] * len(embeddings)
        known: list[bool] = (distances(embeddings, self._points) <= self._radius).tolist()
        return known
