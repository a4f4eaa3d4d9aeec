"""An hour of a thigh's recording, in memory: harbpd against Acti-Motus, which `make bench` installs."""

import logging
import time
from collections.abc import Iterator

import pandas as pd
from actimotus import Activities, Features

import harbpd
from benchmarks.doc_tables import DATA
from benchmarks.table import Row

ROUNDS, N_SAMPLES = 5, 3600 * 50


def _an_hour() -> pd.DataFrame:
    """HAR70+'s first recordings end to end, in g."""
    files = sorted((DATA / "har70plus").rglob("*.csv"))[:6]
    table = pd.concat([pd.read_csv(file, usecols=["thigh_x", "thigh_y", "thigh_z"]) for file in files])[:N_SAMPLES]
    times = pd.date_range("2021-03-24 10:00", periods=N_SAMPLES, freq="20ms", tz="UTC", name="datetime")
    # Acti-Motus needs x to point up the thigh.
    return (table * [-1, -1, 1]).set_axis(["acc_x", "acc_y", "acc_z"], axis=1).set_axis(times).astype("float32")


def measure() -> Iterator[Row]:
    table = _an_hour()
    logging.getLogger("actimotus").setLevel(logging.ERROR)
    rivals = (lambda: Activities().compute(Features().compute(table)), lambda: harbpd.recognize(table))
    seconds = [[], []]
    for _ in range(ROUNDS):
        for run, taken in zip(rivals, seconds, strict=True):
            started = time.process_time()
            run()
            taken.append(time.process_time() - started)
    theirs, ours = map(min, seconds)
    yield Row(
        "An hour of HAR70+'s thigh, in memory",
        f"Acti-Motus: {theirs:.2f} s",
        f"{ours:.2f} s: {theirs / ours:.1f}× as fast",
    )
