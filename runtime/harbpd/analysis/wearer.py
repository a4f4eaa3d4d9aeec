"""What the analysers keep for one device."""

from collections.abc import Callable
from typing import Any, TypeVar

import msgspec

from harbpd.signal.block import Note
from harbpd_bridge.chunk import Samples

_State = TypeVar("_State")
Direction = tuple[float, float, float]
Calibration = tuple[float, ...]
"""The gains of x, y and z, and then their offsets in g."""


class Learned(msgspec.Struct, frozen=True, omit_defaults=True):
    """How a device is worn, which is worth keeping across a restart. Directions are in the device's axes."""

    position: str | None = None
    up: Direction | None = None
    forward: Direction | None = None
    calibration: Calibration | None = None


class Impact(msgspec.Struct):
    """A blow that may turn out to be a fall."""

    at: float
    before: Samples
    """The direction of gravity just before."""
    peak_g: float
    drop: float
    """The speed at which it came down, in m/s."""
    is_fall: bool = False


class Wearer:
    """One device, as the analysers know it."""

    __slots__ = ("_states", "impact", "known", "name", "note")

    def __init__(self, name: str, note: Note, known: Learned) -> None:
        self.name, self.note = name, note
        self.known = known
        """What to start from if the device returns. It is the same object until it changes."""
        self.impact: Impact | None = None
        self._states: dict[object, Any] = {}

    def state(self, kind: Callable[..., _State], *given: object) -> _State:
        """An analyser's own state, made from what is `given` when it is first asked for."""
        state: _State | None = self._states.get(kind)
        if state is None:
            state = self._states[kind] = kind(*given)
        return state
