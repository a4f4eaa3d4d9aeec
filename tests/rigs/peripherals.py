"""Simulated BLE devices for the stand-in BlueZ, written from the vendors' protocols and not from our drivers.

Each streams only once it has been started as the real one must be. `play` takes samples [n, 6] in SI units.
"""

import struct

import numpy as np

from tests.rigs.shared import as_text
from tests.rigs.waiting import wait_until

G = 9.80665


def int16(values):
    return np.rint(values).astype("<i2")


def in_g_and_degrees(samples):
    return np.hstack([samples[:, :3] / G, np.degrees(samples[:, 3:])])


def cut(data, size):
    return [data[start : start + size] for start in range(0, len(data), size)]


class Peripheral:
    default_name = ""
    rate_hz = 50
    n_channels = 6
    resolution = 0.01  # In m/s², or better.
    services = advertised = companies = ()
    data = None

    def __init__(self, name=None):
        self.name = self.default_name if name is None else name
        self.services = dict(self.services)
        self.rssi = -60
        self.in_range = True
        self.wants_pairing = False
        self.failing_connects = 0
        self.connected = False
        self.connections = 0
        self.subscribed = set()
        self.values = {}
        self.written = []
        self.sent = 0

    @property
    def started(self):
        """Whether the sensor is running, and draining its battery."""
        return self.data in self.subscribed

    def on_write(self, uuid, data):
        self.values[uuid] = data

    def on_disconnect(self):
        self.connected = False
        self.subscribed.clear()

    def wait_until_streaming(self, connection=1):
        wait_until(lambda: self.connections >= connection and self.started and self.data in self.subscribed)

    def play(self, samples):
        """Send samples that follow the last ones, as fast as the bus takes them."""
        self.bluez.notify(self, self.data, self.packets(samples[:, : self.n_channels]))
        self.sent += len(samples)


class NordicUart(Peripheral):
    default_name = "feather"
    advertised = ("6e400001-b5a3-f393-e0a9-e50e24dcca9e",)
    data = "6e400003-b5a3-f393-e0a9-e50e24dcca9e"
    services = ((advertised[0], {data: "notify", "6e400002-b5a3-f393-e0a9-e50e24dcca9e": "write-without-response"}),)

    def send(self, data, size=244):
        """Send any bytes, in notifications of `size`."""
        self.bluez.notify(self, self.data, cut(data, size))

    def packets(self, samples):
        header, *rows = as_text(np.vstack([np.zeros((self.sent, 6)), samples])).splitlines(keepends=True)
        return cut("".join(["\n", *rows[self.sent :]] if self.sent else [header, *rows]).encode(), 20)


class Bangle(NordicUart):
    default_name = "Bangle.js 1a2b"
    n_channels = 3
    resolution = 0.1
    started = False
    typed = b""

    def on_write(self, uuid, data):
        assert len(data) <= 20
        *lines, self.typed = (self.typed + data).split(b"\n")
        for line in lines:
            if b"reset()" in line or b"load()" in line:
                self.started = False
                banner = b"\r\n ____                 _ \r\n|  __|___ ___ ___ _ _|_|___ ___ \r\n 2v25 (c) 2024\r\n\r\n>"
                self.bluez.reply(self, self.data, cut(banner, 20))
            elif line.startswith(b"\x03\x10") and b'Bangle.on("accel"' in line and b"setPollInterval(20)" in line:
                self.started = True

    def packets(self, samples):
        prompt = "\r\x1b[J\r\n"
        lines = "".join(f"A,{x:g},{y:g},{z:g}\r\n" for x, y, z in int16(samples / G * 100))
        return cut((prompt + lines).encode(), 20)


class WitMotion(Peripheral):
    default_name = "WT901BLE68"
    data = "0000ffe4-0000-1000-8000-00805f9a34fb"
    services = (
        ("0000ffe5-0000-1000-8000-00805f9a34fb", {data: "notify", "0000ffe9-0000-1000-8000-00805f9a34fb": "write"}),
    )

    @property
    def started(self):
        return super().started and self.written[-2:] == [bytes.fromhex("ffaa6988b5"), bytes.fromhex("ffaa030800")]

    def packets(self, samples):
        counts = int16(in_g_and_degrees(samples) / ([16] * 3 + [2000] * 3) * 32768)
        return [b"\x55\x61" + row.tobytes() + bytes(6) for row in counts]


