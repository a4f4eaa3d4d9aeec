"""A user's own data set: `DIR/<subject>/`, with recordings in any form that the bridge reads."""

import dataclasses
import logging
import statistics
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from harbpd.stream.settings import StreamSettings
from harbpd_bridge.chunk import Chunk
from harbpd_bridge.errors import HarbpdError, Reason
from harbpd_bridge.files import find_recordings, read_recording
from harbpd_bridge.files.labels import clean_label
from harbpd_bridge.files.options import ReadOptions
from harbpd_training.datasets.config import FilesConfig
from harbpd_training.datasets.cutting import natural_order
from harbpd_training.datasets.dataset import IMU, Dataset, Recording, Selection, channel_names

log = logging.getLogger(__name__)

FOLDER = "folder"

_LAYOUT = "Lay it out as DIR/<subject>/*.csv, a folder for each person."
_USUAL_RATES_HZ = (20, 25, 30, 32, 40, 50, 52, 60, 64, 80, 100)
_LONGEST_STEP_S = 1.5


def visible_entries(folder: Path) -> list[Path]:
    """What a folder holds, in natural order, less what operating systems and archivers leave there."""
    try:
        entries = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "__MACOSX"))]
    except OSError as error:
        raise HarbpdError(f"Cannot read {folder}: {error.strerror}. Check its permissions.") from error
    return sorted(entries, key=lambda entry: natural_order(entry.name))


def describe_folder(root: Path, files: FilesConfig) -> Dataset:
    """Read the folder, and find its positions, sensors, labels and rate."""
    recordings = _labelled(list(_read_all(root, files)), root)
    chunks = [chunk for recording in recordings for chunk in recording.chunks]
    rates = [_rate_hz(recording, files) for recording in recordings]
    channels = dict.fromkeys(name for chunk in chunks for name in chunk.channels)
    sensors = {
        position: tuple(sensor for sensor in IMU if set(channel_names(position, [sensor])) <= set(channels))
        for position in dict.fromkeys(name.rpartition(".")[0] for name in channels)
    }
    return Dataset(
        name=str(root),
        sensors={position: worn for position, worn in sensors.items() if worn},
        # A magnetometer tells where someone was facing, and few live sources send one.
        default_sensors=("acc", "gyro"),
        labels=tuple(sorted({label for chunk in chunks for label in _labels(chunk)}, key=natural_order)),
        rate_hz=_usual_rate(statistics.median_low([rate for rate in rates if rate] or [_USUAL_RATES_HZ[-1]])),
        read=partial(_checked, recordings),
        settings=StreamSettings(rate_hz=files.rate, acc_unit=files.acc_unit, gyro_unit=files.gyro_unit),
    )


def _read_all(root: Path, files: FilesConfig) -> Iterator[Recording]:
    columns = tuple(files.columns) if files.columns else None
    options = ReadOptions(columns, files.time_unit, files.date_order, files.decimal, files.encoding)
    for folder in filter(Path.is_dir, visible_entries(root)):
        if not "".join(folder.name.split()).isprintable():
            raise HarbpdError(f"The subject {folder.name!a} in {root} has a name that cannot be shown. Rename it.")
        paths = find_recordings(folder)
        if not paths:
            log.warning("Left out, as it holds no recording: %s", folder)
        for path in paths:
            try:
                chunks = [chunk for chunk in read_recording(path, options) if len(chunk.values)]
            except HarbpdError as error:
                if " --" not in str(error):
                    raise
                hint = "For training, such a flag is a key of the config's [data.files]."
                raise HarbpdError(f"{error} {hint}", error.reason) from error
            by_device = defaultdict(list)
            for chunk in chunks:
                by_device[chunk.device].append(chunk)
            yield from (Recording(folder.name, str(path), own) for own in by_device.values())


def _labels(chunk: Chunk) -> set[str]:
    return set() if chunk.labels is None else set(chunk.labels.tolist()) - {""}


