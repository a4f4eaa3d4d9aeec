"""Pushes as the Sensor Logger app makes them."""

import numpy as np

START_NS = 1_700_000_000_000_000_000
PERIOD_NS = 20_000_000


def readings(name, rows, first=0, **extra):
    return [
        {"name": name, "time": START_NS + PERIOD_NS * index, "values": {"z": z, "y": y, "x": x}, **extra}
        for index, (x, y, z) in enumerate(np.asarray(rows).tolist(), first)
    ]


def push(payload, message_id=0, session="s1", device="phone-1"):
    return {"messageId": message_id, "sessionId": session, "deviceId": device, "payload": payload}


def pushes(samples, platform):
    """One a second, from samples [n, 6] at 50 Hz in our units and signs."""
    sign, extra = (-1, {}) if platform == "ios" else (1, {"accuracy": 3})
    for number, first in enumerate(range(0, len(samples), 50)):
        acc, gyro = np.hsplit(samples[first : first + 50].astype(float), 2)
        gravity = np.tile(acc.mean(axis=0) / np.linalg.norm(acc.mean(axis=0)) * 9.80665, (len(acc), 1))
        sensors = {"accelerometer": sign * (acc - gravity), "gravity": sign * gravity, "gyroscope": gyro}
        payload = [reading for name, rows in sensors.items() for reading in readings(name, rows, first, **extra)]
        payload.append({"name": "location", "time": START_NS, "values": {"latitude": 0, "provider": "gps"}})
        yield push(payload, number)


def swaying(count):
    """Samples [count, 6] of a phone that is upright, with every value different."""
    phases = np.arange(count)[:, None] / 5 + np.arange(6)
    return (np.sin(phases) + np.array([0, 9.81, 0, 0, 0, 0])).astype(np.float32)