def wit_serial(samples):
    """The same sensor's checksummed frames: acceleration, rotation and angles for each sample."""
    frames = []
    for packet in WitMotion().packets(samples):
        frames += [b"\x55\x51" + packet[2:8], b"\x55\x52" + packet[8:14], b"\x55\x53" + packet[14:]]
    return b"".join(frame + b"\0\0" + bytes([sum(frame) % 256]) for frame in frames)


class Thingy(Peripheral):
    default_name = "Renamed"
    advertised = ("ef680100-9b35-4933-9b10-52ffa9740042",)
    data, configuration = "ef680406-9b35-4933-9b10-52ffa9740042", "ef680401-9b35-4933-9b10-52ffa9740042"
    services = (("ef680400-9b35-4933-9b10-52ffa9740042", {data: "notify", configuration: "read write"}),)

    def __init__(self, name=None):
        super().__init__(name)
        self.values[self.configuration] = bytes.fromhex("e803f401f4010a0001")

    @property
    def started(self):
        return self.values[self.configuration] == bytes.fromhex("e803f401f401320001")

    def packets(self, samples):
        return [row.tobytes() + bytes(6) for row in int16(in_g_and_degrees(samples) * ([1024] * 3 + [32] * 3))]


class Microbit(Peripheral):
    default_name = "BBC micro:bit [tavop]"
    n_channels = 3
    rate_hz = 40
    data, period = "e95dca4b-251d-470a-a062-fa1922dfa9a8", "e95dfb24-251d-470a-a062-fa1922dfa9a8"
    services = (*NordicUart.services, ("e95d0753-251d-470a-a062-fa1922dfa9a8", {data: "notify", period: "read write"}))

    def on_write(self, uuid, data):
        # This one's sensor cannot do the 20 ms that is asked for.
        self.values[uuid] = struct.pack("<H", max(25, *struct.unpack("<H", data)))

    def packets(self, samples):
        return [row.tobytes() for row in int16(samples / G * 1000)]


class MovellaDot(Peripheral):
    default_name = "left shin"
    companies = (0x0886,)
    rate_hz = 4
    started = False
    data, control = "15172003-4947-11e9-8646-d663bd873d93", "15172001-4947-11e9-8646-d663bd873d93"
    services = (
        ("15171000-4947-11e9-8646-d663bd873d93", {"15171002-4947-11e9-8646-d663bd873d93": "read write"}),
        ("15172000-4947-11e9-8646-d663bd873d93", {data: "notify", control: "read write"}),
    )

    def on_write(self, uuid, data):
        if uuid == self.control:
            self.started = data == b"\x01\x01\x15"
        elif len(data) == 32 and data[0] == 0x10:
            (self.rate_hz,) = struct.unpack_from("<H", data, 24)

    def packets(self, samples):
        # The clock wraps a second in.
        stamps = [(round(i / self.rate_hz * 1e6) - 10**6) % 2**32 for i in range(self.sent, self.sent + len(samples))]
        rows = zip(stamps, samples, strict=True)
        return [struct.pack("<I6f12x", stamp, *row[:3], *np.degrees(row[3:])) for stamp, row in rows]


class Movesense(Peripheral):
    default_name = "Movesense 2034300001"
    rate_hz = 52
    per_frame = 8
    data = "34800002-7185-4d5d-b431-630e7050e8f0"
    services = (
        ("34802252-7185-4d5d-b431-630e7050e8f0", {data: "notify", "34800001-7185-4d5d-b431-630e7050e8f0": "write"}),
    )
    path = b"/Meas/IMU6/52"
    reference = None

    @property
    def started(self):
        return self.reference is not None

    def on_write(self, uuid, data):
        if data[0] == 1:
            self.reference = data[1] if data[2:] == self.path else self.reference
            status = 200 if data[2:] == self.path else 404
            self.bluez.reply(self, self.data, [struct.pack("<BBH", 1, data[1], status)])
        elif data == bytes([2, self.reference or 0]):
            self.reference = None

    def packets(self, samples):
        packets = []
        for start in range(0, len(samples), self.per_frame):
            rows = samples[start : start + self.per_frame]
            stamp = (round((self.sent + start) / self.rate_hz * 1000) - 1000) % 2**32
            frame = struct.pack("<I", stamp) + rows[:, :3].astype("<f4").tobytes()
            frame += np.degrees(rows[:, 3:]).astype("<f4").tobytes()
            packets += [bytes([kind, self.reference]) + part for kind, part in enumerate(cut(frame, 148), 2)]
        return packets


