"""The `[data]` table of a training config."""

from typing import Annotated

import msgspec


class DataConfig(msgspec.Struct, frozen=True, kw_only=True):
    """What is left out is found from the folder."""

    name: str | None = None
    """The layout: `folder`, `dsads`, `hapt`, ..."""
    positions: list[str] | None = None
    """With one position, or with `pool_positions`, channels have no prefix."""
    pool_positions: bool = False
    """Make a window of each position, instead of one window of all."""
    sensors: list[str] | None = None
    """Of `acc`, `gyro` and `mag`."""
    labels: dict[str, str] | None = None
    """The labels to keep, each with its name in the model. Several may share a name; the order is kept."""
    rate_hz: Annotated[float, msgspec.Meta(ge=1, le=1000)] | None = None
    window: Annotated[int, msgspec.Meta(ge=8, le=4096)] = 168
    hop: Annotated[int, msgspec.Meta(ge=1)] | None = None
    """Half a window unless given."""
