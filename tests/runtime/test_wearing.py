"""How the way that a device is worn is learned from walking."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from harbpd.analysis.gait_frame import frame_of, gait_directions
from harbpd.analysis.wear_evidence import Evidence
from harbpd.analysis.wearer import Learned, Wearer
from harbpd.model.card import Wearing
from tests.rigs.shared import dataset

PLACES = ["wrist", "leg", "trunk"]
HANGING, HOLDING_A_PHONE, TURNED_ROUND, AHEAD = (1.0, 0.0, 0.0), (0.0, 0.0, 1.0), (-1.0, 0.0, 0.0), (0.0, 1.0, 0.0)


def after(*walks):
    """Each walk is its number of windows, its upright and the place that it looks like."""
    wearer = Wearer("a", lambda *_: None, Learned())
    evidence = Evidence(wearer, Wearing(PLACES), given_place=-1, axes_given=False)
    for count, up, place in walks:
        for _ in range(count):
            evidence.learn(wearer, [float(place == each) for each in PLACES], up, AHEAD)
    return wearer.known.position, wearer.known.up, evidence.is_in_doubt


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        ((20, HOLDING_A_PHONE, "wrist"), ("wrist", HANGING, False)),
        ((100, HOLDING_A_PHONE, "trunk"), ("wrist", HANGING, False)),
        ((100, HOLDING_A_PHONE, "wrist"), ("wrist", HANGING, True)),
        ((160, HOLDING_A_PHONE, "trunk"), ("trunk", HOLDING_A_PHONE, False)),
        ((3, TURNED_ROUND, "wrist"), ("wrist", HANGING, True)),
        ((12, TURNED_ROUND, "wrist"), ("wrist", TURNED_ROUND, False)),
    ],
    ids=[
        "a glance",
        "a long call",
        "a swing with another upright",
        "moved to a belt",
        "just turned round",
        "turned round",
    ],
)
def test_a_wrist_keeps_its_upright_while_the_hand_carries_something(later, expected):
    assert after((200, HANGING, "wrist"), later) == expected


def test_a_phone_that_goes_back_into_its_pocket_another_way_is_followed_at_once():
    assert after((200, HANGING, "leg"), (6, HOLDING_A_PHONE, "leg")) == ("leg", HOLDING_A_PHONE, False)


def test_a_thighs_forward_is_where_gravity_points_in_sitting_also_on_a_slow_sensor():
    table = np.loadtxt(min(dataset("har70plus").rglob("*.csv")), delimiter=",", skiprows=1, usecols=(4, 5, 6, 7))
    walking, seat = (table[table[:, 3] == code, :3] for code in (1, 7))
    for samples in (walking, resample_poly(walking[::4], 4, 1, padtype="mean")):
        windows = samples[: 100 * 168].reshape(100, 168, 3).transpose(0, 2, 1).astype(np.float32)
        forward = frame_of(*(directions.mean(axis=0) for directions in gait_directions(windows, 50)))[1]
        assert forward @ seat.mean(axis=0) / np.linalg.norm(seat.mean(axis=0)) > 0.95
