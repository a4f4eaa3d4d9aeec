"""Peak memory to load a folder of GOTOV's layout and size, against the bytes of its samples. Linux only."""

import resource
import sys
import tempfile
import time
from pathlib import Path

from harbpd_training.datasets import load_windows
from harbpd_training.datasets.config import DataConfig
from tests.rigs.layouts import write_gotov

LIMIT_BYTES = 2e9


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = write_gotov(Path(scratch), subjects=35, seconds=116)
        started = time.process_time()
        windows = load_windows(folder, DataConfig())
        seconds = time.process_time() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(f"{len(windows.samples):,} samples and {len(windows):,} windows in {seconds:.1f} s of CPU")
    print(f"peak memory {peak / 1e6:.0f} MB, {peak / windows.samples.nbytes:.1f} times the samples alone")
    sys.exit(peak > LIMIT_BYTES)


if __name__ == "__main__":
    main()
