"""Labels in a file of their own, as ELAN or a diary gives them: a start, an end and a label in each row."""

import contextlib
import csv
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from harbpd_bridge.chunk import Chunk, Times
from harbpd_bridge.errors import HarbpdError, Reason
from harbpd_bridge.files.recording import cannot_read
from harbpd_bridge.text.labels import clean_label
from harbpd_bridge.zones import parse_offset

_MAX_BYTES = 16 << 20
_HEAD_ROWS = 8
_DAY_S = 86_400
_START = re.compile(r"(start|begin|onset|from)(?![a-z])|(start|begin)time")
_END = re.compile(r"(end|stop|offset|to)(?![a-z])|(end|stop)time")
_LABEL = re.compile(r"label|activity|annotation|class|behaviou?r")
_IN_MS = re.compile(r"(?<![a-z.])(ms|msec|millis\w*)(?![a-z])")
_CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:\.\d*)?))?")


class Span(NamedTuple):
    """In seconds."""

    start: float
    end: float
    label: str


class Diary(NamedTuple):
    """A file's spans, in order of their start."""

    path: Path
    spans: list[Span]
    is_wall_clock: bool


def is_diary(path: Path) -> bool:
    """Whether a file's header names a start and an end."""
    return path.is_file() and _find_header(_lines(path, 4096)) is not None


def read_diary(path: Path) -> Diary:
    """Of a file that `is_diary`."""
    if path.stat().st_size > _MAX_BYTES:
        raise HarbpdError(f"{path} is over 16 MB, too large for a list of labels. Split it.", Reason.PAST_LIMIT)
    lines = _lines(path, _MAX_BYTES)
    found = _find_header(lines)
    assert found is not None
    n_above, delimiter, columns = found
    try:
        header, *rows = list(csv.reader(lines, delimiter=delimiter))[n_above:]
    except csv.Error as error:
        raise HarbpdError(f"{path} cannot be read as a table: {error}. Check its quotes.") from None
    spans, is_wall_clock = [], False
    for number, row in enumerate(rows, n_above + 2):
        start, end, label = (row[at].strip() if at < len(row) else "" for at in columns)
        if not (label := clean_label(label)):
            continue
        try:
            (first, is_wall_clock), (last, _) = _time(start, header[columns[0]]), _time(end, header[columns[1]])
        except ValueError:
            raise HarbpdError(
                f"{path}, row {number}: {start[:40]!r} to {end[:40]!r} is no span of time. "
                "Write seconds, or 14:05:30, or 2026-03-01 14:05:30."
            ) from None
        if not first <= last:
            raise HarbpdError(f"{path}, row {number}, ends before it starts. Correct it.")
        spans.append(Span(first, last, label))
    if not spans:
        raise HarbpdError(f"No row of {path} has a label under {header[columns[2]]!r}. Fill it in, or remove the file.")
    return Diary(path, sorted(spans), is_wall_clock)


def with_diary(chunks: Sequence[Chunk], diary: Diary, rate_hz: float | None) -> list[Chunk] | None:
    """A recording with the diary's labels, or None where the two share no time."""
    times = _times_of(chunks, rate_hz, diary.path)
    first, last, starts = times[0][0], times[-1][-1], np.array([span.start for span in diary.spans])
    ends = np.array([span.end for span in diary.spans])
    ahead = parse_offset(chunks[0].zone) or 0
    # On the recording's own clock, from its start, or as the time of day on its first day.
    origins = [-ahead] if diary.is_wall_clock else [0, first, (first + ahead) // _DAY_S * _DAY_S - ahead]
    inside = [np.clip(np.minimum(ends + at, last) - np.maximum(starts + at, first), 0, None).sum() for at in origins]
    if not max(inside):
        return None
    origin, labelled = origins[int(np.argmax(inside))], []
    for chunk, own in zip(chunks, times, strict=True):
        labels, own = np.full(len(own), "", object), own - origin
        for at in np.flatnonzero((starts <= own.max()) & (ends > own.min())):
            labels[(own >= starts[at]) & (own < ends[at])] = diary.spans[at].label
        labelled.append(replace(chunk, labels=labels))
    return labelled


def _times_of(chunks: Sequence[Chunk], rate_hz: float | None, diary: Path) -> list[Times]:
    times, count = [], 0
    for chunk in chunks:
        if chunk.times is not None:
            times.append(chunk.times)
        elif rate := rate_hz or chunk.rate_hz:
            times.append((count + np.arange(len(chunk.values))) / rate)
        else:
            raise HarbpdError(f"The recording beside {diary} has no times. Give its rate.", Reason.AMBIGUOUS)
        count += len(chunk.values)
    return times


def _lines(path: Path, most_bytes: int) -> list[str]:
    try:
        with path.open("rb") as file:
            raw = file.read(most_bytes)
    except OSError as error:
        raise cannot_read(path, error) from error
    text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    if "\N{REPLACEMENT CHARACTER}" in text:
        text = raw.decode("cp1252", "replace")
    return [line for line in re.split("[\r\n]", text) if line.strip(" \t,;") and not line.startswith(("#", "sep="))]


def _find_header(lines: list[str]) -> tuple[int, str, tuple[int, int, int]] | None:
    """Its row, its delimiter and its columns.

    Under a title it must name its labels, as a logger's preamble may name a start and an end too.
    """
    for delimiter in "\t;,":
        with contextlib.suppress(csv.Error):
            for index, row in enumerate(csv.reader(lines[:_HEAD_ROWS], delimiter=delimiter)):
                if (columns := _columns(row)) and (not index or _LABEL.search(row[columns[2]].lower())):
                    return index, delimiter, columns
    return None


def _columns(header: list[str]) -> tuple[int, int, int] | None:
    names = [name.strip().lower() for name in header]
    starts, ends = ([at for at, name in enumerate(names) if kind.match(name)] for kind in (_START, _END))
    others = [at for at, name in enumerate(names) if name and at not in starts + ends and "duration" not in name]
    if not (starts and ends and others):
        return None
    # ELAN names the column after its tier, and puts it last.
    return starts[0], ends[0], next((at for at in others if _LABEL.search(names[at])), others[-1])


def _time(cell: str, column: str) -> tuple[float, bool]:
    """Seconds, and whether they are a date and time without a zone."""
    cell = cell.replace(",", ".")
    if clock := _CLOCK.fullmatch(cell):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3] or 0), False
    if "-" not in cell[1:]:
        number = float(cell)
        return number / 1000 if _IN_MS.search(column.lower()) or number > 1e11 else number, False
    moment = datetime.fromisoformat(cell)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), moment.tzinfo is None
