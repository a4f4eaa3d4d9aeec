"""`anywhere` and its measures on real recordings. Each bound lies just past the figure that the docs' method gives."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.measures import bangle, counted_walks, fall_trials, recognise
from benchmarks.unseen import TRIALS, accuracy, answers_of
from harbpd_bridge.chunk import GRAVITY
from tests.rigs.shared import dataset

TIMES = np.arange(120 * 50) / 50
UP = np.array([0, 0, GRAVITY])
MOVING = {"walking", "stairs_up", "stairs_down", "running", "cycling"}


@pytest.mark.parametrize(
    ("folder", "least"), [("pdiot-pocket", 0.915), ("pdiot-chest", 0.85), ("usc-had", 0.935), ("sphere", 0.725)]
)
def test_other_labs_recordings_are_recognised_with_no_flag(folder, least):
    (trial,) = (trial for trial in TRIALS if trial.folder == folder)
    assert accuracy(answers_of(dataset(folder).parent, trial)) >= least


def test_steps_agree_with_counted_ones():
    errors = counted_walks(dataset("counted-walks").parent)
    assert len(errors) == 48
    assert np.abs(errors).mean() <= 0.02


def test_a_wrist_counts_a_walk_and_neither_a_drive_nor_a_desk():
    found = bangle(dataset("bangle").parent)
    assert found["walk_2331-steps"][0] == pytest.approx(2331, rel=0.08)
    for name in ("desk_0-steps", "driving_0-steps"):
        steps, hours = found[name]
        assert steps / hours <= 30


@pytest.mark.parametrize(("rate_hz", "least_found", "most_false"), [(50, 0.965, 0.015), (20, 0.95, 0.007)])
def test_acted_falls_raise_an_alert_and_other_trials_do_not(rate_hz, least_found, most_false):
    found, false, n_falls, n_others = fall_trials(sorted(dataset("sisfall").glob("S*"))[1::2], rate_hz)
    assert (n_falls, n_others) == (330, 579)
    assert found >= least_found
    assert false <= most_false


def noise(spread):
    return UP + np.random.default_rng(0).normal(0, spread, (len(TIMES), 3))


@pytest.mark.parametrize(
    "values",
    [
        *map(noise, (1, 2, 4, 8)),
        noise(0.05) + np.outer(np.sin(2 * np.pi * 13 * TIMES), [3, 1, 2]),
        Rotation.from_rotvec(np.outer(TIMES, [4.5, 2, 0])).apply(noise(0.05)),
    ],
    ids=["faint noise", "noise", "loud noise", "very loud noise", "a machine", "tumbling"],
)
def test_motion_of_no_body_is_not_taken_for_moving_about(values):
    events = recognise(values, TIMES, acc_unit="m/s2")[0]
    assert len(events) > 60
    assert not MOVING & {event.activity for event in events}
    assert sum(event.steps for event in events) == 0
