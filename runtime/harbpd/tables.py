"""Tables of pandas or polars, to samples and back. Neither library is imported until a table has to be made."""

import importlib
import importlib.util
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from harbpd_bridge.chunk import Chunk, Times
from harbpd_bridge.errors import HarbpdError
from harbpd_bridge.text.columns import Kind, parse_name
from harbpd_bridge.text.labels import clean_label
from harbpd_bridge.zones import WALL_CLOCK, zone_name

Table = Any
_LIBRARIES = ("pandas", "polars")


def is_table(given: object) -> bool:
    """Whether it has named columns."""
    return hasattr(given, "columns")


def make_table(columns: Mapping[str, Any], library: str | None, like: object = None) -> Table:
    """In the library that is named, else in that of `like`, else in the first that is installed."""
    own = type(like).__module__.partition(".")[0]
    wanted = [library] if library else [own] if own in _LIBRARIES else _LIBRARIES
    if found := next((name for name in wanted if name in _LIBRARIES and importlib.util.find_spec(name)), None):
        return importlib.import_module(found).DataFrame(columns)
    raise HarbpdError("Tables need pandas or polars. Install one, as with: pip install pandas")


def table_of_rows(header: Sequence[str], rows: Sequence[Sequence[object]], library: str | None, like: object) -> Table:
    """`make_table` for rows."""
    return make_table({name: [row[index] for row in rows] for index, name in enumerate(header)}, library, like)


def channel_columns(table: Table) -> dict[str, tuple[Any, float | None]]:
    """Each channel that a column's name stands for, with that column and the factor of the unit that it states."""
    found: dict[str, tuple[Any, float | None]] = {}
    for name in table.columns:
        column = parse_name(str(name))
        if column.kind in (Kind.ACC, Kind.GYRO) and column.axis:
            channel = f"{column.sensor}.{column.kind}_{column.axis}".lstrip(".")
            if channel in found:
                raise HarbpdError(f"The columns {found[channel][0]!r} and {name!r} are both {channel}. Drop one.")
            found[channel] = name, column.factor
    return found


def table_of_samples(chunks: Sequence[Chunk], library: str | None) -> Table:
    """The inverse of `table_chunks`. A channel that some chunks lack is NaN there."""

    def joined(part: Callable[[Chunk], Any], missing: object) -> Any:
        return np.concatenate([np.full(len(c.values), missing) if (own := part(c)) is None else own for c in chunks])

    def channel_of(name: str) -> Callable[[Chunk], Any]:
        return lambda chunk: chunk.values[:, chunk.channels.index(name)] if name in chunk.channels else None

    columns = {"device": joined(lambda chunk: np.full(len(chunk.values), chunk.device), "").tolist()}
    if any(chunk.times is not None for chunk in chunks):
        columns["time"] = joined(lambda chunk: chunk.times, np.nan)
        if chunks[0].zone == WALL_CLOCK:
            columns["time"] = np.round(columns["time"] * 1e6).astype("datetime64[us]")
    elif rate_hz := chunks[0].rate_hz:
        columns["time"] = np.arange(len(columns["device"])) / rate_hz
    for name in dict.fromkeys(name for chunk in chunks for name in chunk.channels):
        columns[name] = joined(channel_of(name), np.float32("nan"))
    if any(chunk.labels is not None for chunk in chunks):
        columns["label"] = joined(lambda chunk: chunk.labels, "").tolist()
    return make_table(columns, library)


def table_chunks(table: Table) -> Iterator[Chunk]:
    """A chunk for each device. The time is a column, or the index of dates that pandas may have."""
    channels = channel_columns(table)
    if not channels:
        raise HarbpdError("No column is named as a channel. Name the acceleration acc_x, acc_y and acc_z.")
    kinds = {parse_name(str(name)).kind: name for name in reversed(list(table.columns))}
    index = getattr(table, "index", None)
    clock = table[kinds[Kind.TIME]] if Kind.TIME in kinds else index if hasattr(index, "inferred_freq") else None
    try:
        values = np.column_stack([np.asarray(table[n], np.float32) * (unit or 1) for n, unit in channels.values()])
        times, zone = (None, "") if clock is None else as_seconds(clock)
    except (TypeError, ValueError) as error:
        raise HarbpdError(f"Channels must be numbers, and times numbers or dates: {error}") from error
    if times is not None and not zone and Kind.TIME in kinds:
        times = times * (parse_name(str(kinds[Kind.TIME])).factor or 1)
    labels, acc_factor = None, next((unit for name, (_, unit) in channels.items() if name.endswith("acc_x")), None)
    if "label" in table.columns:
        cells = table["label"].to_list()
        clean = {cell: "" if cell is None or cell != cell else clean_label(str(cell)) for cell in set(cells)}
        labels = np.array([clean.get(cell, "") for cell in cells], object)
    for device, own in _rows_by_device(table):
        own_times, own_labels = None if times is None else times[own], None if labels is None else labels[own]
        yield Chunk(
            device, tuple(channels), values[own], own_times, labels=own_labels, acc_factor=acc_factor, zone=zone
        )


def _rows_by_device(table: Table) -> Iterator[tuple[str, Any]]:
    if "device" not in table.columns:
        yield "device", slice(None)
        return
    names = np.asarray(table["device"]).astype(str)
    for name in np.unique(names).tolist():
        yield name, names == name


def as_seconds(times: Any) -> tuple[Times, str]:
    """Numbers, durations or dates, with or without a zone, as seconds; and the name of the dates' zone."""
    first = next(iter(times[:1]), None) if np.ndim(times) else times
    offset = first.utcoffset() if isinstance(first, datetime) else None
    if offset is not None and hasattr(times, "tz_convert" if hasattr(times, "tz") else "dt"):
        stamps = np.asarray(times, "datetime64[us]")
    elif offset is not None:
        stamps = np.array([each.timestamp() for each in np.array(times, object, ndmin=1)])
    else:
        stamps = np.array(times, "datetime64[us]" if isinstance(first, datetime) else None, ndmin=1)
    zone = zone_name(offset.total_seconds()) if offset is not None else WALL_CLOCK if stamps.dtype.kind == "M" else ""
    if stamps.dtype.kind == "M":
        stamps = stamps - np.datetime64(0, "s")
    return stamps / np.timedelta64(1, "s") if stamps.dtype.kind == "m" else stamps.astype(np.float64), zone
