import json
import logging
import re
import subprocess
import sys
import threading
import time
from collections import deque
from pathlib import Path

import pytest
from jinja2 import Template

from harbpd.sinks import mqtt_courier, open_sink, outbox
from harbpd.sinks.fanout import Fanout
from harbpd_bridge.errors import HarbpdError, Reason
from harbpd_bridge.network_options import NetworkOptions
from harbpd_bridge.source import Link
from tests.rigs.broker import Broker
from tests.rigs.events import CARD, event, events, new_registry
from tests.rigs.lossy_link import LossyLink
from tests.rigs.waiting import wait_until

PROCESS = "harbpd/runtime/+/status"

# Prints events as fast as it can, and never closes its sinks.
ENDLESS = """
import itertools, sys, threading
from harbpd.sinks import open_sink
from harbpd.sinks.fanout import Fanout
from harbpd_bridge.network_options import NetworkOptions
from tests.rigs.events import events, new_registry
sinks = [open_sink(spec, new_registry(), "r1", NetworkOptions()) for spec in ("-", sys.argv[1])]
fanout = Fanout(sinks, threading.Event(), live=False)
for first in range(0, 1500, 3):
    fanout.write(events(3, first))
threading.Event().wait()
"""


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as broker:
        yield broker


def connect(url, run="r1", **network):
    return open_sink(url, new_registry(), run, NetworkOptions(**network))


def start_printing(url):
    return subprocess.Popen([sys.executable, "-c", ENDLESS, url], stdout=subprocess.PIPE, cwd=Path(__file__).parents[2])


def test_every_event_and_only_the_changes_are_published(broker):
    listener = broker.listen()
    sink = connect(broker.url)
    sink.write([event(seq, activity=name) for seq, name in enumerate(["sitting", "sitting", "walking", "walking"])])
    assert listener.wait(1, "harbpd/a/status")[0]["state"] == "online"
    sink.close()

    assert [message["seq"] for message in listener.wait(4, "harbpd/a/activity")] == [0, 1, 2, 3]
    assert [message["seq"] for message in listener.wait(2, "harbpd/a/change")] == [0, 2]
    assert [message["state"] for message in listener.wait(2, PROCESS)] == ["online", "offline"]
    assert {message.qos for message in listener.messages} == {1}
    latecomer = broker.listen("harbpd/#")
    assert latecomer.wait(1, "harbpd/a/change")[0]["activity"] == "walking"
    assert latecomer.wait(1, "harbpd/a/status")[0]["state"] == "offline"
    assert latecomer.wait(1, PROCESS)[0]["detail"] == "harbpd has stopped."
    assert not latecomer.on("harbpd/a/activity")


@pytest.mark.parametrize(("path", "flag"), [("/ward/1", "harbpd"), ("", "ward/1/")])
def test_the_prefix_can_be_set(broker, path, flag):
    listener = broker.listen()
    sink = connect(f"{broker.url}{path}?discovery=off", prefix=flag)
    sink.write(events(1))
    sink.close()
    listener.wait(1, "ward/1/a/activity")
    assert all(message.topic.startswith("ward/1/") for message in listener.messages)


def test_odd_names_stay_one_level_and_keep_their_spelling_in_the_payload(broker):
    names = ["a/b", "a%2Fb", "#", "+", "", "nul\0", "line\n", "Zoë's wrist", "\ufffe", "runtime"]
    listener = broker.listen()
    sink = connect(broker.url)
    sink.write([event(device=name) for name in names])
    sink.close()
    assert [message["device"] for message in listener.wait(len(names), "harbpd/+/activity")] == names
    assert len({message.topic for message in listener.on("harbpd/+/activity")}) == len(names)
    configs = {message.topic for message in listener.on("homeassistant/sensor/+/config")}
    assert len(configs) == 3 * len(names)


def test_a_broker_that_is_down_at_the_start_is_reported_once_and_then_gets_everything(tmp_path, caplog):
    broker = Broker(tmp_path)
    sink = connect(broker.url)
    sink.write(events(500))
    assert sink.delivery().waiting == 500
    with broker:
        wait_until(lambda: sink.delivery().waiting == 0)
        assert broker.listen().wait(1, "harbpd/a/change")[0]["seq"] == 0
        sink.close()
    (warning,) = [record.message for record in caplog.records if record.levelno >= logging.WARNING]
    assert broker.url in warning
    assert "mosquitto" in warning


