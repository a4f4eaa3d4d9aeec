"""What every codec looks like to a transport."""

import time
from collections import Counter
from typing import Protocol

from msgspec.structs import replace

from harbpd_bridge.chunk import Chunk
from harbpd_bridge.source import Receiver


class Codec(Protocol):
    """Turns one device's bytes into chunks. It does no I/O and holds only its partial frame."""

    skipped: Counter[str]
    """Input that could not be used, by a fixed phrase. The transport empties it."""

    def feed(self, data: bytes) -> list[Chunk]:
        """Take the next bytes. Garbage is counted; only what the user must settle raises, as `HarbpdError`."""


def deliver(codec: Codec, data: bytes, device: str, receiver: Receiver) -> bool:
    """Pass bytes that have just arrived through a codec to a receiver. Returns whether they completed any samples."""
    chunks = codec.feed(data)
    arrival = time.time()
    for chunk in chunks:
        receiver.chunk(replace(chunk, arrival=arrival))
    if codec.skipped:
        for why, count in codec.skipped.items():
            receiver.skipped(device, why, count)
        codec.skipped.clear()
    return bool(chunks)
