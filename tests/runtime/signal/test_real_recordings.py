"""The bundled models on people they never saw, with the recordings damaged or turned."""

import functools
import itertools
import logging
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

from benchmarks.model_cards import unknown_motion
from benchmarks.signal_damage import FLAGGED, REPAIRED, Take, at_rate, messages, random_rotation, turned
from benchmarks.signal_scoring import SOON_NOT_WORN, after_a_walk, recognise, replay
from harbpd.analysis.rotations import about
from harbpd.engine import Engine
from harbpd.model.loading import load_model
from harbpd.signal.settings import StreamSettings
from harbpd_bridge.chunk import GRAVITY, Chunk
from tests.rigs.shared import dataset, hapt_recordings
from tests.rigs.watch import watch_windows

OWN_AXES = StreamSettings(axes="x,y,z")

model = functools.cache(load_model)


def labelled(subject, values, label, rate_hz):
    return Take(subject, np.float32(values), np.full(len(values), label, object), rate_hz)


@functools.cache
def hapt():
    return [Take(str(user), *hapt_recordings(user)[0], 50) for user in range(27, 31)]


@functools.cache
def selfback(position):
    names = {"walk_mod": "walking", "upstairs": "stairs_up", "downstairs": "stairs_down", "jogging": "running"}
    return [
        labelled(
            path.stem,
            np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2, 3), max_rows=6000) * GRAVITY,
            label,
            100,
        )
        for folder, label in (names | {name: name for name in ("lying", "sitting", "standing")}).items()
        for path in sorted(dataset("selfback").glob(f"**/{position}34/{folder}/*.csv"))
        if path.stem >= "058"
    ]


@functools.cache
def dsads():
    names = {
        9: "walking",
        1: "sitting",
        2: "standing",
        3: "lying",
        4: "lying",
        5: "stairs_up",
        6: "stairs_down",
        12: "running",
    }
    folders = {number: dataset("dsads") / f"data/a{number:02}/p8" for number in names}
    return [
        labelled(
            "p8",
            np.vstack([np.loadtxt(f, delimiter=",", usecols=range(3)) for f in sorted(folder.iterdir())]),
            names[n],
            25,
        )
        for n, folder in folders.items()
    ]


def usc_had():
    units = np.repeat([GRAVITY, np.pi / 180], 3)
    paths = sorted(dataset("usc-had").glob("**/a*t1.mat"))
    return [labelled(path.parent.name, loadmat(path)["sensor_readings"] * units, "", 100) for path in paths]


TAKES = {"waist": hapt, "wrist": lambda: selfback("wrist"), "thigh": lambda: selfback("thigh"), "chest": dsads}


@functools.cache
def clean(name="waist", smooth="hmm"):
    return replay(model(name), TAKES[name](), settings=StreamSettings(smooth=smooth))


@functools.cache
def walked():
    """Until its wearer has walked, a live device cannot know which way is up."""
    return after_a_walk(hapt(), longest_s=400)


@functools.cache
def clean_after_a_walk():
    return replay(model("waist"), walked())


@pytest.mark.parametrize("name", REPAIRED)
def test_a_repair_costs_little(name):
    found = replay(model("waist"), walked(), REPAIRED[name])
    assert found.f1() >= clean_after_a_walk().f1() - 0.01
    assert found.share("ok") >= 0.98
    assert len(found.scored()) >= 0.9 * len(clean_after_a_walk().scored())


@pytest.mark.parametrize("name", FLAGGED)
def test_what_cannot_be_repaired_is_flagged(name):
    word, damage = FLAGGED[name]
    found = replay(model("waist"), hapt()[:2], damage, SOON_NOT_WORN if word == "not_worn" else StreamSettings())
    # Clipping and a dead axis show only in movement.
    judged = [event for _, truth, event in found.scored() if truth in ("walking", "stairs_up", "stairs_down")]
    assert np.mean([event.quality == word for event in judged]) >= 0.9
    assert {(e.activity, e.activity_id) for e in judged if e.quality != "ok"} == {("unknown", -1)}


def test_a_fault_is_named_while_it_lasts_and_no_longer():
    take = hapt()[0]
    values = take.values.copy()
    values[3000:4000], values[9000:10_000] = np.nan, values[9000]
    events = recognise(model("waist"), messages(replace(take, values=values)))
    assert {e.quality for e in events if e.t_start >= 60 and e.t_end <= 80} == {"missing"}
    assert {e.quality for e in events if e.t_start >= 180 and e.t_end <= 200} == {"stuck"}
    assert {e.quality for e in events if e.t_end <= 60 or 80 <= e.t_start < 176 or e.t_start >= 200} == {"ok"}


def test_a_phone_that_really_lay_on_a_table_is_not_worn():
    samples, labels = hapt_recordings(6)[1]
    found = replay(model("waist"), [Take("6", samples, labels, 50)], settings=SOON_NOT_WORN)
    assert found.share("not_worn") > 0.05
    assert {event.quality for _, _, event in found.scored()} == {"ok"}


@pytest.mark.parametrize("name", TAKES)
def test_clean_recordings_are_ok(name):
    assert clean(name).share("ok") >= 0.98