def test_a_restarted_broker_gets_the_retained_state_again(broker):
    sink = connect(broker.url)
    sink.write(events(2))
    sink.status("a", Link.RECONNECTING, "Plug it in.")
    wait_until(lambda: sink.delivery().waiting == 0)
    (client_id,) = re.findall(r" as (harbpd\w+)", broker.log())
    broker.stop()
    broker.start()
    listener = broker.listen()
    assert listener.wait(1, "harbpd/a/change")[0]["activity"] == "walking"
    assert listener.wait(1, "harbpd/a/status")[0]["detail"] == "Plug it in."
    assert listener.wait(1, PROCESS)[0]["state"] == "online"
    listener.wait(1, "homeassistant/sensor/+/config")
    assert sink.delivery().reconnects == 1
    assert client_id in broker.log(), "under a new id, the old session's will could come late"
    sink.close()


def test_events_that_a_dying_broker_never_acknowledged_are_sent_again(broker):
    sink = connect(broker.url)
    broker.freeze()
    sink.write(events(300))
    broker.stop()
    sink.close()
    assert sink.delivery().waiting == 300

    broker.start()
    listener = broker.listen()
    connect(broker.url, run="r2").close()
    assert [message["seq"] for message in listener.wait(300, "harbpd/a/activity")] == list(range(300))


def test_what_was_printed_before_a_kill_is_delivered_in_order_by_the_next_start(tmp_path):
    broker = Broker(tmp_path)
    with start_printing(broker.url) as process:
        printed = [process.stdout.readline() for _ in range(100)]
        process.kill()
        printed += [line for line in process.stdout if line.endswith(b"\n")]

    with broker:
        listener = broker.listen("harbpd/a/activity")
        sink = connect(broker.url, run="r2")
        backlog = sink.delivery().waiting
        sink.write(events(1, run="r2"))
        sink.close()
        wait_until(lambda: listener.messages and b'"r2"' in listener.messages[-1].payload)
    delivered = listener.wait(backlog + 1)
    assert delivered[: len(printed)] == [json.loads(line) for line in printed]
    assert [message["seq"] for message in delivered[:-1]] == list(range(len(delivered) - 1))


def test_the_broker_announces_a_killed_process(broker):
    listener = broker.listen(PROCESS)
    with start_printing(broker.url) as process:
        listener.wait(1)
        process.kill()
    will = listener.wait(2)[1]
    assert (will["state"], will["run"]) == ("offline", "r1")
    assert "died" in will["detail"]


def test_two_processes_share_a_sink_and_the_next_start_delivers_what_both_left(tmp_path):
    broker = Broker(tmp_path)
    first, second = connect(broker.url), connect(broker.url, run="r2")
    first.write(events(3))
    second.write(events(2, device="b", run="r2"))
    first.close()
    second.close()
    with broker:
        listener = broker.listen()
        third, fourth = connect(broker.url, run="r3"), connect(broker.url, run="r4")
        third.close()
        fourth.close()
        listener.wait(4, PROCESS)
    delivered = [(message["device"], message["seq"]) for message in listener.wait(5, "harbpd/+/activity")]
    assert delivered == [("a", 0), ("a", 1), ("a", 2), ("b", 0), ("b", 1)]
    assert len({message.topic for message in listener.on(PROCESS)}) == 2


def test_a_recording_waits_for_room_in_the_outbox(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "MAX_BYTES", 600_000)
    monkeypatch.setattr("harbpd.sinks.lane._BATCH_EVENTS", 100)
    broker = Broker(tmp_path)
    sink = connect(broker.url)
    fanout = Fanout([sink], threading.Event(), live=False)
    fanout.write(events(3000))
    wait_until(lambda: sink.delivery().full)
    with broker:
        fanout.close()
    (counts,) = fanout.counts()
    assert (counts.written, counts.dropped, counts.outbox) == (3000, 0, 0)


def test_live_a_full_outbox_drops_its_oldest_and_says_how_many(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "MAX_BYTES", 100_000)
    fanout = Fanout([connect(Broker(tmp_path).url)], threading.Event(), live=True)
    fanout.write(events(900))
    with pytest.raises(HarbpdError, match=r"^\d+ events .* no room in its outbox"):
        fanout.close()
    assert fanout.counts()[0].dropped + fanout.counts()[0].outbox == 900


