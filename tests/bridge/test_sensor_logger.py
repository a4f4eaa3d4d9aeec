import csv
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harbpd_bridge.chunk import ACC, GYRO
from harbpd_bridge.codecs.json_samples import BadMessageError
from harbpd_bridge.codecs.sensor_logger import Phone, decode_push
from tests.rigs.phone import START_NS, push, pushes, readings, swaying
from tests.rigs.shared import shared


def feed(phone, messages):
    return [chunk for message in messages for chunk in phone.feed(decode_push(json.dumps(message).encode()), 1.0)]


def values(messages, signs=None):
    return np.concatenate([chunk.values for chunk in feed(Phone("p", signs), messages)])


def at_rest(gravity, message_id=0, more=()):
    sensors = {"accelerometer": [0, 0, 0], "gravity": gravity, "gyroscope": [0, 0, 0], **dict(more)}
    return [push([reading for name, row in sensors.items() for reading in readings(name, [row] * 5)], message_id)]


def as_push(export):
    """A real export's rows, as the app would have pushed them."""
    payload = []
    for path in shared(f"devices/vectors/exports/{export}").glob("*.csv"):
        name = path.stem.lower().replace("wristmotion", "wrist motion")
        for row in csv.DictReader(path.read_text().splitlines()) if name != "metadata" else []:
            payload.append({"name": name, "time": int(row.pop("time")), "values": {k: float(row[k]) for k in row}})
    return [push(payload)]


@pytest.mark.parametrize("platform", ["ios", "android"])
def test_both_platforms_give_the_same_samples(platform):
    samples = swaying(200)
    chunks = feed(Phone("p", None), pushes(samples, platform))
    assert {chunk.channels for chunk in chunks} == {ACC + GYRO}
    np.testing.assert_allclose(np.concatenate([chunk.values for chunk in chunks]), samples, atol=1e-5)
    times = np.concatenate([chunk.times for chunk in chunks])
    np.testing.assert_allclose(times - START_NS / 1e9, np.arange(200) / 50, atol=1e-6)


@pytest.mark.parametrize(
    ("export", "first_sample"),
    [
        ("sensor-logger-ios", [0.9972, -0.5344, 9.7233, -0.0098, -0.0507, 1.5440]),
        ("sensor-logger-android", [1.4365, 4.4365, 7.5369, -0.0764, 0.4508, 1.8320]),
        ("sensor-logger-watch", [2.3134, 4.2669, 8.4209, 0.2621, 0.5850, 1.0597]),
    ],
)
def test_real_readings(export, first_sample):
    assert values(as_push(export))[0].tolist() == pytest.approx(first_sample, abs=1e-3)


@pytest.mark.parametrize(
    ("messages", "signs", "expected_z"),
    [
        (at_rest([0, 0, -9.8]), None, 9.8),
        (at_rest([0, 0, 9.8]), None, 9.8),  # A standardised iPhone, just tapped.
        (at_rest([0, 0, 9.8], message_id=40), None, -9.8),  # An iPhone turned over since.
        (at_rest([0, 0, 9.8], more={"accelerometeruncalibrated": [0, 0, 1]}), None, -9.8),
        (at_rest([0, 0, -9.8], more={"accelerometeruncalibrated": [0, 0, -9.8]}), None, -9.8),
        (at_rest([0, 0, -9.8]), "android", -9.8),
        (at_rest([0, 0, 9.8]), "ios", -9.8),
    ],
)
def test_signs_follow_the_best_evidence(messages, signs, expected_z):
    assert values(messages, signs)[0, 2] == pytest.approx(expected_z)


def test_a_missing_reading_does_not_flip_a_watch():
    fields = [f"{sensor}{axis}" for sensor in ("acceleration", "gravity", "rotationRate") for axis in "XYZ"]
    resting = dict.fromkeys(fields, 0) | {"gravityZ": -1}
    rows = [resting, resting | {"gravityX": None}, resting]
    found = values([push([{"name": "wrist motion", "time": n, "values": row} for n, row in enumerate(rows)])])
    np.testing.assert_allclose(found[::2, 2], 9.80665)
    assert np.isnan(found[1, :3]).all()  # Its unit cannot be told.


def test_a_missing_reading_does_not_hide_an_iphone():
    (message,) = at_rest([0, 0, 9.8], more={"accelerometeruncalibrated": [0, 0, 1]})
    message["payload"][-1]["values"]["x"] = None
    assert values([message])[0, 2] == pytest.approx(-9.8)


def test_a_gyroscope_that_starts_a_push_late_is_still_joined():
    first, *rest = pushes(swaying(150), "ios")
    first["payload"] = [reading for reading in first["payload"] if reading["name"] != "gyroscope"]
    joined = values([first, *rest])
    assert np.isnan(joined[:45, 3:]).all()
    np.testing.assert_allclose(joined[50:], swaying(150)[50:], atol=1e-5)


def test_pushes_out_of_order_keep_their_own_times():
    messages = list(pushes(swaying(200), "ios"))
    chunks = feed(Phone("p", None), [messages[index] for index in (0, 2, 1, 3)])
    order = np.argsort(np.concatenate([chunk.times for chunk in chunks]))
    np.testing.assert_allclose(np.concatenate([chunk.values for chunk in chunks])[order], swaying(200), atol=1e-5)


def test_without_gravity_there_is_advice_until_a_recording_has_it():
    phone = Phone("p", None)
    assert feed(phone, [push(readings("accelerometer", np.zeros((150, 3))))]) == []
    assert "Gravity" in phone.advice
    (chunk,) = feed(phone, [push(readings("totalacceleration", np.ones((150, 3))), session="s2")])
    assert (phone.advice, chunk.channels, len(chunk.values)) == (None, ACC, 150)


NUMBERS = st.none() | st.floats(allow_nan=False, allow_infinity=False)
NAMES = st.sampled_from(["accelerometer", "gravity", "gyroscope", "totalacceleration", "wrist motion"])
VALUES = st.fixed_dictionaries(dict.fromkeys("xyz", NUMBERS)) | st.just([])
READING = st.fixed_dictionaries({"name": NAMES, "time": st.integers(-1, 2**64), "values": VALUES})


@given(st.lists(st.lists(READING, max_size=6), max_size=4))
def test_nonsense_is_refused_or_read_and_never_crashes(payloads):
    try:
        chunks = feed(Phone("p", None), map(push, payloads))
    except BadMessageError:
        return
    assert all(chunk.values.shape == (len(chunk.times), len(chunk.channels)) for chunk in chunks)
