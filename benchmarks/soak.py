"""24 hours of samples from 20 devices, sped up and with faults at random, through harbpd-live and two real brokers.

The events that each device must give are counted here from the faults, without the code under test.
"""

import random
import signal
import socket
import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterator

import msgspec
import numpy as np

from benchmarks.processes import live, memory_mb, running, wait_until_idle
from benchmarks.recordings import RATE_HZ, count_windows, stretch
from benchmarks.table import Row
from benchmarks.traffic import as_frame, connect, own_broker, packets, topic_of
from harbpd_bridge.net.mqtt_packets import PacketSplitter
from tests.rigs.broker import Broker

N_DEVICES, HOURS = 20, 24
FRAME, FRAMES_A_ROUND = 250, 120
ROUNDS_AN_HOUR = 3600 * RATE_HZ // (FRAME * FRAMES_A_ROUND)
FAULTS = ("lost", "damaged", "repeated", "garbage", "reboot", "hole", "stuck")
FAULT_SHARE = 0.01
OUTAGES_A_BROKER = 3
MAX_GROWTH = 1.05
EVENTS = b"harbpd/+/activity"


class _Event(msgspec.Struct, gc=False):
    device: str
    seq: int


class _Wearer:
    def __init__(self, number: int, faults: Counter[str]) -> None:
        self._topics = [topic_of(number)]
        self._random = random.Random(number)
        self._faults = faults
        self._place = number * 1777
        self._clock = self._unbroken = self._earlier_windows = 0

    @property
    def windows(self) -> int:
        return self._earlier_windows + count_windows(self._unbroken)

    def next_frame(self) -> bytes:
        # A fault needs a minute of steady samples before it, to be what its name says.
        is_faulty = self._random.random() < FAULT_SHARE and self._unbroken > 60 * RATE_HZ
        fault = self._random.choice(FAULTS) if is_faulty else None
        if fault:
            self._faults[fault] += 1
        if fault in ("lost", "damaged", "reboot"):
            self._earlier_windows, self._unbroken = self.windows, 0
        if fault == "reboot":
            self._clock = 0
        skip = 10 if fault == "hole" else 0
        samples = stretch(self._place + skip, FRAME - skip)
        if fault == "stuck":
            samples[:] = samples[0]
        frame = as_frame(samples, (self._clock + skip) / RATE_HZ)
        self._place += FRAME
        self._clock += FRAME
        self._unbroken += 0 if fault in ("lost", "damaged") else FRAME
        payloads = {
            "lost": [],
            "damaged": [frame[:-1] + bytes([frame[-1] ^ 1])],
            "repeated": [frame, frame],
            "garbage": [b"\xff{]", frame],
        }.get(fault, [frame])
        return b"".join(packets(self._topics, payload) for payload in payloads)


class _Ledger:
    """Takes the events from the sink's broker, and insists on each one, in order."""

    def __init__(self, broker: Broker) -> None:
        self.counts = [0] * N_DEVICES
        self._broker = broker
        self._decode = msgspec.json.Decoder(_Event).decode
        self.subscribe()

    def subscribe(self) -> None:
        self.link, self._splitter = connect(self._broker, EVENTS), PacketSplitter()

    def await_counts(self, expected: list[int]) -> None:
        while self.counts != expected:
            if not (data := self.link.recv(1 << 20)):
                raise RuntimeError("The broker hung up.")
            for _, payload in self._splitter.feed(data):
                event = self._decode(payload)
                device = int(event.device)
                if event.seq > self.counts[device] or event.seq >= expected[device]:
                    raise RuntimeError(f"{event} came after {self.counts[device]} of {expected[device]} events.")
                # Delivery is at least once.
                self.counts[device] += event.seq == self.counts[device]


def _restart_source(broker: Broker, link: socket.socket) -> socket.socket:
    link.close()
    broker.stop()
    broker.start()
    broker.wait_for_subscriber()
    return connect(broker)


def _restart_sink(broker: Broker, ledger: _Ledger, process: subprocess.Popen[bytes]) -> None:
    # The ledger must be back before harbpd is: a broker keeps nothing for a subscriber to come.
    process.send_signal(signal.SIGSTOP)
    ledger.link.close()
    broker.start()
    ledger.subscribe()
    process.send_signal(signal.SIGCONT)


def measure() -> Iterator[Row]:
    faults: Counter[str] = Counter()
    wearers = [_Wearer(number, faults) for number in range(N_DEVICES)]
    n_rounds = HOURS * ROUNDS_AN_HOUR
    outages = dict(
        zip(
            random.Random(0).sample(range(1, n_rounds), 2 * OUTAGES_A_BROKER),
            ("source", "sink") * OUTAGES_A_BROKER,
            strict=True,
        )
    )
    memory = []

    def next_round() -> tuple[bytes, list[int]]:
        data = b"".join(wearer.next_frame() for _ in range(FRAMES_A_ROUND) for wearer in wearers)
        return data, [wearer.windows for wearer in wearers]

    with (
        own_broker() as source,
        own_broker() as sink,
        tempfile.TemporaryFile() as log,
        running(live(source.url, "--sink", sink.url), stderr=log) as process,
    ):
        source.wait_for_subscriber()
        link, ledger, coming = connect(source), _Ledger(sink), next_round()
        for number in range(n_rounds):
            (data, expected), outage = coming, outages.get(number)
            if outage == "source":
                link = _restart_source(source, link)
            elif outage == "sink":
                sink.stop()
            link.sendall(data)
            if number + 1 < n_rounds:
                coming = next_round()
            if outage == "sink":
                wait_until_idle([process.pid])
                _restart_sink(sink, ledger, process)
            ledger.await_counts(expected)
            memory.append(memory_mb(process.pid))
        link.close()
        ledger.link.close()
        process.terminate()
        code = process.wait(60)
        log.seek(0)
        told = log.read().decode()
    n_events = sum(ledger.counts)
    summary = (
        f"{n_events:,} windows",
        f"Skipped {faults['damaged']:,}: bad checksum",
        f"Skipped {faults['garbage']:,}: message",
    )
    if code or not all(line in told for line in summary):
        raise RuntimeError(f"harbpd-live ended with {code}, and should have said {summary}:\n{told[-2000:]}")
    early, late = (float(np.median(quarter)) for quarter in np.array_split(memory, 4)[::3])
    if late > MAX_GROWTH * early:
        raise RuntimeError(f"The memory grew from {early:.0f} MB to {late:.0f} MB.")
    yield Row(
        f"Soak: {HOURS} hours from {N_DEVICES} devices, with faults at random",
        f"The first quarter: {early:.0f} MB",
        f"The last quarter: {late:.0f} MB. All {n_events:,} events came, in order, "
        f"through {faults.total():,} faults and {len(outages)} broker restarts",
    )
