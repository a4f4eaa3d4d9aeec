"""The loop's threads, queue and bookkeeping, on scripted sources and a small fixed model."""

import contextlib
import threading
import time
from collections import Counter

import pytest

from harbpd.devices import registry
from harbpd.devices.registry import IDLE_S
from harbpd.live import intake, loop, shedding
from harbpd.live.intake import QUEUE_FULL, Intake
from harbpd.live.loop import LiveLoop
from harbpd_bridge.chunk import Chunk
from harbpd_bridge.errors import HarbpdError
from harbpd_bridge.source import Link, SourceKind
from tests.rigs.scripted import Scripted, chunk, new_registry


def sending(*chunks, then=None, live=True):
    def script(receiver, stop):
        for each in chunks:
            receiver.chunk(each)
        if isinstance(then, Exception):
            raise then
        if then == "wait":
            stop.wait()

    return Scripted(script, SourceKind.DEVICE if live else SourceKind.RECORDING)


def start(*sources):
    return LiveLoop(sources, new_registry())


def intake_of(source):
    return Intake([source], [], time, lambda device: "")


def drain(queue):
    arrivals = []
    while not queue.finished:
        arrivals += queue.take()
    return [arrival for arrival in arrivals if isinstance(arrival, Chunk)]


def events_until_it_raises(run, kind, message):
    events = []
    with pytest.raises(kind, match=message):  # noqa: PT012
        for turn in run.turns():
            events += turn.events
    return events


def test_a_flood_loses_only_its_own_samples_and_they_are_counted(monkeypatch):
    monkeypatch.setattr(intake, "MAX_QUEUED_A_DEVICE", 1000)
    sent = threading.Event()

    def script(receiver, stop):
        for first in range(0, 10_000, 100):
            receiver.chunk(chunk("flood", first, 100))
        receiver.chunk(chunk("calm"))
        sent.set()

    with intake_of(Scripted(script)) as queue:
        assert sent.wait(60)
        kept = drain(queue)
    assert kept[-1].device == "calm"
    assert sum(len(each.values) for each in kept[:-1]) == 900
    assert queue.skipped() == {QUEUE_FULL: 9100}


def test_a_recording_waits_for_room_and_loses_nothing(monkeypatch):
    monkeypatch.setattr(intake, "_RECORDING_AHEAD", 200)
    monkeypatch.setattr(intake, "MAX_QUEUED_A_DEVICE", 200)
    chunks = [chunk("file", first, 100, live=False) for first in range(0, 10_000, 100)]
    taken = []
    with intake_of(sending(*chunks, live=False)) as queue:
        while not queue.finished:
            batch = [arrival for arrival in queue.take() if isinstance(arrival, Chunk)]
            assert len(batch) <= 2
            taken += batch
    assert [each.times[0] for each in taken] == [each.times[0] for each in chunks]


def test_a_source_that_ignores_the_stop_is_given_up(monkeypatch):
    monkeypatch.setattr(intake, "_STOP_GRACE_S", 0.01)
    release = threading.Event()
    with intake_of(Scripted(lambda *_: release.wait())) as queue:
        pass
    assert queue.finished
    release.set()


def test_two_recordings_of_one_name_stay_two_devices():
    run = start(*(sending(chunk("walk", 0, count, live=False), live=False) for count in (168, 252)))
    events = [(event.device, event.seq) for turn in run.turns() for event in turn.events]
    assert events == [("walk", 0), ("walk-2", 0), ("walk-2", 1)]


def test_a_lone_device_never_waits_for_a_batch_and_an_idle_loop_sleeps(monkeypatch):
    monkeypatch.setattr(loop, "_GATHER_S", 1e9)
    run = start(sending(chunk("a"), then="wait"))
    turns = run.turns()
    assert len(next(turn for turn in turns if turn.events).events) == 1
    threading.Timer(0.3, run.intake.stop.set).start()
    assert len(list(turns)) <= 4


