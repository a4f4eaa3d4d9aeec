"""The card in a model file's metadata: all that the runtime must know to feed the graph and read its answers."""

from typing import Any

import msgspec

CARD_KEY = "harbpd"
FORMAT_VERSION = 1


class DataCredit(msgspec.Struct, frozen=True):
    """A data set that the model learned from."""

    name: str
    credit: str
    licence: str


class Prototypes(msgspec.Struct, frozen=True):
    """Typical embeddings of the trained classes. The embedding is whitened, so plain distances apply."""

    points: list[list[float]]
    label_ids: list[int]
    radius: float
    """A window farther than this from every point is unlike any trained class."""


class Card(msgspec.Struct, frozen=True, kw_only=True):
    """Stored as JSON under `CARD_KEY`."""

    format_version: int = FORMAT_VERSION
    name: str
    labels: list[str]
    channels: list[str]
    rate_hz: float
    window: int
    hop: int
    position: str | None = None
    upright: tuple[float, float, float] | None = None
    """The unit vector that pointed up while the training subjects walked; None where mounting does not matter."""
    prototypes: Prototypes | None = None
    data: list[DataCredit] = []
    config: dict[str, Any] = {}
    scores: dict[str, float] = {}
    """Measured on people who were held out of training."""
