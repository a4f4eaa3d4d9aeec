"""Runs the people that are not done yet, and writes the folder of results."""

import contextlib
import hashlib
import logging
import re
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec

from harbpd.cluster import connect_cluster, load_dask
from harbpd.history import cut_points, outcomes
from harbpd.history.outcomes import Column
from harbpd.model.loading import find_model, load_model
from harbpd.spreadsheet import csv_table
from harbpd.tools.analyze.epochs import EPOCH_MEANINGS
from harbpd.tools.analyze.person import Plan, Result, analyze_person
from harbpd_bridge.atomic import write_atomically

FORMAT_VERSION = 1
_KEYS = {"person": EPOCH_MEANINGS["person"], "day": "The date, or the day's number for a recording without dates"}

People = Mapping[str, list[Path]]

_log = logging.getLogger(__name__)


class _Done(msgspec.Struct):
    """A person's rows, kept so that the next run need not make them again."""

    fingerprint: str
    result: Result


def analyze_cohort(people: People, plan: Plan, out: Path, jobs: int, cluster: str | None) -> dict[str, Result]:
    """Each person's result, without the epochs and the page, which are on disk by then."""
    dictionary = _dictionary(plan)
    write_atomically(out / "dictionary.json", msgspec.json.format(dictionary) + b"\n")
    prints = {name: _fingerprint(dictionary, paths) for name, paths in people.items()}
    results = {name: result for name in people if (result := _earlier(out, name, prints[name]))}
    if results:
        _log.info("%d of %d people are done already.", len(results), len(people))
    for name, result in _run({name: people[name] for name in people if name not in results}, plan, jobs, cluster):
        _keep(out, name, result, prints[name])
        results[name] = result
        for _, why in result.problems:
            _log.warning("%s", why)
        _log.info("[%d/%d] %r is done.", len(results), len(people), name)
    tables = {name: results[name] for name in people}
    days_header = (*_KEYS, "valid", *outcomes.DAY_HEADER[2:])
    write_atomically(out / "days.csv", csv_table(days_header, (row for each in tables.values() for row in each.days)))
    activities = (row for each in tables.values() for row in each.activities)
    write_atomically(out / "activities.csv", csv_table((*_KEYS, *outcomes.ACTIVITY_HEADER[2:]), activities))
    problems = ((name, *problem) for name, each in tables.items() for problem in each.problems)
    write_atomically(out / "problems.csv", csv_table(("person", "file", "problem"), problems))
    return tables


def _run(people: People, plan: Plan, jobs: int, cluster: str | None) -> Iterator[tuple[str, Result]]:
    if not people or (jobs == 1 and cluster is None):
        yield from ((name, analyze_person(name, paths, plan)) for name, paths in people.items())
        return
    load_dask("--cluster" if cluster else "--jobs")
    from distributed import Client, as_completed

    with (
        connect_cluster(cluster)
        if cluster
        else Client(n_workers=min(jobs, len(people)), threads_per_worker=1, dashboard_address=None, host="127.0.0.1")
    ) as client:
        names = {client.submit(analyze_person, name, paths, plan, pure=False): name for name, paths in people.items()}
        for future in as_completed(list(names), loop=client.loop):
            yield names.pop(future), future.result()


def _files_of(out: Path, name: str) -> tuple[Path, Path, Path]:
    """The epochs, the page and the rows. A name that is no safe file name gets a hash, so that it stays its own."""
    stem = re.sub(r"[^\w\- ]", "_", name)[:60]
    if stem != name:
        stem += "-" + hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return out / "epochs" / f"{stem}.csv", out / "pages" / f"{stem}.html", out / ".done" / f"{stem}.json"


def _keep(out: Path, name: str, result: Result, fingerprint: str) -> None:
    epochs, page, done = _files_of(out, name)
    for path, content in ((done, ""), (epochs, result.epochs_csv), (page, result.page)):
        if content:
            write_atomically(path, content)
        else:
            path.unlink(missing_ok=True)
    result.epochs_csv = result.page = ""
    if not result.problems:
        write_atomically(done, msgspec.json.encode(_Done(fingerprint, result)))


def _earlier(out: Path, name: str, fingerprint: str) -> Result | None:
    epochs, page, path = _files_of(out, name)
    with contextlib.suppress(OSError, msgspec.DecodeError):
        done = msgspec.json.decode(path.read_bytes(), type=_Done)
        if done.fingerprint == fingerprint and epochs.exists() and page.exists():
            return done.result
    return None


def _fingerprint(dictionary: bytes, paths: list[Path]) -> str:
    files = []
    for path in paths:
        with contextlib.suppress(OSError):
            files.append((str(path), path.stat().st_size, path.stat().st_mtime_ns))
    return hashlib.sha256(dictionary + ascii(files).encode()).hexdigest()


def _dictionary(plan: Plan) -> bytes:
    def meanings(*columns: Column[Any]) -> dict[str, str]:
        return {column.name: column.meaning for column in columns}

    model, digest = load_model(plan.model), hashlib.sha256(find_model(plan.model).read_bytes()).hexdigest()
    return msgspec.json.encode(
        {
            "format_version": FORMAT_VERSION,
            "harbpd": version("harbpd"),
            "model": {"name": model.card.name, "sha256": digest, "labels": model.card.labels},
            "settings": plan,
            "cut_points": {
                "enmo_mg": {place: points._asdict() for place, points in cut_points.ENMO_CUT_POINTS.items()},
                "leg_steps_a_minute": dict(zip(("moderate", "vigorous"), cut_points.CADENCE_CUT_POINTS, strict=True)),
            },
            "days.csv": _KEYS | {"valid": "1 if worn for `valid_hours`, else 0"} | meanings(*outcomes.DAY_COLUMNS),
            "activities.csv": _KEYS | {"activity": "Model-labelled"} | meanings(*outcomes.ACTIVITY_COLUMNS),
            "epochs/*.csv": EPOCH_MEANINGS,
        }
    )