def test_wide_swings_of_the_arm_still_have_gravity():
    engine, windows = Engine.of(model("wrist"), StreamSettings(rate_hz=50, acc_unit="m/s2")), watch_windows(10)
    for number, window in enumerate(windows.take(slice(None, None, 3))):
        engine.push(Chunk(str(number), windows.channels, window.T))
    qualities = [event.quality for event in engine.finish()]
    assert len(qualities) > 800
    assert qualities.count("no_gravity") <= 0.01 * len(qualities)


def test_another_makers_clean_recordings_are_ok_and_keep_their_units(caplog):
    with caplog.at_level(logging.INFO):
        assert replay(model("waist"), usc_had(), settings=OWN_AXES).share("ok") >= 0.98
    assert "converting" not in caplog.text


def test_smoothing_halves_false_changes_at_no_cost_and_stays_calibrated():
    rough, smooth = clean(smooth="none"), clean()
    assert smooth.false_changes() <= rough.false_changes() / 2
    assert smooth.f1() >= rough.f1()
    assert np.median(smooth.delays()) <= 1
    assert clean_after_a_walk().calibration_error() <= 0.05
    assert smooth.refused() <= 0.03


def test_rowing_is_unknown_to_the_chest_model():
    paths = sorted((dataset("dsads") / "data/a17/p8").iterdir())[:20]
    take = labelled("p8", np.vstack([np.loadtxt(path, delimiter=",", usecols=range(3)) for path in paths]), "", 25)
    assert np.mean([event.activity == "unknown" for event in recognise(model("chest"), messages(take))]) > 0.9


def test_the_embedding_tells_sports_from_the_chest_models_own_activities():
    _, (_, _, auroc, known_refused, _) = itertools.islice(unknown_motion(dataset("dsads")), 2)
    assert auroc >= 0.98
    assert float(known_refused.removesuffix("%")) <= 1


@pytest.mark.parametrize(("name", "least"), [("waist", 0.965), ("thigh", 0.85), ("chest", 0.985)])
def test_any_mounting_is_learned_and_the_right_one_is_left_alone(name, least):
    takes = after_a_walk(TAKES[name](), longest_s=400)
    right = replay(model(name), takes, settings=OWN_AXES)
    assert right.f1() >= least
    assert replay(model(name), takes).f1() >= right.f1() - 0.005
    for seed in (1, 2):
        rotated = [turned(take, random_rotation(10 * seed + index)) for index, take in enumerate(takes)]
        assert replay(model(name), rotated).f1() >= right.f1() - 0.005


def test_a_moved_device_is_learned_again_and_axes_win(caplog):
    (take,) = after_a_walk(hapt()[:1], longest_s=400)
    ways = [
        turned(take, about(axis, angle)) for axis, angle in (((0, 0, 1), np.pi), ((0, 1, 0), np.pi / 2), ((1, 0, 0), 0))
    ]
    day = Take("27", np.vstack([way.values for way in ways]), np.tile(take.labels, 3), 50)
    with caplog.at_level(logging.INFO):
        assert replay(model("waist"), [day]).f1() >= 0.98
    assert caplog.text.count("worn another way now") == 1
    assert replay(model("waist"), ways[:1], settings=StreamSettings(axes="-x,-y,z")).f1() >= 0.98


def test_learning_the_mounting_does_not_hang_on_cuts_or_on_other_devices():
    takes = [turned(take, random_rotation(seed)) for seed, take in enumerate(after_a_walk(hapt()[:3], longest_s=60))]
    engine, together = Engine.of(model("waist"), StreamSettings(), run="run"), []
    for chunks in zip(*(messages(take, size=37) for take in takes), strict=True):
        for index, chunk in enumerate(chunks):
            engine.push(Chunk(str(index), chunk.channels, chunk.values, chunk.times))
        together += engine.step()
    for index, take in enumerate(takes):
        alone = recognise(model("waist"), messages(take, size=10_000))
        shared = [event for event in together if event.device == str(index)]
        assert [event.activity for event in shared] == [event.activity for event in alone]
        assert [event.confidence for event in shared] == pytest.approx([event.confidence for event in alone], abs=1e-3)


@pytest.mark.parametrize(
    "change",
    [lambda take: turned(take, -random_rotation(3)), lambda take: at_rate(take, 20), lambda take: at_rate(take, 25)],
    ids=["mirrored and rotated", "20 Hz", "25 Hz"],
)
def test_the_wrist_model_takes_any_way_of_wearing_and_low_rates(change):
    found = replay(model("wrist"), [change(take) for take in selfback("wrist")])
    assert found.f1("raw_activity") >= clean("wrist").f1("raw_activity") - 0.03
    assert found.share("ok") >= 0.98


@pytest.mark.parametrize("recording", ["sitting/059", "jogging/061"], ids=["a leg that bounces", "an odd jog"])
def test_periodic_motion_that_is_no_walking_teaches_no_mounting(recording):
    (path,) = dataset("selfback").glob(f"**/thigh34/{recording}.csv")
    take = labelled("0", np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2, 3)) * GRAVITY, "", 100)
    (events,) = replay(model("thigh"), [take]).events
    assert len(events) > 50
    assert {event.mounting for event in events} == {"unknown"}
