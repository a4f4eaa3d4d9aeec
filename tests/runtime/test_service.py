"""harbpd-live as a service: profiles, reloads, its memory, alerts and history, through a real broker."""

import contextlib
import csv
import signal
import time

import numpy as np
import pytest

from harbpd.devices.memory import Memory, default_path
from tests.rigs.broker import Broker
from tests.rigs.programs import call, json_lines
from tests.rigs.service import activity, messages, serve
from tests.rigs.waiting import wait_until

UPSIDE_DOWN = np.array([-1, -1, 1])


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as broker:
        yield broker


@pytest.fixture
def past():
    return time.time() - 1000


def models_of(events):
    return {event["device"]: event["model"] for event in events}


def test_profiles_give_each_device_its_model_and_units(tmp_path, broker, past):
    config = tmp_path / "live.toml"
    config.write_text('[devices."arm-*"]\nmodel = "wrist"\n[devices.counts]\nacc_unit = "3000/g"\n')
    walk = activity("walking", 11)
    with serve(tmp_path, broker, "--config", config) as run:
        broker.wait_for_subscriber()
        for device, scale in {"arm-1": 1, "belt": 1, "counts": 3000 / 9.80665}.items():
            broker.publish_all(messages(device, walk * scale, past))
        events = run.events(15)
    assert models_of(events) == {"arm-1": "wrist", "belt": "anywhere", "counts": "anywhere"}
    assert {(event["activity"], event["quality"]) for event in events if event["device"] == "counts"} == {
        ("walking", "ok")
    }


def test_a_reload_loses_no_window_and_a_bad_config_changes_nothing(tmp_path, broker, past):
    config = tmp_path / "live.toml"
    config.write_text('model = "thigh"')
    sent = messages("a", activity("walking", 60), past)
    with serve(tmp_path, broker, "--config", config) as run:
        broker.wait_for_subscriber()
        broker.publish_all(sent[:20])
        run.events(10)
        config.write_text('model = "absent"')
        run.process.send_signal(signal.SIGHUP)
        assert "the old ones stay" in run.log("are refused")
        broker.publish_all(sent[20:40])
        assert {event["model"] for event in run.events(22)} == {"thigh"}
        config.write_text('model = "wrist"')
        run.log("Reloaded")
        broker.publish_all(sent[40:])
        wait_until(lambda: run.events()[-1]["t_end"] > past + 58)
        events = run.events()
    assert events[-1]["model"] == "wrist"
    assert [event["seq"] for event in events] == list(range(len(events)))
    assert np.all(np.array([event["t_start"] for event in events[1:]]) <= [event["t_end"] for event in events[:-1]])


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_an_upside_down_belt_is_remembered_across_a_restart(tmp_path, broker, past, ending):
    with serve(tmp_path, broker, "--sink", "-", "--alerts", tmp_path / "alerts.jsonl", "--silent-after", 2) as run:
        broker.wait_for_subscriber()
        broker.publish_all(messages("belt", activity("walking", 60) * UPSIDE_DOWN, past))
        assert run.events(34)[-1]["mounting"] == "known"
        wait_until(lambda: "silent" in (tmp_path / "alerts.jsonl").read_text())
        run.stop(ending)
    with serve(tmp_path, broker) as run:
        broker.wait_for_subscriber(count=2)
        broker.publish_all(messages("belt", activity("standing", 11) * UPSIDE_DOWN, past + 100))
        events = [event for event in run.events(5) if event["t_start"] > past + 99]
    assert {(event["activity"], event["mounting"], event["position"]) for event in events} == {
        ("standing", "known", "trunk")
    }


def test_what_is_published_while_harbpd_is_down_is_recognised_at_its_time(tmp_path, broker, past):
    with serve(tmp_path, broker) as run:
        broker.wait_for_subscriber()
        assert run.stop() == 0
    broker.publish_all(messages("a", activity("walking", 11), past))
    with serve(tmp_path, broker) as run:
        events = run.events(5)
    assert [event["t_start"] for event in events] == pytest.approx(past + 1.68 * np.arange(5), abs=0.01)


def test_an_expected_device_that_is_never_heard_is_silent_until_it_is(tmp_path, broker):
    config, log = tmp_path / "live.toml", tmp_path / "alerts.jsonl"
    config.write_text("[devices.room-3]\nsilent_after = 1\n[devices.room-4]\nsilent_after = 1\nno_alert = ['silent']")
    listener = broker.listen("harbpd/+/alert")
    flags = "--config", config, "--sink", broker.url, "--alerts", log
    with serve(tmp_path, broker, *flags) as run:
        listener.wait(1)
        assert run.stop() == 0
    with serve(tmp_path, broker, *flags) as run:
        broker.wait_for_subscriber(count=2)
        broker.publish_all(messages("room-3", activity("walking", 1), time.time()))
        told = listener.wait(2)[:2]
        run.stop()
    assert [(each["device"], each["kind"], each["state"]) for each in told] == [
        ("room-3", "silent", "raised"),
        ("room-3", "silent", "cleared"),
    ]
    assert json_lines(log.read_text())[:2] == told


def test_a_device_whose_messages_cannot_be_read_is_a_fault_under_its_name(tmp_path, broker):
    listener = broker.listen("harbpd/odd/status")
    with serve(tmp_path, broker, "--sink", broker.url) as run:
        broker.wait_for_subscriber()
        broker.publish_all([("harbpd/odd/imu", b'{"temperature": 21}')] * 3)
        wait_until(lambda: listener.messages and "temperature" in listener.wait(1)[-1]["detail"])
        run.stop()
        assert run.log().count("harbpd/odd/imu") == 1


def test_the_history_outlives_a_kill_and_one_device_can_be_erased(tmp_path, broker, past):
    history, table = tmp_path / "history.sqlite", tmp_path / "days.csv"

    def minutes():
        if call("harbpd", "summary", history, "--csv", table) != 0:
            return {}
        rows = [row for row in csv.DictReader(table.read_text().splitlines()) if row["activity"] == "walking"]
        return {row["device"]: sum(float(r["minutes"]) for r in rows if r["device"] == row["device"]) for row in rows}

    with serve(tmp_path, broker, "--history", history) as run:
        broker.wait_for_subscriber()
        assert str(history) in run.log(str(history))
        broker.publish_all(messages("a", activity("walking", 61), past) + messages("b", activity("walking", 31), past))
        wait_until(lambda: sum(minutes().values()) > 1.3)
        run.stop(signal.SIGKILL)
    assert minutes() == pytest.approx({"a": 1, "b": 0.5}, abs=0.15)
    assert call("harbpd", "erase", "a", "--history", history) == 0
    assert list(minutes()) == ["b"]


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_after_a_restart_uptime_stamps_keep_their_place_and_what_is_sent_again_counts_once(tmp_path, broker, ending):
    sent = messages("a", activity("walking", 16), 5000)
    with serve(tmp_path, broker) as run:
        broker.wait_for_subscriber()
        broker.publish_all(sent[:12])
        before = run.events(6)
        wait_until(lambda: saved_progress(broker))
        run.stop(ending)
    broker.publish_all(sent[5:])
    wait_until(lambda: time.time() > before[-1]["t_end"] + 5)
    with serve(tmp_path, broker) as run:
        after = run.events(1)
    assert after[0]["t_start"] == pytest.approx(before[-1]["t_end"], abs=0.03)


def saved_progress(broker):
    with contextlib.closing(Memory(default_path(), [broker.url], time.time())) as memory:
        return any(watch.progress and watch.progress.last > 5011 for _, _, watch in memory.watches())
