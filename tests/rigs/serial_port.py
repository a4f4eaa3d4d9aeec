"""A serial port made of a pseudo-terminal behind a symlink.

with SerialPort(tmp_path / "ttyUSB0") as port:
    ...start harbpd-live --source {port.spec}...
    port.wait_until_open()  # Opening a port discards what was sent before.
    port.send(b"time,acc_x,acc_y,acc_z\\n...")
"""

import fcntl
import functools
import os
import select
import struct
import termios
import time
import tty
from pathlib import Path

import numpy as np

from tests.rigs.waiting import wait_until


@functools.cache
def through_uart(data, sent_baud, read_baud):
    """What a receiver at one rate makes of bytes that were sent at another."""
    bits = np.unpackbits(np.frombuffer(data, np.uint8)[:, None], axis=1, bitorder="little")
    line = np.hstack([np.zeros((len(bits), 1), np.uint8), bits, np.ones((len(bits), 1), np.uint8)]).ravel()
    falling_edges = np.flatnonzero(np.diff(line.astype(int), prepend=1) < 0)
    step, free_at, received = sent_baud / read_baud, 0, bytearray()
    for edge in falling_edges:
        if edge >= free_at:
            levels = line.take((edge + (np.arange(8) + 1.5) * step).astype(int), mode="clip")
            received += np.packbits(levels, bitorder="little").tobytes()
            free_at = edge + 9.5 * step
    return bytes(received)


class SerialPort:
    """With a `baud`, what is sent is garbled unless the port was opened at that rate."""

    def __init__(self, path, baud=None):
        self.path = Path(path)
        self.spec = f"serial:{path}"
        self.baud = baud
        self._master = None

    def __enter__(self):
        self.plug()
        return self

    def __exit__(self, *_):
        self.unplug()

    def plug(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        # In packet mode the master hears of the flush with which pyserial ends its opening of a port.
        fcntl.ioctl(self._master, termios.TIOCPKT, struct.pack("i", 1))
        os.set_blocking(self._master, False)
        self._openings = 0
        self._received = b""
        self.path.symlink_to(os.ttyname(self._slave))

    def unplug(self):
        if self._master is not None:
            self.path.unlink()
            os.close(self._master)
            os.close(self._slave)
            self._master = None

    @property
    def openings(self):
        """How often the port has been opened since it was plugged in."""
        self._listen()
        return self._openings

    @property
    def received(self):
        """All that was written to the port."""
        self._listen()
        return self._received

    def wait_until_open(self, openings=1):
        wait_until(lambda: self.openings >= openings)

    def wait_until_read(self):
        """Wait for the reader to take all that was sent, which unplugging would lose."""
        wait_until(lambda: not select.select([self._slave], [], [], 0)[0])

    def send(self, data):
        """Send as fast as the reader takes it."""
        if self.baud and (read_baud := self._read_baud()) != self.baud:
            data = through_uart(data, self.baud, read_baud)
        data, deadline = memoryview(data), time.monotonic() + 120
        while data:
            assert time.monotonic() < deadline, "nobody reads the port"
            if select.select([], [self._master], [], 0.05)[1]:
                data = data[os.write(self._master, data[:4096]) :]

    def _read_baud(self):
        code = termios.tcgetattr(self._slave)[4]
        names = [name for name in dir(termios) if name[0] == "B" and name[1:].isdigit()]
        return next((int(name[1:]) for name in names if getattr(termios, name) == code), 250000)

    def _listen(self):
        while select.select([self._master], [], [], 0)[0]:
            packet = os.read(self._master, 4097)
            self._openings += packet[0] & termios.TIOCPKT_FLUSHREAD
            self._received += packet[1:]