class MovesenseWithoutGyro(Movesense):
    n_channels = 3
    per_frame = 16
    path = b"/Meas/Acc/52"


class PolarH10(Peripheral):
    default_name = "Polar H10 A1B2C3D4"
    n_channels = 3
    control, data = "fb005c81-02e7-f387-1cad-8acd2d8df0c8", "fb005c82-02e7-f387-1cad-8acd2d8df0c8"
    services = (("fb005c80-02e7-f387-1cad-8acd2d8df0c8", {control: "read write indicate", data: "notify"}),)
    features = 0x05
    # For each sensor: the parts of the settings on offer, the start that is expected, and the reply to it.
    sensors = ((2, ["0004190032006400c800 01011000 0203020004000800"], "00013200 01011000 02010800", "01"),)

    def __init__(self, name=None):
        super().__init__(name)
        self.values[self.control] = bytes([0x0F, self.features, 0])
        self.running = set()
        self.charging = False
        self.answered = 0  # The last connection in which all sensors were started.

    @property
    def started(self):
        return len(self.running) == len(self.sensors)

    def wait_until_streaming(self, connection=1):
        wait_until(lambda: self.answered >= connection)

    def on_write(self, uuid, data):
        opcode, sensor = data[:2]
        _, offers, start, started = next(entry for entry in self.sensors if entry[0] == sensor)
        status, parts = 0, [""]
        if opcode == 1:
            parts = offers
        elif opcode == 3:
            self.running.discard(sensor)
        elif self.charging or sensor in self.running or data[2:] != bytes.fromhex(start):
            status = 13 if self.charging else 6 if sensor in self.running else 5
        else:
            self.running.add(sensor)
            parts = [started]
            self.answered = self.connections if sensor == self.sensors[-1][0] else self.answered
        header = bytes([0xF0, opcode, sensor, status])
        replies = [header + bytes([part is not parts[-1]]) + bytes.fromhex(part) for part in parts]
        self.bluez.reply(self, self.control, replies)

    def frames(self, sensor, kind, counts, per_frame, encode):
        """(the last sample's time, the frame) for each frame."""
        for start in range(0, len(counts), per_frame):
            rows = counts[start : start + per_frame]
            last_ns = 599_618_164 * 10**9 + round((self.sent + start + len(rows) - 1) / self.rate_hz * 1e9)
            yield last_ns, struct.pack("<BQB", sensor, last_ns, kind) + encode(rows)

    def packets(self, samples):
        return [frame for _, frame in self.frames(2, 0x01, int16(samples / G * 1000), 36, np.ndarray.tobytes)]


def polar_deltas(rows, per_block=10):
    data = rows[0].tobytes()
    for block in cut(np.diff(rows.astype(int), axis=0), per_block):
        width = int(np.abs(block).max()).bit_length() + 1
        packed = sum((int(step) % (1 << width)) << (i * width) for i, step in enumerate(block.flat))
        data += bytes([width, len(block)]) + packed.to_bytes((block.size * width + 7) // 8, "little")
    return data


class PolarVeritySense(PolarH10):
    default_name = "Polar Sense B5C6D7E8"
    n_channels = 6
    rate_hz = 52
    features = 0x6E
    per_frame = (41, 29)
    sensors = (
        (2, ["00013400 01011000", "02010800 040103"], "00013400 01011000 02010800 040103", "0501 40da7f39"),
        (5, ["00013400 01011000 0201d007 040103"], "00013400 01011000 0201d007 040103", "0501 295c8f3d"),
    )

    def packets(self, samples):
        counts = int16(in_g_and_degrees(samples) / ([0.000244] * 3 + [0.07] * 3))
        acc = self.frames(2, 0x80, counts[:, :3], self.per_frame[0], polar_deltas)
        gyro = self.frames(5, 0x80, counts[:, 3:], self.per_frame[1], polar_deltas)
        return [frame for _, frame in sorted([*acc, *gyro])]
