"""A causal hidden Markov filter over the windows of many devices at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harbpd.model.card import Card
from harbpd_bridge.chunk import Samples

_MEAN_BOUT_S = 30.0
_EVIDENCE_FLOOR = 0.02


@dataclass(slots=True)
class Belief:
    """A device's probabilities after its last window; None where that window says nothing of the next."""

    state: Samples | None = None


class MarkovFilter:
    """An activity lasts for a while, and any other is as likely to follow."""

    def __init__(self, card: Card) -> None:
        self._n_labels = len(card.labels)
        self._switch = min(card.hop / card.rate_hz / _MEAN_BOUT_S, 1.0)
        self._uniform = np.full(self._n_labels, 1 / self._n_labels, np.float32)

    def update(self, probabilities: Samples, beliefs: Sequence[Belief], follows: Sequence[bool]) -> Samples:
        """Smoothed probabilities [n, labels]. A device may have several windows, in order of time."""
        rounds: list[list[int]] = []
        seen: dict[int, int] = {}
        for index, belief in enumerate(beliefs):
            turn = seen[id(belief)] = seen.get(id(belief), -1) + 1
            if turn == len(rounds):
                rounds.append([])
            rounds[turn].append(index)
        evidence = probabilities + _EVIDENCE_FLOOR
        smoothed = np.empty_like(probabilities)
        for rows in rounds:
            before = np.array(
                [s if follows[i] and (s := beliefs[i].state) is not None else self._uniform for i in rows]
            )
            after = (before * (1 - self._switch) + self._switch / self._n_labels) * evidence[rows]
            after /= after.sum(axis=1, keepdims=True)
            smoothed[rows] = after
            for index, state in zip(rows, after, strict=True):
                beliefs[index].state = state
        return smoothed
