"""Events appended to a JSON lines or CSV file."""

import contextlib
import os
from abc import ABC, abstractmethod
from pathlib import Path

import msgspec

from harbpd.event import Event
from harbpd.spreadsheet import csv_rows
from harbpd_bridge.errors import HarbpdError, Reason
from harbpd_bridge.source import Link


class _EventFile(ABC):
    """Only ever appends, and only whole lines."""

    _header = b""
    _first_bytes: bytes

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            cut_short = path.is_file() and self._check_existing()
            self._file = path.open("ab", buffering=0)
            self._append(b"\n" if cut_short else b"")
        except OSError as error:
            raise HarbpdError(
                f"Cannot write {path}: {error.strerror}. Check the path, its permissions and the free space.",
                Reason.WRITE_FAILED,
            ) from error

    def __str__(self) -> str:
        return str(self._path)

    def _check_existing(self) -> bool:
        """Refuse a file that holds something else, such as a recording. Returns whether its last line is open."""
        with self._path.open("rb") as file:
            start = file.read(1024).removeprefix(b"\xef\xbb\xbf")
            if not start:
                return False
            if not start.startswith(self._first_bytes):
                raise HarbpdError(f"{self._path} exists, and does not hold events. Give --sink another path.")
            file.seek(-1, os.SEEK_END)
            return file.read() != b"\n"

    @abstractmethod
    def _encode(self, events: list[Event]) -> bytes: ...

    def _append(self, lines: bytes) -> None:
        # The size is asked anew each time, as log rotation may have emptied the file.
        size = os.fstat(self._file.fileno()).st_size
        rest = memoryview(self._header + lines if size == 0 and self._file.seekable() else lines)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            with contextlib.suppress(OSError):
                self._file.truncate(size)
            raise

    def write(self, events: list[Event]) -> None:
        self._append(self._encode(events))

    def status(self, device: str | None, state: Link, detail: str) -> None:  # noqa: B027
        """A file holds events alone."""

    def close(self) -> None:
        with self._file:
            if self._path.is_file():
                os.fsync(self._file.fileno())


class JsonLinesFile(_EventFile):
    """The same lines as on standard output."""

    _first_bytes = b'{"device":'

    def _encode(self, events: list[Event]) -> bytes:
        return msgspec.json.Encoder().encode_lines(events)


class CsvFile(_EventFile):
    """A column for each field of an event."""

    _first_bytes = ",".join(Event.__struct_fields__).encode()
    _header = _first_bytes + b"\n"

    def _encode(self, events: list[Event]) -> bytes:
        return csv_rows(map(msgspec.structs.astuple, events)).encode()
