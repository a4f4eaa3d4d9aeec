"""From nothing to the end of a recording of 20 s."""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.processes import cost_of, live, python
from benchmarks.recordings import RATE_HZ, stretch
from benchmarks.table import Row
from tests.rigs.shared import as_text

ROUNDS = 5
IMPORTS = "import os; os.environ['ORT_DISABLE_TELEMETRY'] = '1'; import numpy, onnxruntime"


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "walk.csv"
        path.write_text(as_text(stretch(8000, 20 * RATE_HZ)))
        ours, bare = zip(*((cost_of(live(path)), cost_of(python(IMPORTS))) for _ in range(ROUNDS)), strict=True)
    ours_s, bare_s = (statistics.median(cost.cpu_s for cost in costs) for costs in (ours, bare))
    peak_mb = max(cost.peak_mb for cost in ours)
    yield Row(
        "Start-up and 20 s of samples classified",
        f"Importing numpy and onnxruntime: {bare_s:.2f} s",
        f"{ours_s:.2f} s: {ours_s / bare_s:.1f}×, in {peak_mb:.0f} MB",
    )
