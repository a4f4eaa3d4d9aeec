"""Backlogs, messages sent again, clocks that step, and units and rates that change."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from harbpd.engine import Engine
from harbpd.model.loading import load_model
from harbpd.signal.settings import StreamSettings
from harbpd_bridge.chunk import ACC, GRAVITY, Chunk
from tests.rigs.service import activity
from tests.rigs.shared import shared
from tests.rigs.toy_model import swaying, toy_model

NOW = 1_800_000_000.0


def seconds(first, count, clock=0.0, arrival=None, scale=1.0):
    """A message a second. Second `first` has the stamp `clock + first`, and is taken at `NOW + first`."""
    values = swaying(50 * (first + count)) * [scale, scale, scale, 1, 1, 1]
    return [
        Chunk(
            "d",
            (*ACC, "gyro_x", "gyro_y", "gyro_z"),
            np.float32(values[50 * second : 50 * second + 50]),
            clock + second + np.arange(50) / 50,
            arrival=NOW + second + 1 if arrival is None else arrival(second),
        )
        for second in range(first, first + count)
    ]


def recognise(chunks, model=None):
    engine, events = Engine.of(model or toy_model(), StreamSettings()), []
    for chunk in sorted(chunks, key=lambda chunk: chunk.arrival):
        engine.tick(chunk.arrival)
        engine.push(chunk)
        events += engine.step()
    return events + engine.finish()


def assert_covers(events, first, last, within=3.5):
    """Each moment is in one hop, but for less than a window at each seam."""
    starts = np.sort([event.t_start for event in events]) - NOW
    assert (starts[0], starts[-1] + 3.36) == pytest.approx((first, last), abs=2)
    assert np.diff(starts).min() > 1.6
    assert np.diff(starts).max() < 1.68 + within


def test_an_upload_with_uptime_stamps_ends_at_its_arrival():
    upload = seconds(0, 600, clock=5000, arrival=lambda second: NOW + 600 + second / 1000)
    assert_covers(recognise(upload + seconds(600, 30, clock=5000)), 0, 630)


def test_unix_stamps_are_kept_when_they_are_days_old():
    upload = seconds(0, 60, clock=NOW, arrival=lambda second: NOW + 3 * 86_400 + second / 1000)
    assert_covers(recognise(upload), 0, 60)


@pytest.mark.parametrize("clock", [NOW, 5000])
def test_a_backlog_between_live_messages_is_recognised_at_its_own_time(clock):
    backlog = seconds(30, 60, clock, arrival=lambda second: NOW + 95.5 + (second - 30) / 3)
    assert_covers(recognise(seconds(0, 30, clock) + seconds(90, 60, clock) + backlog), 0, 150)


@pytest.mark.parametrize("clock", [NOW, 5000])
def test_seconds_that_are_sent_again_count_once(clock):
    again = seconds(20, 20, clock, arrival=lambda second: NOW + 40.2 + second / 1000)
    assert_covers(recognise(seconds(0, 80, clock) + again), 0, 80, within=0.1)


def test_uptime_stamps_follow_a_step_of_this_machines_clock():
    later = seconds(30, 60, 5000, arrival=lambda second: NOW + second + 1 + 10_800)
    assert recognise(seconds(0, 30, 5000) + later)[-1].t_end == pytest.approx(NOW + 10_890, abs=2)


def test_a_unit_that_changes_is_found_again():
    events = recognise(seconds(0, 60) + seconds(60, 60, scale=1 / GRAVITY))
    assert {event.quality for event in events if not 55 < event.t_start - NOW < 85} == {"ok"}
    assert events[-1].t_end > NOW + 117


def test_unsigned_counts_do_not_pass_as_mg():
    chunks = seconds(0, 60, scale=102 / GRAVITY)
    for chunk in chunks:
        chunk.values[:, :3] += 512
    assert "ok" not in {event.quality for event in recognise(chunks)}


def test_a_stream_without_gravity_does_not_pass_as_g():
    samples = activity("walking", 120)
    samples = samples - uniform_filter1d(samples, 100, axis=0)
    engine = Engine.of(load_model("anywhere", "cpu"), StreamSettings())
    engine.push(Chunk("d", ACC, samples, np.arange(len(samples)) / 50))
    assert {event.quality for event in engine.finish()} == {"no_gravity"}


def test_a_rate_that_changes_is_followed_without_stamps():
    rows = np.loadtxt(shared("cases/rate_change_no_stamps/lines.txt"), np.float32, skiprows=4)
    arrivals = NOW + np.cumsum(np.where(np.arange(len(rows)) < 500, 1 / 25, 1 / 65))
    chunks = [Chunk("d", ACC, row[None], None, arrival=at) for row, at in zip(rows, arrivals, strict=True)]
    events = recognise(chunks, load_model("wrist", "cpu"))
    late = [event for event in events if event.t_start > NOW + 30]
    assert {event.activity for event in late} == {"walking"}
    assert (late[0].t_start - NOW, late[-1].t_end - NOW) == pytest.approx((31, 64), abs=5)


@pytest.mark.parametrize("clock", [5000, NOW])
@pytest.mark.parametrize("step_s", [3 * 3600, -3 * 3600])
def test_a_step_that_the_loop_saw_is_followed_at_once(clock, step_s):
    engine, events = Engine.of(toy_model(), StreamSettings()), []
    wrong = seconds(0, 31, clock, arrival=lambda second: NOW + second + 1 - step_s)
    for second, chunk in enumerate(wrong + seconds(31, 29, clock)):
        if second == 30:  # One message on the old clock is still queued.
            engine.registry.devices["d"].stream.follow_clock(step_s, NOW + 31.2)
        engine.push(chunk)
        events += engine.step()
    assert_covers([event for event in events if 30 < event.t_end - NOW < 100], 28.5, 60, within=0.1)


def test_one_message_that_comes_twice_is_no_wrap_of_a_short_counter():
    chunks = seconds(0, 20) + seconds(18, 1, arrival=lambda _: NOW + 20.5) + seconds(20, 20)
    chunks[20].values[:] += 0.01
    assert_covers(recognise(chunks), 0, 40, within=0.01)
