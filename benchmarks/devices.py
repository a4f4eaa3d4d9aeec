"""The share of one core that harbpd-live takes for one serial or BLE device, beside a script that only receives.

Run from the project's folder, on Linux: python -m benchmarks.devices [SECONDS]
The devices are simulated, on a pseudo-terminal and behind the stand-in BlueZ. The cost of BlueZ is not counted.
"""

import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from harbpd_bridge.codecs.frame import decode_frame, encode_frame
from tests.rigs.bluez import BlueZ
from tests.rigs.peripherals import NordicUart
from tests.rigs.running_source import motion
from tests.rigs.serial_port import SerialPort
from tests.rigs.shared import as_text

RATE_HZ = 100
WARM_UP_S = 6
LIVE = [str(Path(sys.executable).with_name("harbpd-live")), "--model", "waist", "--source"]
RECEIVE_SERIAL = """
import serial, sys
port = serial.Serial(sys.argv[1].removeprefix("serial:"))
while True:
    port.read(port.in_waiting or 1)
"""
RECEIVE_BLE = f"""
import asyncio, bleak
async def main():
    async with bleak.BleakClient(await bleak.BleakScanner.find_device_by_name("feather")) as client:
        await client.start_notify("{NordicUart.data}", lambda *_: None)
        await asyncio.Event().wait()
asyncio.run(main())
"""

Send = Callable[[bytes], None]
Device = tuple[str, Callable[[], None], Send]
"""Its source, a wait for its reader, and its way to send."""


@contextlib.contextmanager
def serial_device() -> Iterator[Device]:
    with tempfile.TemporaryDirectory() as folder, SerialPort(Path(folder) / "ttyUSB0") as port:
        yield port.spec, port.wait_until_open, port.send


@contextlib.contextmanager
def ble_device() -> Iterator[Device]:
    with BlueZ() as bluez:
        board = bluez.add(NordicUart())
        yield "ble", board.wait_until_streaming, board.send


def cpu_seconds(pid: int) -> float:
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def play(send: Send, messages: Sequence[bytes], seconds: float) -> None:
    start = time.monotonic()
    for number, message in enumerate(messages, 1):
        time.sleep(max(0, start + seconds * number / len(messages) - time.monotonic()))
        send(message)


def share_of_a_core(device: Device, command: list[str], messages: list[bytes], seconds: int) -> float:
    spec, wait_for_reader, send = device
    warm_up = len(messages) * WARM_UP_S // (WARM_UP_S + seconds)
    with subprocess.Popen([*command, spec], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as reader:
        try:
            wait_for_reader()
            play(send, messages[:warm_up] or [b""], WARM_UP_S)
            before = cpu_seconds(reader.pid)
            play(send, messages[warm_up:] or [b""], seconds)
            assert reader.poll() is None, "the reader has ended"
            return (cpu_seconds(reader.pid) - before) / seconds
        finally:
            reader.terminate()


def main(seconds: int = 10) -> None:
    samples = motion((WARM_UP_S + seconds) * RATE_HZ) / 5 + np.array([9.8, 0, 0, 0, 0, 0], np.float32)
    header, *lines = as_text(samples.round(2), RATE_HZ).encode().splitlines(keepends=True)
    loads = {
        "idle": [],
        "a line a sample": [header + lines[0], *lines[1:]],
        "frames of 20": [
            encode_frame(samples[i : i + 20], i / RATE_HZ, RATE_HZ, i // 20) for i in range(0, len(samples), 20)
        ],
    }
    print(f"{'link':8}{f'load at {RATE_HZ} Hz':18}{'harbpd-live':>12}{'only receiving':>16}")
    for link, rig, script in (("serial", serial_device, RECEIVE_SERIAL), ("BLE", ble_device, RECEIVE_BLE)):
        for load, messages in loads.items():
            shares = []
            for command in (LIVE, [sys.executable, "-c", script]):
                # A mute BLE device is reconnected once a minute, which belongs in the figure.
                span_s = 70 if command is LIVE and rig is ble_device and not messages else seconds
                with rig() as device:
                    shares.append(share_of_a_core(device, command, messages, span_s))
            print(f"{link:8}{load:18}{shares[0]:12.2%}{shares[1]:16.2%}", flush=True)

    frame, start = encode_frame(samples[:50], 0, 50), time.process_time()
    for _ in range(10_000):
        decode_frame(frame, "device")
    print(f"Decoding 10,000 frames of 50 samples a second takes {time.process_time() - start:.1%} of a core.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