def test_wrong_credentials_fail_at_the_start(tmp_path, monkeypatch):
    monkeypatch.setenv("HARBPD_MQTT_PASSWORD", "not-this-one")
    with Broker(tmp_path, passwords={"ann": "s3cret"}) as broker, pytest.raises(HarbpdError, match="'ann'") as caught:
        connect(broker.url.replace("//", "//ann@"))
    assert caught.value.reason == Reason.PERMISSION_DENIED


def test_credentials_that_are_refused_later_end_the_run_and_keep_the_events(tmp_path):
    broker, stop = Broker(tmp_path, passwords={"ann": "s3cret"}), threading.Event()
    fanout = Fanout([connect(broker.url)], stop, live=True)
    fanout.write(events(3))
    with broker:
        assert stop.wait(60)
        with pytest.raises(HarbpdError, match="without a user name"):
            fanout.close()
    assert fanout.counts()[0].outbox == 3


def test_home_assistant_reads_state_and_availability_through_its_templates(broker):
    listener = broker.listen()
    sink = connect(broker.url)
    sink.write([event(0, "left wrist", "sitting"), event(1, "left wrist", "unknown")])
    (config,) = [each for each in listener.wait(3, "homeassistant/sensor/+/config") if each["name"] == "Activity"]

    def shown(topic, template, count):
        return [Template(template).render(value_json=value) for value in listener.wait(count, topic)]

    assert shown(config["state_topic"], config["value_template"], 2) == ["sitting", "None"]
    assert (config["device_class"], config["options"]) == ("enum", CARD.labels)
    assert listener.on("homeassistant/#")[0].topic.split("/")[2].replace("_", "").isalnum()
    sink.close()
    assert len(config["availability"]) == 2
    for source in config["availability"]:
        assert shown(source["topic"], source["value_template"], 2) == ["online", "offline"]


@pytest.mark.parametrize("rest", ["/a/+/b", "/#", "?retain=1", "?discovery=a/#"])
def test_a_sink_address_with_wildcards_or_unknown_options_is_refused(tmp_path, rest):
    with pytest.raises(HarbpdError, match=r"cannot start a topic|one option"):
        connect(Broker(tmp_path).url + rest)


def delivered_through(broker, drops, count):
    """The `seq` of each event that the broker got."""
    listener = broker.listen("harbpd/a/activity")
    with LossyLink(broker, drops) as link:
        sink = connect(f"{link.url}?discovery=off")
        sink.write(events(count))
        wait_until(lambda: len({message.payload for message in listener.on("#")}) == count)
        sink.close()
    return [message["seq"] for message in listener.wait(count)]


def test_a_message_that_is_never_acknowledged_is_sent_again(broker, monkeypatch, caplog):
    monkeypatch.setattr(mqtt_courier, "_ANSWER_S", 0.5)
    doomed = [b'"seq":7,']
    seqs = delivered_through(broker, lambda packet: doomed and doomed[0] in packet and doomed.pop(), 150)
    assert seqs[-143:] == list(range(7, 150))
    assert "has not acknowledged a message" in caplog.text


def test_a_broker_that_drops_all_past_100_a_second_gets_everything(broker, monkeypatch):
    monkeypatch.setattr(mqtt_courier, "_ANSWER_S", 0.5)
    taken = deque([0.0] * 100, maxlen=100)

    def is_over_quota(packet):
        return time.monotonic() - taken[0] < 1 or taken.append(time.monotonic())

    assert set(delivered_through(broker, is_over_quota, 300)) == set(range(300))


def test_a_broker_without_retained_messages_gets_the_events_and_the_user_is_told(tmp_path, caplog):
    with Broker(tmp_path, settings=["retain_available false"]) as broker:
        listener = broker.listen("harbpd/a/change")
        sink = connect(broker.url, client_id="ward-1")
        sink.write(events(3))
        assert listener.wait(1)[0]["seq"] == 0
        sink.close()
        assert " as ward-1" in broker.log()
    assert [record.getMessage().partition(" ")[2][:26] for record in caplog.records] == ["keeps no retained messages"]
