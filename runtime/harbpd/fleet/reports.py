"""What a shard tells the process that started the fleet."""

import msgspec

from harbpd_bridge.errors import Reason
from harbpd_bridge.source import Link


class Started(msgspec.Struct, tag=True):
    """The shard has a new process, which knows no device yet."""

    worker: str
    pid: int


class LogLine(msgspec.Struct, tag=True):
    """One entry of the shard's log."""

    level: int
    text: str


class LinkNews(msgspec.Struct, tag=True):
    """Of a device or, for None, of the link to the broker."""

    device: str | None
    state: Link


class Failure(msgspec.Struct, tag=True):
    """The `HarbpdError` that ends the shard."""

    message: str
    reason: Reason


class Ended(msgspec.Struct, tag=True):
    """The last word on a process. Unlike a task's result, it still comes when the task was cancelled."""

    pid: int
    code: int


Report = Started | Ended | LogLine | LinkNews | Failure
