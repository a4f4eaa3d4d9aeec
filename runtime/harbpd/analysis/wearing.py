"""Learns from a wearer's walking where a device is worn and how it is turned, and asks the model accordingly.

This is for models whose card has `wearing`. A window is judged by what it and those before it have shown.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harbpd.analysis.findings import Findings
from harbpd.analysis.gait_frame import gait_directions
from harbpd.analysis.wear_evidence import Evidence, Fit, Lesson
from harbpd.analysis.wearer import Wearer
from harbpd.event import UNKNOWN
from harbpd.model.model import Model
from harbpd.signal.settings import StreamSettings
from harbpd_bridge.chunk import Samples

_ON_FOOT = ("walking", "stairs_up", "stairs_down")
_TRAVELLING = (*_ON_FOOT, "running", "cycling")
_SURE = 0.8
_WRIST_POWERS = np.array([[0.45], [0.7]], np.float32)
"""Of the answers without and with the upright. They add up to over one, as the two do not share all errors."""
_UNTURNED = np.eye(3, dtype=np.float32)


class Answers(NamedTuple):
    """Each has a row a window."""

    probabilities: Samples
    embeddings: Samples
    unfamiliar: Samples


class WearingFinder:
    """For one model. It fills the position and the mounting."""

    def __init__(self, model: Model, settings: StreamSettings) -> None:
        card = model.card
        assert card.wearing is not None
        self._model, self._wearing = model, card.wearing
        self._places = card.wearing.places
        self._stated = settings.position
        self._axes_given = settings.axes is not None
        self._given_place = self._places.index(settings.position) if settings.position in self._places else -1
        if len(self._places) == 1:
            self._given_place = 0
        kinds = [("walking",), _ON_FOOT, _TRAVELLING]
        self._to_kinds = np.array([np.isin(card.labels, kind) for kind in kinds], np.float32).T

    def ask(self, values: Samples, findings: Findings) -> Answers:
        """The model's answers for each window's place and mounting, as far as they are known."""
        states = [self._state(wearer) for wearer in findings.wearers]
        expected = [state.fit for state in states]
        probabilities, embeddings, placed, positions, unfamiliar = self._run(values, expected)
        fits, in_doubt = [], []
        lessons = self._lessons(values, probabilities, positions, findings.usable & (unfamiliar[:, 0] < 0.5))
        for row, state in enumerate(states):
            if lesson := lessons.get(row):
                state.learn(findings.wearers[row], *lesson)
            fits.append(state.fit)
            in_doubt.append(state.is_in_doubt or (lesson is not None and state.has_rival))
        # Only the tilt needs the frame, and frames seldom change, so few windows are run twice.
        if stale := [row for row, fit in enumerate(fits) if fit.frame is not expected[row].frame]:
            _, embeddings[stale], placed[stale], _, _ = self._run(values[stale], [fits[row] for row in stale])
        is_turned = np.array([fit.frame is not None for fit in fits]) & ~np.array(in_doubt)
        places = np.array([fit.place for fit in fits])
        shares = np.where(places[:, None] < 0, positions, places[:, None] == np.arange(len(self._places)))
        names = [*self._places, UNKNOWN]
        findings.positions = [self._stated or names[place] for place in places.tolist()]
        findings.mounting_known = is_turned
        if "wrist" in self._places:
            # A wrist's upright is the least sure, so there the answer that needs none has a say too.
            both = placed[:, :, self._places.index("wrist")]
            mixed = (both**_WRIST_POWERS).prod(axis=1)
            both[:, 1] = mixed / (mixed.sum(axis=1, keepdims=True) + 1e-30)
        chosen = placed[np.arange(len(values)), is_turned.astype(np.intp)]
        return Answers(np.einsum("np,npl->nl", shares, chosen), embeddings, unfamiliar[:, 0])

    def scout(self, values: Samples, usable: np.ndarray, wearer: Wearer) -> bool:
        """Learn from a recording's windows before any is answered. Returns whether enough is known."""
        state = self._state(wearer)
        probabilities, _, _, positions, unfamiliar = self._model.answer(values)
        for lesson in self._lessons(values, probabilities, positions, usable & (unfamiliar[:, 0] < 0.5)).values():
            if state.knows_the_start:
                return True
            state.learn(wearer, *lesson)
        return False

    def rewind(self, wearer: Wearer) -> None:
        """Make ready to answer a recording from its start, with all that `scout` has learned."""
        self._state(wearer).rewind(wearer)

    def _state(self, wearer: Wearer) -> Evidence:
        return wearer.state(Evidence, wearer, self._wearing, self._given_place, self._axes_given)

    def _run(self, values: Samples, fits: Sequence[Fit]) -> tuple[Samples, ...]:
        frames = np.array([_UNTURNED if fit.frame is None else fit.frame for fit in fits])
        turned = frames @ values[:, :3]
        return self._model.answer(turned if values.shape[1] == 3 else np.concatenate([turned, values[:, 3:]], axis=1))

    def _lessons(
        self, values: Samples, probabilities: Samples, positions: Samples, usable: np.ndarray
    ) -> dict[int, Lesson]:
        """By row, for windows in which the wearer travels: the likely place and, in walking, up and forward."""
        walking, on_foot, travelling = (probabilities @ self._to_kinds).T
        rows = np.flatnonzero(usable & (travelling > _SURE))
        if not len(rows):
            return {}
        ups, forwards = gait_directions(values[rows, :3], self._model.card.rate_hz)
        walks = ((on_foot[rows] > _SURE) & (walking[rows] > 0.5) & self._wearing.is_turned).tolist()
        columns = rows.tolist(), positions[rows].tolist(), walks, ups.tolist(), forwards.tolist()
        return {
            row: Lesson(vote, up if walk else None, ahead) for row, vote, walk, up, ahead in zip(*columns, strict=True)
        }
