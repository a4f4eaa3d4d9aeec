"""A day's CSV recording at 100 Hz through harbpd-live, beside `pandas.read_csv` alone."""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.processes import Cost, cost_of, live, python
from benchmarks.recordings import HEADER, as_cells
from benchmarks.table import Row
from tests.rigs.programs import command_line

RATE_HZ = 100
HOURS = 24
REPEAT_S = 600
FORMS = ("labels", "dates", "all digits")
# Its import is not counted, while all of harbpd-live's start is.
READ_CSV = """
import pandas, sys, time
started = time.process_time()
pandas.read_csv(sys.argv[1])
print(time.process_time() - started)
"""


def _write(path: Path, hours: float, form: str) -> None:
    """Six channels with four decimals and times in seconds, but for what `form` changes."""
    cells = as_cells(REPEAT_S * RATE_HZ, RATE_HZ, "{!r}" if form == "all digits" else "{:.4f}")
    ending = ",walking\n" if form == "labels" else "\n"
    # A second's lines, each lacking the whole seconds at its start.
    seconds = [
        ["", *(f".{n:02},{row}{ending}" for n, row in enumerate(cells[start : start + RATE_HZ]))]
        for start in range(0, len(cells), RATE_HZ)
    ]
    stamps = np.arange(round(hours * 3600)) + (np.datetime64("2025-01-01T00:00:00") if form == "dates" else 0)
    with path.open("w") as file:
        file.write(HEADER.replace("\n", ",label\n") if form == "labels" else HEADER)
        file.writelines(stamp.join(seconds[n % REPEAT_S]) for n, stamp in enumerate(stamps.astype(str).tolist()))


def _race(hours: float, form: str) -> tuple[Cost, float]:
    with tempfile.TemporaryDirectory() as folder:
        _write(path := Path(folder) / "day.csv", hours, form)
        return cost_of(live(path)), float(subprocess.check_output(python(READ_CSV, path)))


def _row(what: str, ours: Cost, pandas_s: float) -> Row:
    return Row(
        what,
        f"`pandas.read_csv` alone: {pandas_s:.1f} s",
        f"{ours.cpu_s:.1f} s: {ours.cpu_s / pandas_s:.1f}×, in {ours.peak_mb:.0f} MB; {ours.wall_s:.1f} s by the clock",
    )


def measure() -> Iterator[Row]:
    (tenth, _), (whole, pandas_s) = _race(HOURS / 10, "plain"), _race(HOURS, "plain")
    yield _row(f"{HOURS} hours at {RATE_HZ} Hz from CSV", whole, pandas_s)
    longer, larger = whole.cpu_s / tenth.cpu_s, whole.peak_mb / tenth.peak_mb
    yield Row(
        "Ten times the length",
        f"{HOURS / 10:g} hours: {tenth.cpu_s:.1f} s, in {tenth.peak_mb:.0f} MB",
        f"{longer:.1f}× the time, {larger:.2f}× the memory",
    )


def measure_forms() -> Iterator[Row]:
    for form in FORMS:
        yield _row(f"{HOURS} hours at {RATE_HZ} Hz from CSV, with {form}", *_race(HOURS, form))


def measure_week() -> Iterator[Row]:
    costs = []
    for hours in (HOURS, 7 * HOURS):
        with tempfile.TemporaryDirectory() as folder:
            _write(path := Path(folder) / "person.csv", hours, "plain")
            costs.append(cost_of(command_line("harbpd", "analyze", path, "--out", Path(folder) / "results")))
    day, week = (f"{cost.cpu_s:.0f} s, in {cost.peak_mb:.0f} MB" for cost in costs)
    yield Row(f"`analyze` of a week at {RATE_HZ} Hz", f"A day: {day}", week)
