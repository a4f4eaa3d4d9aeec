"""The jobs of the commands, with tables of pandas or polars in and out.

A result is in the library of the table that was given. For a path it is in `library`, or in the first one installed.
"""

import dataclasses
import functools
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec

from harbpd.engine import Engine
from harbpd.event import Event
from harbpd.history import outcomes
from harbpd.history.days import find_days
from harbpd.model import DEFAULT_MODEL
from harbpd.model.loading import find_model, load_model
from harbpd.model.model import Model
from harbpd.signal.settings import StreamSettings
from harbpd.tables import Table, is_table, table_chunks, table_of_rows, table_of_samples
from harbpd.tools.score.answers import collect_answers
from harbpd.tools.score.answers import rename as renamed
from harbpd.tools.score.scores import score_answers
from harbpd.tools.score.study import score_study
from harbpd.tools.study.labelled import Recording
from harbpd.tools.summary.dates import named_zone
from harbpd.tools.summary.log import Entry
from harbpd.tools.summary.pieces import pieces_of, read_pieces
from harbpd_bridge.errors import HarbpdError
from harbpd_bridge.files import read_recording
from harbpd_bridge.paths import expand_home
from harbpd_bridge.text.options import ReadOptions

_Path = str | os.PathLike[str]


def read(path: _Path, *, library: str | None = None) -> Table:
    """A recording's samples: `device`, `time` and `label` where it has them, and a column for each channel.

    Values are in m/s² and rad/s where the file states its units, and else as it holds them.
    """
    return table_of_samples(list(read_recording(_path(path), ReadOptions())), library)


def recognize(
    samples: Table | _Path,
    model: _Path = DEFAULT_MODEL,
    *,
    rate: float | None = None,
    acc_unit: str | None = None,
    position: str | None = None,
    library: str | None = None,
) -> Table:
    """A row for each event of a recording, or of a table as `read` gives it. The settings are `Recognizer`'s."""
    engine = Engine.of(_model(model), StreamSettings(rate, acc_unit, position=position))
    for chunk in table_chunks(samples) if is_table(samples) else read_recording(_path(samples), ReadOptions()):
        engine.push(chunk, stored=True)
    rows = [msgspec.structs.astuple(event) for event in engine.finish()]
    return table_of_rows(Event.__struct_fields__, rows, library, samples)


def summarize(
    events: Table | _Path, *, by: str = "day", timezone: str | None = None, library: str | None = None
) -> Table:
    """Each day's measures, from events, a log or a history. With `by="activity"`, a row for each day and activity."""
    _check_by(by, "day", "activity")
    pieces = pieces_of(_entries(events)) if is_table(events) else read_pieces([_path(events)])
    days = find_days(pieces, named_zone(timezone))
    if by == "day":
        return table_of_rows(outcomes.DAY_HEADER, list(outcomes.day_rows(days)), library, events)
    return table_of_rows(outcomes.ACTIVITY_HEADER, list(outcomes.activity_rows(days)), library, events)


def score(
    labelled: Table | _Path,
    model: _Path = DEFAULT_MODEL,
    *,
    by: str = "activity",
    rename: Mapping[str, str] | None = None,
    rate: float | None = None,
    acc_unit: str | None = None,
    position: str | None = None,
    library: str | None = None,
) -> Table:
    """A model's score for each activity, or with `by="person"` for each person.

    `labelled` is what `harbpd score --data` takes, or a table with a `label` column, in which each `device` is a
    person. `rename` gives the model's names for the labels.
    """
    _check_by(by, "activity", "person")
    settings = StreamSettings(rate, acc_unit, position=position)
    if is_table(labelled):
        loaded, chunks = _model(model), list(table_chunks(labelled))
        if any(chunk.labels is None for chunk in chunks):
            raise HarbpdError("The table has no labels. Give each sample's activity in a column named label.")
        found = collect_answers(([Recording(each.device, each.device, [each])] for each in chunks), loaded, settings)
        found = dataclasses.replace(found, truths=renamed(found.truths, rename or {}))
        scores = score_answers(found, loaded.card.name, loaded.card.labels)
    else:
        scores = score_study(_path(labelled), model, settings, ReadOptions(), rename or {})
    found_rows: Sequence[msgspec.Struct] = scores.classes if by == "activity" else scores.people
    rows = [msgspec.structs.astuple(row) for row in found_rows]
    return table_of_rows((by, *found_rows[0].__struct_fields__[1:]), rows, library, labelled)


def _model(name_or_path: _Path) -> Model:
    """A loop over many recordings starts its model once, and again only when the file changes."""
    path = find_model(name_or_path)
    state = path.stat()
    return _started(path.absolute(), state.st_ino, state.st_mtime_ns)


@functools.lru_cache(maxsize=2)
def _started(path: Path, *_version: int) -> Model:
    return load_model(path)


def _path(given: Any) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise HarbpdError(f"Cannot take a {type(given).__name__}. Give a path, or a DataFrame of pandas or polars.")
    return expand_home(Path(given))


def _check_by(by: str, *choices: str) -> None:
    if by not in choices:
        raise HarbpdError(f"by={by!r} is not known. Give {' or '.join(map(repr, choices))}.")


def _entries(events: Table) -> Iterator[Entry]:
    names = [name for name in Entry.__struct_fields__ if name in events.columns]
    for row in zip(*(events[name].to_list() for name in names), strict=True):
        cells = {name: cell for name, cell in zip(names, row, strict=True) if cell is not None and cell == cell}
        try:
            yield msgspec.convert(
                cells | {name: str(cells[name]) for name in ("device", "run") if name in cells}, Entry
            )
        except msgspec.ValidationError as error:
            raise HarbpdError(f"The table is not of events: {error}. Give one as `recognize` returns it.") from error
