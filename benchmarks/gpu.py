"""Each installed GPU back end against the CPU, by batch size: python benchmarks/gpu.py [MODEL]"""

import statistics
import sys
import time

from harbpd.model.backends import disagreement, installed_backends
from harbpd.model.checks import probe_windows
from harbpd.model.loading import load_model
from harbpd.model.model import MAX_BATCH, Array, Model

CALLS = 100


def seconds_a_call(model: Model, windows: Array) -> float:
    """The median wall time, with the copies to and from the GPU."""
    times = []
    for _ in range(CALLS):
        started = time.perf_counter()
        model.classify(windows)
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def main() -> None:
    """Print a line for each back end and batch size."""
    name = sys.argv[1] if len(sys.argv) > 1 else "waist"
    if not installed_backends():
        print("No GPU back end is installed, so there is nothing to measure. See docs/gpu.md.")
        return
    cpu = load_model(name, "cpu")
    print("back end  precision  batch  times the CPU's speed  largest difference")
    for backend in installed_backends():
        for half in (True, False) if backend == "tensorrt" else (False,):
            gpu = load_model(name, backend, half)
            for batch in (1, 32, MAX_BATCH):
                windows = probe_windows(cpu.card, batch)
                ratio = seconds_a_call(cpu, windows) / seconds_a_call(gpu, windows)
                apart = disagreement(cpu.classify(windows), gpu.classify(windows))
                print(f"{backend:<10}{'FP16' if half else 'FP32':<11}{batch:>5}{ratio:>23.2f}{apart:>20.4f}")


if __name__ == "__main__":
    main()
