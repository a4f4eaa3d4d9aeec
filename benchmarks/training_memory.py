"""The peak memory of `harbpd-train fit` on a synthetic folder of GOTOV's layout and size."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.processes import cost_of
from benchmarks.table import Row
from tests.rigs.layouts import write_gotov
from tests.rigs.programs import command_line

SUBJECTS, SECONDS_AN_ACTIVITY = 35, 116
# Every stage runs, from loading to the export. More steps take no more memory.
CONFIG = "[training]\nsteps = 20\ncalibration_folds = 1\n"


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        data = write_gotov(Path(scratch) / "gotov", SUBJECTS, SECONDS_AN_ACTIVITY)
        size_mb = sum(path.stat().st_size for path in data.rglob("*.csv")) / 1e6
        (config := Path(scratch) / "short.toml").write_text(CONFIG)
        cost = cost_of(
            command_line("harbpd-train", "fit", config, "--data", data, "--out", config.with_suffix(".onnx"))
        )
    yield Row(
        "Peak memory of training on a folder of GOTOV's size",
        f"Its CSV files: {size_mb:.0f} MB",
        f"{cost.peak_mb:.0f} MB",
    )
