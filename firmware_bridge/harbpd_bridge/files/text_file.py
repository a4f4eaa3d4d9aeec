"""Reads one file or stream of text, whichever of the text formats it has."""

from collections.abc import Iterable, Iterator

from harbpd_bridge.chunk import Chunk
from harbpd_bridge.files.lines import read_lines
from harbpd_bridge.files.reading import Reading
from harbpd_bridge.files.table import read_table


def read_text(pieces: Iterable[bytes], reading: Reading, size: int = 0) -> Iterator[Chunk]:
    """Read bytes that are cut anywhere. `size` is their number, where it is known."""
    blocks = read_lines(pieces, reading.options.encoding, reading.origin, size)
    yield from read_table(blocks, reading)
    reading.finish()
