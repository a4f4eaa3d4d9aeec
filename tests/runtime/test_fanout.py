import errno
import threading

import pytest

from harbpd.sinks import fanout as module
from harbpd.sinks import lane
from harbpd.sinks.base import Delivery
from harbpd.sinks.fanout import Fanout
from harbpd.sinks.files import JsonLinesFile
from harbpd.sinks.stdout import StandardOutput
from harbpd_bridge.errors import HarbpdError
from harbpd_bridge.source import Link
from tests.rigs.events import events
from tests.rigs.waiting import wait_until


class Valve:
    """A sink that takes events only while it is open, and raises `error` while it has one."""

    def __init__(self, is_open=True, error=None):
        self.open, self.entered, self.error, self.got, self.closed = threading.Event(), False, error, [], False
        if is_open:
            self.open.set()

    def write(self, events):
        self.entered = True
        self.open.wait()
        if self.error:
            raise self.error
        self.got += [event.seq for event in events]

    def status(self, device, state, detail):
        self.got.append(state)

    def close(self):
        self.closed = True


class OutboxValve(Valve):
    def delivery(self):
        return Delivery()


class PrintingValve(Valve, StandardOutput):
    def __str__(self):
        return "printer"


@pytest.fixture(autouse=True)
def small_queues(monkeypatch):
    monkeypatch.setattr(module, "MAX_QUEUED_EVENTS", 10)


@pytest.fixture
def stop():
    return threading.Event()


def feed(fanout, count, keeping_up=None):
    for seq in range(count):
        fanout.write(events(1, first=seq))
        if keeping_up:
            wait_until(lambda seq=seq: seq in keeping_up.got)


def test_a_lone_event_goes_out_at_once_and_its_status_after_it(stop):
    sink = Valve()
    fanout = Fanout([sink], stop, live=True)
    feed(fanout, 1, keeping_up=sink)
    fanout.write(events(2, first=1))
    fanout.status("a", Link.OFFLINE)
    fanout.close()
    assert (sink.got, sink.closed) == ([0, 1, 2, Link.OFFLINE], True)


def test_live_a_stuck_sink_loses_its_oldest_events_and_holds_up_nobody(stop, caplog):
    stuck, healthy = Valve(is_open=False), Valve()
    fanout = Fanout([stuck, healthy], stop, live=True)
    fanout.write(events(1, first=-1))
    wait_until(lambda: stuck.entered)
    feed(fanout, 30, keeping_up=healthy)
    assert (fanout.counts()[0].dropped, fanout.counts()[0].queued) == (20, 11)
    assert caplog.text.count("Dropped") == 1
    stuck.open.set()
    with pytest.raises(HarbpdError, match=r"^20 events did not reach .* too slowly"):
        fanout.close()
    assert stuck.got == [-1, *range(20, 30)]
    assert [(counts.written, counts.dropped, counts.queued) for counts in fanout.counts()] == [(11, 20, 0), (31, 0, 0)]


def test_live_one_large_batch_is_no_reason_to_drop(stop):
    sink = Valve()
    fanout = Fanout([sink], stop, live=True)
    fanout.write(events(50))
    fanout.close()
    assert sink.got == list(range(50))


def test_a_recording_waits_for_a_slow_sink(stop):
    slow = Valve(is_open=False)
    fanout = Fanout([slow], stop, live=False)
    feeder = threading.Thread(target=feed, args=(fanout, 100))
    feeder.start()
    wait_until(lambda: fanout.counts()[0].queued > 10)
    feeder.join(0.2)
    assert feeder.is_alive()
    slow.open.set()
    feeder.join()
    fanout.close()
    assert slow.got == list(range(100))


def test_ctrl_c_ends_the_wait_for_a_stuck_sink(stop, monkeypatch):
    monkeypatch.setattr(lane, "PATIENCE_S", 0.05)
    fanout = Fanout([Valve(is_open=False)], stop, live=False)
    stop.set()
    feed(fanout, 30)
    with pytest.raises(HarbpdError, match=r"^30 events did not reach"):
        fanout.close()


@pytest.mark.parametrize("live", [True, False])
def test_a_full_disk_stalls_nobody_and_is_an_error_at_the_end(tmp_path, stop, live):
    (tmp_path / "full.jsonl").symlink_to("/dev/full")
    healthy = Valve()
    fanout = Fanout([JsonLinesFile(tmp_path / "full.jsonl"), healthy], stop, live)
    feed(fanout, 30, keeping_up=healthy)
    with pytest.raises(HarbpdError, match=r"^30 events did not reach .*full\.jsonl: No space left"):
        fanout.close()


def test_a_sink_that_recovers_gets_what_waited(stop, caplog):
    sink = Valve(error=OSError(errno.ENOSPC, "No space left on device"))
    fanout = Fanout([sink], stop, live=True)
    feed(fanout, 5)
    wait_until(lambda: "No space left" in caplog.text)
    sink.error = None
    wait_until(lambda: sink.got == list(range(5)))
    fanout.close()


def test_a_closed_pipe_ends_the_run_only_when_no_sink_is_left(stop):
    first, second = Valve(error=BrokenPipeError()), Valve()
    fanout = Fanout([first, second], stop, live=False)
    feed(fanout, 30, keeping_up=second)
    wait_until(lambda: first.closed)
    assert not stop.is_set()
    second.error = BrokenPipeError()
    feed(fanout, 1)
    assert stop.wait(60)
    fanout.close()


def test_a_bug_in_a_sink_reaches_the_owner(stop):
    fanout = Fanout([Valve(error=ZeroDivisionError()), Valve()], stop, live=True)
    feed(fanout, 1)
    assert stop.wait(60)
    with pytest.raises(ZeroDivisionError):
        fanout.close()


def test_nothing_is_printed_before_it_is_in_the_outbox(stop):
    printer, outbox, other = PrintingValve(), OutboxValve(is_open=False), Valve()
    fanout = Fanout([printer, outbox, other], stop, live=False)
    feed(fanout, 5, keeping_up=other)
    assert not printer.entered
    outbox.open.set()
    fanout.close()
    assert printer.got == outbox.got == list(range(5))


def test_live_printing_goes_on_with_a_warning_when_the_outbox_hangs(stop, monkeypatch, caplog):
    monkeypatch.setattr(lane, "PATIENCE_S", 0.05)
    printer = PrintingValve()
    feed(Fanout([printer, OutboxValve(is_open=False)], stop, live=True), 3, keeping_up=printer)
    assert caplog.text.count("not yet safe") == 1
