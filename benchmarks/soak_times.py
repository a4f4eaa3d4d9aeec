"""Devices in real time that go out of range, catch up and send twice, while harbpd is killed and its clock is set.

Each second that was sent must be in exactly one event, at its true time, or in a gap that harbpd reported.
"""

import json
import math
import random
import re
import signal
import struct
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.processes import python
from benchmarks.recordings import HOP, RATE_HZ, WINDOW
from benchmarks.table import Row
from benchmarks.traffic import as_frame, own_broker
from tests.rigs.service import activity

N_DEVICES, SECONDS = 20, 300
RESTARTS = {70: signal.SIGKILL, 140: signal.SIGTERM, 240: signal.SIGKILL}
DOWN_S = 6
CLOCK_STEPS = {105: 3 * 3600, 200: 3600}
"""From each second on, harbpd's clock is so much later than before. It ends up right."""
FOLLOWS_CLOCK_S = 3
FAULTS = ("lost", "backlog first", "backlog between", "sent again", "reboot")
FAULT_SHARE, FAULT_S = 0.03, 20
BOUT_S = 11
"""Wearers walk and sit by turns, so that an event at a wrong time shows."""
MOVING_MG = 50
TOLERANCE_S = 0.6
_HOP_S, _WINDOW_S = HOP / RATE_HZ, WINDOW / RATE_HZ
_GAP = re.compile(r"'(\d+)': a gap of \S+ s, from t=([\d.]+) to t=([\d.]+)\.")
_WITH_OUR_CLOCK = """
import mmap, sys, time
with open(sys.argv.pop(1), "rb") as file:
    offset, true_time = memoryview(mmap.mmap(file.fileno(), 8, access=mmap.ACCESS_READ)).cast("d"), time.time
time.time = lambda: true_time() + offset[0]
from harbpd.live_command import main
main()
"""


class _Wearer:
    """Even ones stamp with Unix time, and odd ones with their uptime."""

    def __init__(self, number: int, start: float, faults: Counter[str]) -> None:
        self.name, self._number, self._faults = str(number), number, faults
        self._random = random.Random(number)
        self._zero = 1000.0 if number % 2 else start
        self._motion = {True: activity("walking", SECONDS), False: activity("sitting", SECONDS)}
        self.sent: set[int] = set()
        self._fault, self._calm_from, self._back_at = "", FAULT_S, 0
        self._backlog: list[int] = []

    def walks(self, second: float) -> bool:
        return (second + self._number) // BOUT_S % 2 == 0

    def messages(self, second: int) -> list[tuple[str, bytes]]:
        """What it sends once this second has passed."""
        due = self._due(second)
        self.sent.update(due)
        rows = {each: self._motion[self.walks(each)][each * RATE_HZ : (each + 1) * RATE_HZ] for each in due}
        return [(f"harbpd/{self.name}/imu", as_frame(rows[each], self._zero + each)) for each in due]

    def _due(self, second: int) -> list[int]:
        if self._calm_from <= second < SECONDS - 3 * FAULT_S and self._random.random() < FAULT_SHARE:
            self._fault, self._calm_from = self._random.choice(FAULTS), second + 2 * FAULT_S + 5
            self._faults[self._fault] += 1
            if self._fault == "sent again":
                return [*range(second - FAULT_S, second + 1)]
            self._back_at = second + (4 if self._fault == "reboot" else FAULT_S)
            if self._fault == "reboot" and self._number % 2:
                self._zero = -self._back_at
        if second < self._back_at:
            self._backlog += [second] * self._fault.startswith("backlog")
            return []
        count = len(self._backlog) if self._fault == "backlog first" else 3
        old, self._backlog = self._backlog[:count], self._backlog[count:]
        return [*old, second] if self._fault == "backlog first" else [second, *old]


def _clock_offset(second: float) -> float:
    return -sum(step for at, step in CLOCK_STEPS.items() if second < at)


