"""How long the dashboard takes to read one device's day from a fleet's history."""

import contextlib
import tempfile
import time
from collections.abc import Iterator
from datetime import date
from pathlib import Path

from benchmarks.table import Row
from harbpd.dashboard.periods import Request, describe
from harbpd.history.bouts import Bout
from harbpd.history.store import Store

DAY_S, PIECES_A_DAY = 86_400, 288
ACTIVITIES = ("sitting", "standing", "walking")


def _seconds_for_a_day(n_devices: int, n_days: int) -> float:
    now, piece_s = time.time(), DAY_S / PIECES_A_DAY
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "history.sqlite"
        with contextlib.closing(Store(path)) as store:
            # A day of each device in turn, so that one device's rows lie scattered as they do in use.
            for day in range(-n_days, 0):
                starts = [now + day * DAY_S + number * piece_s for number in range(PIECES_A_DAY)]
                store.put(
                    Bout(f"room-{device}", ACTIVITIES[number % 3], start, start + piece_s)
                    for device in range(n_devices)
                    for number, start in enumerate(starts)
                )
        with contextlib.closing(Store(path)) as store:
            started = time.perf_counter()
            describe(store, Request(f"room-{n_devices // 2}", DAY_S, date.fromtimestamp(now - DAY_S)), now, "")
            return time.perf_counter() - started


def measure() -> Iterator[Row]:
    alone, fleet = _seconds_for_a_day(1, 2), _seconds_for_a_day(1000, 30)
    yield Row(
        "Opening a day, from a month of 1,000 devices",
        f"From two days of one device: {1000 * alone:.0f} ms",
        f"{1000 * fleet:.0f} ms",
    )
