"""From the publishing of a lone device's last sample to its event on standard output, with the broker in between."""

import subprocess
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.processes import live, running
from benchmarks.recordings import HOP, RATE_HZ, WINDOW, stretch
from benchmarks.table import Row
from benchmarks.traffic import as_json, connect, own_broker, packets, topic_of
from harbpd.model.loading import load_model

N_WINDOWS = 600
LAST_MESSAGE = 10
PAUSE_S = 0.004
"""Long enough for every thread to go to sleep."""


def measure() -> Iterator[Row]:
    model = load_model("anywhere", "cpu")
    ours, bare = [], []
    # Uptime stamps at this pace would be taken for an upload, and wait for its end.
    origin = time.time() - (N_WINDOWS + 2) * HOP / RATE_HZ

    def message(start: int, end: int) -> bytes:
        return packets([topic_of(0)], as_json(stretch(start, end - start), origin + start / RATE_HZ))

    with own_broker() as broker, running(live(broker.url), subprocess.PIPE) as process:
        broker.wait_for_subscriber()
        with connect(broker) as link:
            link.sendall(message(0, WINDOW - HOP))
            for end in range(WINDOW, WINDOW + N_WINDOWS * HOP, HOP):
                link.sendall(message(end - HOP, end - LAST_MESSAGE))
                last, window = message(end - LAST_MESSAGE, end), stretch(end - WINDOW, WINDOW).T[None, :3].copy()
                time.sleep(PAUSE_S)
                started = time.perf_counter()
                link.sendall(last)
                if process.stdout.read(4096).count(b"\n") != 1:
                    raise RuntimeError("A window did not give one event.")
                ours.append(time.perf_counter() - started)
                time.sleep(PAUSE_S)
                started = time.perf_counter()
                model.classify(window)
                bare.append(time.perf_counter() - started)
    (median_ms, ours_ms), bare_ms = np.percentile(ours, [50, 99]) * 1000, np.percentile(bare, 99) * 1000
    yield Row(
        "Last sample in to event out, one device, 99th percentile",
        f"The bare model call: {bare_ms:.2f} ms",
        f"{ours_ms:.2f} ms: {ours_ms - bare_ms:.2f} ms more; the median is {median_ms:.2f} ms",
    )
