"""A causal hidden Markov filter over the windows of many devices at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from harbpd.model.card import Card
from harbpd_bridge.chunk import Samples

_MEAN_BOUT_S = 120.0
_UNKNOWN_EVERY_S = 280.0
_UNKNOWN_STAYS = 0.5
"""Unknown motion is mostly a moment between two activities, so the filter leaves it readily."""
_FLOOR = 0.008
"""No single window rules a state out."""
_NOVEL_WEIGHT = 0.04
"""What a window unlike any class still says about the classes."""


@dataclass(slots=True)
class Belief:
    """What a device's last window left behind."""

    state: NDArray[np.float64] | None = None
    probabilities: list[float] | None = None


class MarkovFilter:
    """Its states are the model's labels and, last, unknown motion."""

    def __init__(self, card: Card) -> None:
        self._n_labels = n_labels = len(card.labels)
        hop_s = card.hop / card.rate_hz
        switch, enter = min(hop_s / _MEAN_BOUT_S, 0.3), min(hop_s / _UNKNOWN_EVERY_S, 0.1)
        self._moves = np.full((n_labels + 1, n_labels + 1), switch / max(n_labels - 1, 1))  # [from, to]
        np.fill_diagonal(self._moves, 1 - switch - enter)
        self._moves[:, -1] = enter
        self._moves[-1] = [(1 - _UNKNOWN_STAYS) / n_labels] * n_labels + [_UNKNOWN_STAYS]
        self._fresh = np.full(n_labels + 1, 1 / (n_labels + 1))

    def update(
        self, probabilities: Samples, novelty: Samples, beliefs: Sequence[Belief], follows: Sequence[bool]
    ) -> tuple[list[int], list[float]]:
        """Each window's label, or -1, and its confidence. A device may have several windows, in order of time."""
        evidence = np.column_stack((probabilities * (1 + _NOVEL_WEIGHT - novelty[:, None]), novelty)) + _FLOOR
        states = np.empty(evidence.shape)
        for rows in _rounds(beliefs):
            before = [s if follows[row] and (s := beliefs[row].state) is not None else self._fresh for row in rows]
            after = np.dot(before, self._moves) * evidence.take(rows, axis=0)
            after /= after.sum(axis=1, keepdims=True)
            states[rows] = after
            for row, state in zip(rows, after, strict=True):
                beliefs[row].state = state.copy()

        # Neighbouring windows share their errors, so the filter's own probability is far too sure. The mean of the
        # last two calibrated probabilities stays calibrated.
        ids, confidences = states.argmax(axis=1).tolist(), []
        for row, (belief, now) in enumerate(zip(beliefs, probabilities.tolist(), strict=True)):
            if ids[row] == self._n_labels:
                ids[row] = -1
            last = belief.probabilities if follows[row] and belief.probabilities else now
            confidences.append((now[ids[row]] + last[ids[row]]) / 2)
            belief.probabilities = now if ids[row] >= 0 else None
        return ids, confidences


def _rounds(beliefs: Sequence[Belief]) -> list[list[int]]:
    """The rows of each device's first window, then of each one's second, and so on."""
    rounds: list[list[int]] = []
    turns: dict[int, int] = {}
    for row, belief in enumerate(beliefs):
        turn = turns[id(belief)] = turns.get(id(belief), -1) + 1
        if turn == len(rounds):
            rounds.append([])
        rounds[turn].append(row)
    return rounds
