"""A long CSV recording at 100 Hz through harbpd-live, and through its reader alone, beside `pandas.read_csv`.

Run from the project's folder, on Linux: python -m benchmarks.reading [HOURS [FORM...]]
The samples are one HAPT recording, interpolated and repeated. Times are CPU seconds, and only harbpd-live's include
the start of Python and the imports.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.rigs.programs import command_line
from tests.rigs.shared import hapt_recordings

RATE_HZ = 100
FORMS = ("plain", "labels", "dates", "all-digits")
TIMED = """
import pathlib, sys, time
{}
path = pathlib.Path(sys.argv[1])
start = time.process_time()
{}
print(time.process_time() - start)
"""
PANDAS = TIMED.format("import pandas", "pandas.read_csv(path)")
READER = TIMED.format(
    "from harbpd_bridge.files import read_recording, recording", "for _ in read_recording(path): pass"
)


def write(path: Path, hours: float, form: str) -> None:
    """Six channels with four decimals and times in seconds, but for what `form` changes."""
    samples, labels = hapt_recordings(27)[0]
    steps = np.arange(2 * len(samples)) / 2
    values = np.column_stack([np.interp(steps, np.arange(len(samples)), channel) for channel in samples.T])
    number = repr if form == "all-digits" else "{:.4f}".format
    rows = [",".join(map(number, row)) for row in values.tolist()]
    if form == "labels":
        rows = [f"{row},{label}" for row, label in zip(rows, labels.repeat(2), strict=True)]
    total = round(hours * 3600 * RATE_HZ)
    with path.open("w") as file:
        file.write("time,acc_x,acc_y,acc_z,gyro_x,gyro_y,gyro_z" + ",label" * (form == "labels") + "\n")
        for first in range(0, total, len(rows)):
            counts = np.arange(first, min(first + len(rows), total))
            dates = np.datetime64("2025-01-01T00:00:00.000") + counts * (1000 // RATE_HZ)
            times = dates.astype(str).tolist() if form == "dates" else map("{:.2f}".format, (counts / RATE_HZ).tolist())
            file.writelines(f"{time},{row}\n" for time, row in zip(times, rows, strict=False))


def live(path: Path) -> tuple[float, float]:
    """CPU seconds, and the peak of memory in MB."""
    arguments = command_line("harbpd-live", "--source", path, "--model", "waist")
    process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, arguments)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000


def main(hours: float = 24, forms: tuple[str, ...] = FORMS) -> None:
    print(f"{hours:g} hours at {RATE_HZ} Hz")
    print(f"{'form':12}{'read_csv':>10}{'reader':>10}{'harbpd-live':>13}{'memory':>10}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "day.csv"
        for form in forms:
            write(path, hours, form)
            pandas, reader = (
                float(subprocess.check_output([sys.executable, "-c", code, path])) for code in (PANDAS, READER)
            )
            whole, memory = live(path)
            print(
                f"{form:12}{pandas:8.2f} s{reader / pandas:8.2f} x{whole / pandas:11.2f} x{memory:7.0f} MB", flush=True
            )


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 24, tuple(sys.argv[2:]) or FORMS)
