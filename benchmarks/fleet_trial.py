"""A fleet that publishes in real time to a real mosquitto, and what that costs each of its subscribers."""

import contextlib
import functools
import math
import os
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import msgspec

from benchmarks.processes import Command, cpu_seconds, memory_mb, running, wait_until_idle
from benchmarks.recordings import HOP, RATE_HZ, WINDOW, motion, stretch
from benchmarks.traffic import as_frame, as_json, connect, own_broker, packets, topic_of
from harbpd_bridge.chunk import Samples
from tests.rigs.broker import Broker

HOP_S = HOP / RATE_HZ
WARM_UP_S = 4 * HOP_S
"""Until every device has had its first window."""
WEARERS = 100
"""Each is at another place in the recording and in the hop. The devices of one wearer send the same samples."""

Subscriber = Callable[[Broker], Command]


@dataclass(frozen=True)
class Form:
    """How devices send."""

    name: str
    n_samples: int
    encode: Callable[[Samples, float], bytes]
    rate_hz: int = RATE_HZ


JSON = Form("JSON five times a second", 10, as_json)
FRAMES = Form("binary frames once a second", 50, as_frame)
RESAMPLED = Form("binary frames at 52 Hz", 52, functools.partial(as_frame, rate_hz=52), 52)
_FILTER_REACH = 6


@dataclass(frozen=True)
class Outcome:
    """Of one subscriber, after the warm-up."""

    share: float
    """Of one logical CPU."""
    latest_s: float
    """The longest time from a message being due to the event that it completes. Infinite if one is missing."""
    grown_mb: float
    broker_share: float


class _Event(msgspec.Struct, gc=False):
    device: str
    seq: int


def run_trial(subscribers: Sequence[Subscriber], form: Form, n_devices: int, hops: int) -> list[Outcome]:
    """All subscribers take the same messages at the same time. A lone one is held to one logical CPU."""
    *others, reserved = allowed = sorted(os.sched_getaffinity(0))
    is_alone = len(subscribers) == 1 and bool(others)
    with contextlib.ExitStack() as stack:
        stack.callback(os.sched_setaffinity, 0, allowed)
        # A process inherits these.
        os.sched_setaffinity(0, others if is_alone else allowed)
        broker = stack.enter_context(own_broker())
        os.sched_setaffinity(0, [reserved] if is_alone else allowed)
        processes = [stack.enter_context(running(subscriber(broker), subprocess.PIPE)) for subscriber in subscribers]
        os.sched_setaffinity(0, others if is_alone else allowed)
        outputs = [_collect(process) for process in processes]
        broker.wait_for_subscriber(count=len(processes))
        pids = [broker.pid, *(process.pid for process in processes)]
        empty_mb = [memory_mb(pid) for pid in pids]
        load = _Load(form, n_devices, WARM_UP_S + hops * HOP_S)
        with connect(broker) as link:
            load.send(link.sendall, until_s=WARM_UP_S)
            if not is_alone:
                # Rivals for the CPU may lag. None must carry work over into the span that counts.
                load.paused_s = wait_until_idle(pids)
            before = [cpu_seconds(pid) for pid in pids]
            load.send(link.sendall, until_s=math.inf)
            wait_until_idle(pids, 2 * HOP_S if is_alone else 60)
        if any(process.poll() is not None for process in processes):
            raise RuntimeError("A subscriber has ended.")
        shares = [(cpu_seconds(pid) - cpu) / (hops * HOP_S) for pid, cpu in zip(pids, before, strict=True)]
        grown = [memory_mb(pid) - empty for pid, empty in zip(pids, empty_mb, strict=True)]
    return [
        Outcome(share, load.latest_s(output), grown_mb, shares[0])
        for share, output, grown_mb in zip(shares[1:], outputs, grown[1:], strict=True)
    ]


def _collect(process: subprocess.Popen[bytes]) -> list[tuple[float, bytes]]:
    """Its output, piece by piece as it comes, each with its time."""
    pieces = []

    def read() -> None:
        with contextlib.suppress(ValueError):  # The pipe was closed.
            while piece := process.stdout.read(1 << 16):
                pieces.append((time.time(), piece))

    threading.Thread(target=read, daemon=True).start()
    return pieces


class _Load:
    def __init__(self, form: Form, n_devices: int, seconds: float) -> None:
        self._form = form
        self._topics = [[topic_of(n) for n in range(wearer, n_devices, WEARERS)] for wearer in range(WEARERS)]
        self._n_messages = [0] * WEARERS
        self._schedule = []
        for wearer in range(WEARERS):
            while (due_s := self._due_s(wearer, self._n_messages[wearer])) <= seconds:
                self._schedule.append((due_s, wearer, self._n_messages[wearer]))
                self._n_messages[wearer] += 1
        self._schedule.sort(reverse=True)
        self._spacing = len(motion()) // WEARERS
        self._start = round(time.time(), 3)
        self.paused_s = 0.0

    def _due_s(self, wearer: int, message: int) -> float:
        return round(wearer / WEARERS * HOP_S, 3) + (message + 1) * self._form.n_samples / self._form.rate_hz

    def send(self, write: Callable[[bytes], None], until_s: float) -> None:
        size = self._form.n_samples
        while self._schedule and self._schedule[-1][0] < until_s:
            due_s, wearer, message = self._schedule.pop()
            samples = stretch(wearer * self._spacing + message * size, size)
            payload = self._form.encode(samples, self._start + due_s - size / self._form.rate_hz)
            time.sleep(max(self._start + self.paused_s + due_s - time.time(), 0))
            write(packets(self._topics[wearer], payload))

    def latest_s(self, output: list[tuple[float, bytes]]) -> float:
        size, decode = self._form.n_samples, msgspec.json.Decoder(_Event).decode_lines
        latest_s, count, rest = 0.0, 0, b""
        for read_at, piece in output:
            lines, _, rest = (rest + piece).rpartition(b"\n")
            for event in decode(lines):
                count += 1
                due_s = self._due_s(int(event.device) % WEARERS, self._sample_that_ends(event.seq) // size)
                if due_s >= WARM_UP_S:
                    latest_s = max(latest_s, read_at - self._start - self.paused_s - due_s)
        due = [sum(self._sample_that_ends(seq) < n * size for seq in range(n)) for n in self._n_messages]
        return (
            latest_s if count == sum(len(topics) * n for topics, n in zip(self._topics, due, strict=True)) else math.inf
        )

    def _sample_that_ends(self, seq: int) -> int:
        """The one with which a window can be answered."""
        last, rate_hz = WINDOW + seq * HOP - 1, self._form.rate_hz
        return last if rate_hz == RATE_HZ else last * rate_hz // RATE_HZ + _FILTER_REACH
