"""Each installed GPU back end against the CPU, by batch size."""

import statistics
import time
from collections.abc import Iterator

from benchmarks.table import Row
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


def measure() -> Iterator[Row]:
    if not installed_backends():
        raise RuntimeError("No GPU back end is installed, so there is nothing to measure. See docs/gpu.md.")
    cpu = load_model("anywhere", "cpu")
    for backend in installed_backends():
        for half in (True, False) if backend == "tensorrt" else (False,):
            gpu = load_model("anywhere", backend, half)
            for batch in (1, 32, MAX_BATCH):
                windows = probe_windows(cpu.card, batch)
                cpu_s, gpu_s = seconds_a_call(cpu, windows), seconds_a_call(gpu, windows)
                apart = disagreement(cpu.classify(windows), gpu.classify(windows))
                yield Row(
                    f"A batch of {batch} on {backend}, {'FP16' if half else 'FP32'}",
                    f"The CPU: {cpu_s * 1e6:.0f} µs",
                    f"{cpu_s / gpu_s:.2f}× faster; the answers differ by {apart:.4f}",
                )
