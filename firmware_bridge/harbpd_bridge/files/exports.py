"""Exports that keep each sensor in a file of its own: which files belong together, and how they are joined."""

import csv
import itertools
import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from harbpd_bridge.chunk import ACC, GYRO, Chunk
from harbpd_bridge.errors import HarbpdError, Reason
from harbpd_bridge.files.banner import Banner
from harbpd_bridge.files.columns import Kind, sensor_kind, split_words
from harbpd_bridge.files.gravity import GRAVITY_CHANNELS, add_gravity
from harbpd_bridge.files.lines import decode
from harbpd_bridge.files.members import Member
from harbpd_bridge.files.options import ReadOptions
from harbpd_bridge.files.reading import Reading
from harbpd_bridge.files.text_file import read_text
from harbpd_bridge.join import join_recordings

log = logging.getLogger(__name__)

_NOT_RECORDINGS = re.compile(r"[.~]|(?:readme|licen[cs]e|notes|metadata|annotation)\b", re.I)
_RATE_IN_NAME = re.compile(r"[\d.]+hz", re.I)
_WATCH = "wristmotion"
_LINEAR_CHANNELS = tuple(f"{Kind.LINEAR}_{name[-1]}" for name in ACC)


def group_recordings(members: list[Member]) -> list[list[Member]]:
    """The files of each recording. They belong together where their names differ only in the sensor and its rate."""
    metadata = {member.path.parent: member for member in members if _is_sensor_logger_metadata(member)}
    groups: dict[object, list[Member]] = defaultdict(list)
    for member in members:
        if member.path.parent in metadata:
            groups[member.path.parent].append(member)
        elif not _NOT_RECORDINGS.match(member.path.name):
            others = sensor_kind(split_words(_RATE_IN_NAME.sub("", member.stem)))[1]
            packed = member.path.suffix.lower() in (".zip", ".cwa", ".gt3x")
            groups[(member.path.parent, *others) if member.sensor and not packed else member.origin].append(member)
    recordings = []
    for group in groups.values():
        names = [member.sensor for member in group if "total" not in member.stem.lower()]
        is_one = group[0].path.parent in metadata or len(set(names)) == len(names)
        recordings += [group] if is_one else [[member] for member in group]
    return recordings


def read_member(member: Member, device: str, options: ReadOptions, banner: Banner | None = None) -> Iterator[Chunk]:
    """One file, on its own."""
    reading = Reading(member.origin, device, options, banner or Banner(member.sensor))
    return read_text(member.pieces(), reading, member.size)


def read_group(group: list[Member], device: str, options: ReadOptions, given: str | None = None) -> Iterator[Chunk]:
    """One recording's files, joined. `given` is the name of the file that the user gave, if any."""
    files = {member.stem.lower().replace(" ", ""): member for member in group}
    metadata = next(filter(_is_sensor_logger_metadata, group), None)
    if metadata or _has_sensor_logger_header(group[0]):
        chunks = _read_sensor_logger(files, metadata, device, options, given)
        gyro = files.get("gyroscope")
    else:
        sensors = {member.sensor: member for member in group}
        lead = sensors.get(Kind.ACC) or sensors.get(Kind.LINEAR) or group[0]
        chunks = read_member(lead, device, options)
        if lead.sensor is Kind.LINEAR and Kind.GRAVITY in sensors:
            chunks = _with_gravity(chunks, sensors[Kind.GRAVITY], device, options, apple_signs=False)
        gyro = sensors.get(Kind.GYRO)
    first = next(chunks, None)
    if first is None:
        return iter(())
    chunks = itertools.chain([first], chunks)
    return _join(chunks, gyro, GYRO, device, options) if gyro and first.channels == ACC else chunks


def _read_sensor_logger(
    files: dict[str, Member], metadata: Member | None, device: str, options: ReadOptions, given: str | None
) -> Iterator[Chunk]:
    apple_signs = _has_apple_signs(metadata) if metadata else None
    watch = files.get(_WATCH)
    phone = files.get("totalacceleration") or files.get("accelerometer")
    if watch and (phone is None or given == watch.path.name):
        return read_member(watch, device, options, Banner(apple_signs=apple_signs))
    if watch:
        log.info("Reading the phone's sensors. For the watch's, give %s.", watch.origin)
    if phone is None or "totalacceleration" in files:
        lead = phone or next((member for member in files.values() if member.sensor), next(iter(files.values())))
        if "uncalibrated" in lead.stem.lower():
            raise HarbpdError(
                f"{lead.origin} is Sensor Logger's uncalibrated file, whose unit and sign vary from phone to phone. "
                "Record with Accelerometer and Gravity switched on."
            )
        return read_member(lead, device, options)
    # Despite its name, this file holds acceleration without gravity.
    chunks = read_member(phone, device, options, Banner(Kind.LINEAR))
    if "gravity" not in files:
        return chunks
    if apple_signs is None:
        log.warning(
            "%s has no Metadata.csv beside it to name the phone, so Android's signs are assumed. "
            "For an iPhone, put that file back.",
            phone.origin,
        )
    return _with_gravity(chunks, files["gravity"], device, options, bool(apple_signs))


def _with_gravity(
    chunks: Iterable[Chunk], gravity: Member, device: str, options: ReadOptions, apple_signs: bool
) -> Iterator[Chunk]:
    for chunk in _join(chunks, gravity, GRAVITY_CHANNELS, device, options):
        if chunk.channels == _LINEAR_CHANNELS + GRAVITY_CHANNELS:
            yield add_gravity(replace(chunk, channels=ACC + GRAVITY_CHANNELS), apple_signs)
        else:
            raise HarbpdError(f"{gravity.origin} does not fit the file beside it. Move one of them to another folder.")


def _join(
    lead: Iterable[Chunk], member: Member, channels: tuple[str, ...], device: str, options: ReadOptions
) -> Iterator[Chunk]:
    def checked(chunks: Iterable[Chunk], wanted: tuple[str, ...] | None) -> Iterator[Chunk]:
        for chunk in chunks:
            if chunk.times is None or chunk.channels != (wanted or chunk.channels):
                raise HarbpdError(
                    f"{member.origin} cannot be joined to the accelerometer's file beside it: each needs a time "
                    "column and the x, y and z of its own sensor. Put them in one table, or in different folders.",
                    Reason.AMBIGUOUS,
                )
            yield chunk

    log.info("Joining %s by time.", member.origin)
    return join_recordings(checked(lead, None), checked(read_member(member, device, options), channels), channels)


def _first_lines(member: Member) -> list[str]:
    return decode(next(member.pieces(), b"")[:8192]).lstrip("\ufeff").replace("\0", "").splitlines()[:2]


def _is_sensor_logger_metadata(member: Member) -> bool:
    return member.path.name.lower() == "metadata.csv" and "sampleRateMs" in "".join(_first_lines(member)[:1])


def _has_sensor_logger_header(member: Member) -> bool:
    return member.sensor is not None and "seconds_elapsed" in "".join(_first_lines(member)[:1])


def _has_apple_signs(metadata: Member) -> bool | None:
    lines = _first_lines(metadata)
    facts = next(csv.DictReader(lines, delimiter=";" if ";" in lines[0] else ","), {})
    if not facts.get("platform"):
        return None
    return facts["platform"].lower() == "ios" and (facts.get("standardisation") or "").lower() != "true"