def _labelled(recordings: list[Recording], root: Path) -> list[Recording]:
    """The recordings that have labels; where none has, all of them, labelled by their names."""
    if not recordings:
        raise HarbpdError(f"{root} holds no public data set, and no subject's recordings. {_LAYOUT}", Reason.NOT_FOUND)
    labelled = [recording for recording in recordings if any(map(_labels, recording.chunks))]
    if not labelled:
        return _labelled_by_name(recordings, root)
    for name in sorted({each.name for each in recordings} - {each.name for each in labelled}):
        log.warning("Left out, as it has no labels: %s", name)
    return labelled


def _labelled_by_name(recordings: list[Recording], root: Path) -> list[Recording]:
    paths = [Path(each.name).relative_to(root / each.subject).parts for each in recordings]
    subjects = [each.subject for each in recordings]
    # Either <subject>/walking/trial1.csv or <subject>/day1/walking.csv, but only where just one reading makes sense.
    readings = {tuple(_activity_in(parts[end]) for parts in paths) for end in (0, -1)}
    sensible = [names for names in readings if _look_like_activities(names, subjects)]
    if len(sensible) != 1:
        raise HarbpdError(
            f"No recording in {root} has labels. Add a `label` column, or name each file after its activity, "
            "as in <subject>/walking.csv and <subject>/walking_2.csv."
        )
    names = sensible[0]
    log.info("No file has labels, so their names serve: %s.", ", ".join(sorted(set(names))))
    return [
        dataclasses.replace(recording, chunks=[_with_label(chunk, name) for chunk in recording.chunks])
        for recording, name in zip(recordings, names, strict=True)
    ]


def _activity_in(file_name: str) -> str:
    """walking.csv, Walking_2.csv.gz and "walking (3).csv" all give walking."""
    return clean_label(file_name.partition(".")[0].rstrip("0123456789 _-()"))


def _look_like_activities(names: tuple[str, ...], subjects: list[str]) -> bool:
    """Several names, and not each subject's own."""
    shared = len(set(zip(names, subjects, strict=True))) > len(set(names))
    return all(names) and len(set(names)) > 1 and (shared or len(set(subjects)) == 1)


def _with_label(chunk: Chunk, label: str) -> Chunk:
    return replace(chunk, labels=np.array([label], dtype=object).repeat(len(chunk.values)))


def _rate_hz(recording: Recording, files: FilesConfig) -> float | None:
    """Samples over time, outside gaps: the median step misleads where times are rounded or come in bursts."""
    if files.rate:
        return files.rate
    if times := [chunk.times for chunk in recording.chunks if chunk.times is not None]:
        steps = np.diff(np.concatenate(times))
        steps = steps[np.abs(steps) <= _LONGEST_STEP_S]
        return float(len(steps) / steps.sum()) if steps.sum() > 0 else None
    if recording.chunks[0].rate_hz is None:
        raise HarbpdError(
            f"{recording.name} has no times and states no rate. Give it in a config, as `rate` under [data.files].",
            Reason.AMBIGUOUS,
        )
    return recording.chunks[0].rate_hz


def _usual_rate(measured_hz: float) -> float:
    """The rate that was meant. Past 100 Hz there is no more of human motion to see, and a window only gets shorter."""
    nearest = min(_USUAL_RATES_HZ, key=lambda rate: abs(rate - measured_hz))
    if measured_hz > _USUAL_RATES_HZ[-1] or abs(nearest / measured_hz - 1) < 0.05:
        return float(nearest)
    return float(max(1, round(measured_hz)))


def _checked(recordings: list[Recording], root: Path, selection: Selection) -> Iterator[Recording]:
    """The recordings, each with all the channels needed: of one position if they are pooled, else of all."""
    groups = [channel_names(position, sensors) for position, sensors in selection.sensors.items()]
    for recording in recordings:
        for channels in {chunk.channels for chunk in recording.chunks}:
            worn = {name.rpartition(".")[0] for name in channels}
            needed = [group for group in groups if not selection.pooled or group[0].rpartition(".")[0] in worn]
            if missing := [name for group in needed for name in group if name not in channels]:
                raise HarbpdError(
                    f"{recording.name} lacks {', '.join(missing)}, which other recordings in {root} have. Move it "
                    'away, or choose what all share in a config, as `sensors = ["acc"]` or `positions` under [data].'
                )
        yield recording
