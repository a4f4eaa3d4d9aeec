"""The share of a core that one device takes, idle and at 100 Hz.

The devices are simulated: on a pseudo-terminal, behind the stand-in BlueZ and on a broker. Those two are not counted.
"""

import contextlib
import multiprocessing
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.processes import cpu_seconds, live, running
from benchmarks.recordings import HEADER, as_cells
from benchmarks.table import Row
from benchmarks.traffic import connect, own_broker, packets, topic_of
from tests.rigs.bluez import BlueZ
from tests.rigs.peripherals import NordicUart
from tests.rigs.serial_port import SerialPort

RATE_HZ = 100
WARM_UP_S = 6
BUSY_S = 30
IDLE_S = 62
"""A mute BLE device is reconnected once a minute, which belongs in the figure."""

Send = Callable[[bytes], None]
Device = tuple[str, Callable[[], None], Send]
"""Its source, a wait for its reader, and its way to send."""


@contextlib.contextmanager
def _serial() -> Iterator[Device]:
    with tempfile.TemporaryDirectory() as folder, SerialPort(Path(folder) / "ttyUSB0") as port:
        yield port.spec, port.wait_until_open, port.send


@contextlib.contextmanager
def _ble() -> Iterator[Device]:
    with BlueZ() as bluez:
        board = bluez.add(NordicUart())
        yield "ble", board.wait_until_streaming, board.send


@contextlib.contextmanager
def _mqtt() -> Iterator[Device]:
    with own_broker() as broker, connect(broker) as link:
        yield broker.url, broker.wait_for_subscriber, lambda payload: link.sendall(packets([topic_of(0)], payload))


LINKS = {"serial": _serial, "BLE": _ble, "MQTT": _mqtt}


def _messages(link: str) -> list[bytes]:
    """A line of text a sample or, on a broker, JSON five times a second."""
    cells = as_cells((WARM_UP_S + BUSY_S) * RATE_HZ, RATE_HZ, "{:.2f}")
    if link == "MQTT":
        batch = '{{"t":{},"rate":100,"samples":[[{}]]}}'
        return [batch.format(n / RATE_HZ, "],[".join(cells[n : n + 20])).encode() for n in range(0, len(cells), 20)]
    return [f"{HEADER * (n == 0)}{n / RATE_HZ:.2f},{row}\n".encode() for n, row in enumerate(cells)]


def _play(send: Send, messages: Sequence[bytes], seconds: float) -> None:
    start = time.monotonic()
    for number, message in enumerate(messages, 1):
        time.sleep(max(0, start + seconds * number / len(messages) - time.monotonic()))
        send(message)
    time.sleep(max(0, start + seconds - time.monotonic()))


def _share_of_a_core(link: str, messages: list[bytes]) -> float:
    seconds = BUSY_S if messages else IDLE_S
    warm_up = len(messages) * WARM_UP_S // (WARM_UP_S + seconds)
    with (
        LINKS[link]() as (spec, wait_for_reader, send),
        tempfile.TemporaryFile() as events,
        running(live(spec), events.fileno()) as reader,
    ):
        wait_for_reader()
        _play(send, messages[:warm_up], WARM_UP_S)
        before = cpu_seconds(reader.pid)
        _play(send, messages[warm_up:], seconds)
        if reader.poll() is not None or (messages and not events.tell()):
            raise RuntimeError(f"harbpd-live has ended, or gave no event, on {link}.")
        return (cpu_seconds(reader.pid) - before) / seconds


def measure() -> Iterator[Row]:
    # A process each, since a stand-in BlueZ needs an environment of its own.
    with ProcessPoolExecutor(2 * len(LINKS), multiprocessing.get_context("spawn")) as pool:
        loads = ([[]] * len(LINKS), map(_messages, LINKS))
        results = [pool.map(_share_of_a_core, LINKS, messages) for messages in loads]
        idle, busy = (dict(zip(LINKS, shares, strict=True)) for shares in results)
    for what, shares in (("One idle connection", idle), (f"One device at {RATE_HZ} Hz", busy)):
        measured = ", ".join(f"{link} {share:.2%}" for link, share in shares.items())
        yield Row(what, "One core", measured)