def test_a_source_learns_how_long_its_devices_samples_may_gather(monkeypatch):
    receivers = []

    def script(receiver, stop):
        receivers.append(receiver)
        receiver.chunk(chunk("a", count=168 + 34))
        stop.wait()

    run = start(Scripted(script))
    with contextlib.closing(run.turns()) as turns:
        next(turn for turn in turns if turn.events)
        with monkeypatch.context() as frozen:
            frozen.setattr(time, "monotonic", lambda: run.intake.waiting_since + 0.25)
            assert receivers[0].spare_s("a") == pytest.approx((84 - 34) / 50 - 0.25, abs=0.02)
            assert receivers[0].spare_s("unheard") < 0


def test_an_idle_device_is_reported_and_its_count_goes_on(monkeypatch):
    monkeypatch.setattr(registry, "IDLE_S", 0.05)
    monkeypatch.setattr(loop, "_SWEEP_S", 0.01)
    reported = threading.Event()

    def script(receiver, stop):
        receiver.chunk(chunk("a"))
        reported.wait()
        receiver.chunk(chunk("a"))

    run, seqs = start(Scripted(script)), []
    for turn in run.turns():
        seqs += [event.seq for event in turn.events]
        if any(status.state is Link.OFFLINE and "No samples" in status.detail for status in turn.statuses):
            reported.set()
    assert seqs == [0, 1]


def test_a_device_that_is_being_won_back_is_not_idle_until_its_broker_is_back():
    devices = new_registry()
    device = devices.meet("a", 0, SourceKind.HUB, 0)
    devices.hear(device, 0, 0)
    devices.set_source_link(0, Link.RECONNECTING, "down", 0)
    assert devices.sweep(10 * IDLE_S, 0) == []
    devices.set_source_link(0, Link.ONLINE, "", 11 * IDLE_S)
    assert devices.sweep(11 * IDLE_S + 5, 0) == []
    assert devices.sweep(13 * IDLE_S, 0) == [device]


def test_a_bug_in_a_source_stops_the_run_and_reaches_the_owner_after_the_last_events():
    run = start(sending(chunk("a"), then=KeyError("bug")), sending(then="wait"))
    assert [event.device for event in events_until_it_raises(run, KeyError, "bug")] == ["a"]


def test_a_link_that_never_came_up_stops_the_run():
    run = start(sending(then="wait"), sending(then=HarbpdError("no such port")))
    assert events_until_it_raises(run, HarbpdError, "no such port") == []


def test_a_lone_live_device_that_lacks_a_channel_stops_the_run():
    run = start(sending(chunk("a", channels=("mag_x", "mag_y", "mag_z")), then="wait"))
    assert events_until_it_raises(run, HarbpdError, "needs acc_x") == []


def test_a_bad_recording_does_not_stop_the_next_but_fails_the_run(caplog):
    run = start(sending(then=HarbpdError("torn file"), live=False), sending(chunk("b", live=False), live=False))
    assert [event.device for event in events_until_it_raises(run, HarbpdError, "1 of 2 sources failed")] == ["b"]
    assert "torn file" in caplog.text


def test_under_overload_harbpd_says_so_shares_the_loss_and_counts_every_sample(monkeypatch):
    for module, name, value in ((shedding, "_BEHIND_S", 0.0), (shedding, "_CAUGHT_UP_S", 0.0), (loop, "_SWEEP_S", 0)):
        monkeypatch.setattr(module, name, value)
    names, sent = [f"bed-{number}" for number in range(100)], []

    def script(receiver, stop):
        while not stop.wait(0.01):
            for name in names:
                receiver.chunk(chunk(name, 5 * len(sent), 5))
            sent.append(5 * len(names))

    run = start(Scripted(script, SourceKind.HUB))
    for _ in run.turns():
        if run.intake.skipped()[QUEUE_FULL] > 2000 and run.registry.trouble:
            run.intake.stop.set()
    assert run.registry.trouble.startswith("harbpd is behind")
    assert run.samples + run.intake.skipped()[QUEUE_FULL] == sum(sent)

    shedder, turns = run.intake.shedder, Counter()
    shedder.share = 0.1
    for second in range(120):
        shedder.adapt(1.0, second, False)
        turns.update(filter(shedder.keeps, names))
    assert [turns[name] for name in names] == [12] * 100
