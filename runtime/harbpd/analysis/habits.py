"""Leans towards the ways in which a wearer has been getting about.

Training draws stairs and cycling nearly as often as walking. In a day they are rare, so that their few errors would
outnumber their true windows; in a laboratory's protocol they are not. So each wearer's own shares set the odds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harbpd.analysis.wearer import Wearer
from harbpd.model.card import Card
from harbpd_bridge.chunk import Samples

_RIVALS_OF_WALKING = ("stairs_up", "stairs_down", "running", "cycling")
# Counts of windows.
_AT_FIRST_WALKING, _AT_FIRST_EACH_RIVAL = 90.0, 27.0
_MEMORY = 3000
_HEAD_START = 1.3


@dataclass(slots=True)
class _Counts:
    """Of walking and each rival, in which old windows fade."""

    recent: Sequence[float] = ()


class Habits:
    """For a model that knows walking. It counts the unweighed answers, so the odds cannot feed on themselves."""

    def __init__(self, card: Card) -> None:
        self._ids = [card.labels.index(label) for label in ("walking", *_RIVALS_OF_WALKING) if label in card.labels]
        self._at_first = np.array([_AT_FIRST_WALKING] + [_AT_FIRST_EACH_RIVAL] * (len(self._ids) - 1))

    def weigh(self, probabilities: Samples, usable: np.ndarray, wearers: Sequence[Wearer]) -> Samples:
        """The probabilities under each wearer's odds so far."""
        states = [wearer.state(_Counts) for wearer in wearers]
        growth = 1 + self._count(states, probabilities[:, self._ids] * usable[:, None]) / self._at_first
        weighed = probabilities.copy()
        weighed[:, self._ids[1:]] *= _HEAD_START * growth[:, 1:] / growth[:, :1]
        weighed /= weighed.sum(axis=1, keepdims=True) + 1e-30
        return weighed

    def _count(self, states: list[_Counts], shares: Samples) -> np.ndarray:
        """Add each window's shares to its wearer's counts. Returns the counts as they stood before each."""
        keep, none = 1 - 1 / _MEMORY, [0.0] * len(self._ids)
        n_wearers = len(set(map(id, states)))
        if n_wearers == len(states):
            before = np.array([state.recent or none for state in states])
            for state, recent in zip(states, (keep * before + shares).tolist(), strict=True):
                state.recent = recent
            return before
        if n_wearers == 1:
            fading = keep ** np.arange(len(states) + 1)[:, None]
            counts = np.vstack([states[0].recent or none, shares / fading[1:]]).cumsum(axis=0) * fading
            states[0].recent = counts[-1].tolist()
            return np.asarray(counts[:-1])
        rows = []
        for state, own in zip(states, shares.tolist(), strict=True):
            rows.append(recent := state.recent or none)
            state.recent = [keep * old + new for old, new in zip(recent, own, strict=True)]
        return np.array(rows)