def _true_second(stamp: float, start: float) -> tuple[float, float]:
    """The second of the run that a time stands for, and by how much harbpd's clock was off when it gave that time."""
    offset = min({_clock_offset(at) for at in (0, *CLOCK_STEPS)}, key=lambda each: abs(stamp - start - each))
    return stamp - start - offset, offset


def _problems(wearer: _Wearer, events: list[dict], gaps: list[tuple[float, float]], start: float) -> Iterator[str]:
    ends = []
    for event in events:
        end, offset = _true_second(event["t_end"], start)
        ends.append(end)
        inside = range(math.floor(end - _WINDOW_S + TOLERANCE_S), math.ceil(end - TOLERANCE_S))
        around = {wearer.walks(each) for each in np.arange(end - _WINDOW_S - TOLERANCE_S, end + TOLERANCE_S, 0.1)}
        if not wearer.sent.issuperset(inside) or around == {event["enmo_mg"] < MOVING_MG}:
            yield f"the event at {end:.1f} s is at a wrong time"
        if offset < _clock_offset(end - FOLLOWS_CLOCK_S):
            yield f"the event at {end:.1f} s is on the old clock"
    ends.sort()
    yield from (
        f"{end:.1f} s is in two hops"
        for end, step in zip(ends, np.diff(ends), strict=False)
        if step < _HOP_S - TOLERANCE_S
    )
    spans = [*((end - _WINDOW_S, end) for end in ends), *gaps, (SECONDS - _HOP_S, SECONDS)]
    for second in sorted(wearer.sent):
        if not any(first - 0.3 <= second + 0.5 <= last + 0.3 for first, last in spans):
            yield f"second {second} is in no event and no gap"


def _run(folder: Path, faults: Counter[str]) -> tuple[list[_Wearer], float]:
    with own_broker() as broker, (folder / "clock").open("wb", 0) as clock, (folder / "log").open("ab") as log:
        command = python(_WITH_OUR_CLOCK, clock.name, "--source", broker.url, "--sink", folder / "events.jsonl")
        clock.write(struct.pack("d", _clock_offset(0)))
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=log)
        try:
            broker.wait_for_subscriber()
            start = math.ceil(time.time()) + 2
            wearers = [_Wearer(number, start, faults) for number in range(N_DEVICES)]
            for second in range(SECONDS):
                messages = [message for wearer in wearers for message in wearer.messages(second)]
                time.sleep(max(start + second + 1 - time.time(), 0))
                clock.seek(0)
                clock.write(struct.pack("d", _clock_offset(second)))
                broker.publish_all(messages)
                if second in RESTARTS:
                    process.send_signal(RESTARTS[second])
                elif second - DOWN_S in RESTARTS:
                    process.wait(20)
                    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=log)
            time.sleep(1)
            process.terminate()
            process.wait(20)
        finally:
            process.kill()
    return wearers, start


def measure() -> Iterator[Row]:
    faults: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as name:
        wearers, start = _run(folder := Path(name), faults)
        events = [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]
        gaps = _GAP.findall((folder / "log").read_text())
    problems = []
    for wearer in wearers:
        own = [tuple(_true_second(float(t), start)[0] for t in gap[1:]) for gap in gaps if gap[0] == wearer.name]
        found = _problems(wearer, [each for each in events if each["device"] == wearer.name], own, start)
        problems += [f"Device {wearer.name}: {problem}" for problem in found]
    if problems:
        raise RuntimeError("\n".join(problems))
    yield Row(
        f"Soak in real time: {faults.total()} backlogs, resends, losses and reboots, "
        f"{len(RESTARTS)} restarts and {len(CLOCK_STEPS)} clock steps",
        f"{sum(len(wearer.sent) for wearer in wearers):,} seconds sent",
        f"Each is in one of {len(events):,} events at its true time, or in one of {len(gaps)} reported gaps",
    )
