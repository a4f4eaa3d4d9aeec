"""A causal hidden Markov filter. Its states are the model's labels and unknown motion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from harbpd.model.card import Card
from harbpd.signal.block import Mask
from harbpd_bridge.chunk import Samples

_MEAN_BOUT_S = 120.0
_UNKNOWN_EVERY_S = 280.0
_UNKNOWN_STAYS = 0.5
"""Unknown motion is mostly a moment between two activities, so the filter leaves it readily."""
_FLOOR = 0.008
"""No single window rules a state out."""
_NOVEL_WEIGHT = 0.04
"""What a window unlike any class still says about the classes."""

# Neighbouring windows share most of their errors, so the filter's own probability is far too sure. Confidence pools
# the recent windows' log probabilities instead, and counts them all as only so many independent ones.
_INDEPENDENT_WINDOWS = 1.6
_POOL_KEEPS = 0.82
_POOL_RESET_POWER = 8
_MAX_CONFIDENCE = 0.985
"""Some errors last for a whole bout, and no number of windows reveals them."""
_CROWD = 16
_LOOKALIKES = ("lying", "sitting")
"""On a thigh or a wrist these may be one pose, and seeing that pose for longer tells them no better apart."""
_BLUR = 0.6


@dataclass(slots=True)
class Belief:
    """What a device's windows so far have left behind."""

    labels: Sequence[float] = ()
    unknown: float = 0.0
    pool: Sequence[float] = ()


class MarkovFilter:
    """For one model."""

    def __init__(self, card: Card) -> None:
        n_labels, hop_s = len(card.labels), card.hop / card.rate_hz
        switch = min(hop_s / _MEAN_BOUT_S, 0.3)
        self._to_unknown = min(hop_s / _UNKNOWN_EVERY_S, 0.1)
        self._to_other = switch / max(n_labels - 1, 1)
        self._extra_to_same = 1 - switch - self._to_unknown - self._to_other
        self._from_unknown = (1 - _UNKNOWN_STAYS) / n_labels
        self._even = [1 / (n_labels + 1)] * n_labels
        has_both = card.wearing is not None and {*_LOOKALIKES} <= {*card.labels}
        self._lookalikes = [card.labels.index(label) for label in _LOOKALIKES] if has_both else None

    def update(
        self,
        probabilities: Samples,
        novelty: Samples,
        beliefs: Sequence[Belief],
        follows: Sequence[bool],
        sees_trunk: Mask,
    ) -> tuple[list[int], list[float]]:
        """Each window's label, or -1, and its confidence. A device may have several windows, in order of time.

        A window `sees_trunk` if its device is on the trunk and knows which way is up.
        """
        evidence = (probabilities * (1 + _NOVEL_WEIGHT - novelty[:, None]) + _FLOOR).astype(np.float32)
        logs = _INDEPENDENT_WINDOWS * np.log(probabilities + _FLOOR)
        if len(beliefs) >= _CROWD and len(set(map(id, beliefs))) == len(beliefs):
            for belief, goes_on in zip(beliefs, follows, strict=True):
                if not goes_on or not belief.labels:
                    self._forget(belief)
            ids, pools = self._step_together(probabilities, evidence, logs, novelty, beliefs)
        else:
            ids, pools = self._step_in_turn(probabilities, evidence, logs, novelty, beliefs, follows)
        odds = np.exp(pools)
        if self._lookalikes:
            pair = odds[:, self._lookalikes]
            roots = pair**_BLUR
            blurred = roots * (pair.sum(axis=1) / roots.sum(axis=1))[:, None]
            odds[:, self._lookalikes] = np.where(sees_trunk[:, None], pair, blurred)
        return ids, (_MAX_CONFIDENCE * odds[np.arange(len(ids)), ids] / odds.sum(axis=1)).tolist()

    def _forget(self, belief: Belief) -> None:
        belief.labels, belief.unknown, belief.pool = self._even, self._even[0], ()

    def _step_together(
        self, probabilities: Samples, evidence: Samples, logs: Samples, novelty: Samples, beliefs: Sequence[Belief]
    ) -> tuple[list[int], ArrayLike]:
        """`_step_in_turn`, for one window of each device."""
        rows, before = np.arange(len(beliefs)), np.array([belief.unknown for belief in beliefs])
        inflow = (1 - before) * self._to_other + before * self._from_unknown
        labels = (np.array([belief.labels for belief in beliefs]) * self._extra_to_same + inflow[:, None]) * evidence
        unknown = ((1 - before) * self._to_unknown + before * _UNKNOWN_STAYS) * (novelty.astype(float) + _FLOOR)
        ids, total = np.where(labels.max(axis=1) >= unknown, labels.argmax(axis=1), -1), labels.sum(axis=1) + unknown
        old = np.array([belief.pool or own for belief, own in zip(beliefs, logs, strict=True)], float)
        is_new = old[rows, ids] < old.max(axis=1)
        keep = _POOL_KEEPS * (1 - is_new * probabilities[rows, ids].astype(float) ** _POOL_RESET_POWER)
        pools = logs + keep[:, None] * (old - logs)
        columns = ids, labels / total[:, None], unknown / total, pools
        for belief, label_id, *state in zip(beliefs, *(column.tolist() for column in columns), strict=True):
            belief.labels, belief.unknown, belief.pool = state
            if label_id < 0:
                belief.pool = ()
        return ids.tolist(), pools

    def _step_in_turn(
        self,
        probabilities: Samples,
        all_evidence: Samples,
        all_logs: Samples,
        novelty: Samples,
        beliefs: Sequence[Belief],
        follows: Sequence[bool],
    ) -> tuple[list[int], ArrayLike]:
        """Each window hangs on the last, and for so few states plain floats are faster than arrays."""
        ids, pools = [], []
        for row, (belief, evidence, novel, logs) in enumerate(
            zip(beliefs, all_evidence.tolist(), novelty.tolist(), all_logs.tolist(), strict=True)
        ):
            if not follows[row] or not belief.labels:
                self._forget(belief)
            label_id = self._advance(belief, evidence, novel)
            pool = logs
            if belief.pool:
                keep = _POOL_KEEPS
                if belief.pool[label_id] < max(belief.pool):
                    # A sure window of a new activity leaves nothing of the old one.
                    keep *= 1 - probabilities.item(row, label_id) ** _POOL_RESET_POWER
                pool = [new + keep * (old - new) for old, new in zip(belief.pool, logs, strict=True)]
            belief.pool = pool if label_id >= 0 else ()
            ids.append(label_id)
            pools.append(pool)
        return ids, pools

    def _advance(self, belief: Belief, evidence: list[float], novel: float) -> int:
        inflow = (1 - belief.unknown) * self._to_other + belief.unknown * self._from_unknown
        same = self._extra_to_same
        labels = [(old * same + inflow) * new for old, new in zip(belief.labels, evidence, strict=True)]
        unknown = ((1 - belief.unknown) * self._to_unknown + belief.unknown * _UNKNOWN_STAYS) * (novel + _FLOOR)
        best, total = max(labels), sum(labels) + unknown
        belief.labels, belief.unknown = [value / total for value in labels], unknown / total
        return labels.index(best) if best >= unknown else -1
