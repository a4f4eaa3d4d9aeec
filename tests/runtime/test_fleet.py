"""harbpd-live --cluster, on a real LocalCluster with a real mosquitto."""

import json
import logging
import os
import re
import shutil
import signal
from pathlib import Path

import psutil
import pytest
import yaml
from distributed import LocalCluster

from harbpd.fleet.plan import plan_shards
from harbpd.live.settings import LiveSettings
from harbpd.model.loading import find_model
from harbpd_bridge.codecs.frame import encode_frame
from harbpd_bridge.errors import HarbpdError
from tests.rigs.broker import Broker, free_port
from tests.rigs.programs import Running, call
from tests.rigs.running_source import motion
from tests.rigs.waiting import wait_until

FILTERS = ("harbpd/north/+/imu", "harbpd/south/+/imu")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Its address."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    environment = {"XDG_STATE_HOME": str(tmp_path_factory.mktemp("workers"))}
    with LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=None, env=environment, **options) as cluster:
        yield cluster.scheduler_address


def start_fleet(folder, cluster, url, *flags, filters=FILTERS, model="waist"):
    sources = [f"--source={url}/{topics}" for topics in filters]
    return Running(folder, "harbpd-live", "--cluster", cluster, *sources, "--sink", url, "--model", model, *flags)


def send_three_windows(broker, topic, start_s=0):
    samples = motion(340)
    broker.publish_all((topic, encode_frame(samples[i : i + 20], start_s + i / 50, 50)) for i in range(0, 340, 20))


def starts(fleet, shard, count=1):
    """The worker and the process of each start of a shard."""
    pattern = re.compile(rf"Shard {shard}, \S+ runs on (\S+) as process (\d+)")
    wait_until(lambda: len(pattern.findall(fleet.log())) >= count or fleet.process.poll() is not None)
    return [
        (worker, psutil.Process(int(pid)) if psutil.pid_exists(int(pid)) else None)
        for worker, pid in pattern.findall(fleet.log())
    ]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_fleet_is_spread_outlives_a_worker_and_a_shard_and_stops_cleanly(tmp_path, cluster):
    with Broker(tmp_path) as broker, start_fleet(tmp_path, cluster, broker.url) as fleet:
        heard = broker.listen("harbpd/#")
        for topics in FILTERS:
            broker.wait_for_subscriber(topics)
        (north_worker, north), (south_worker, south) = starts(fleet, 0)[0], starts(fleet, 1)[0]
        assert north_worker != south_worker
        send_three_windows(broker, "harbpd/north/ann/imu")
        send_three_windows(broker, "harbpd/south/bob/imu")
        ann, bob = heard.wait(3, "harbpd/ann/activity"), heard.wait(3, "harbpd/bob/activity")
        assert [event["seq"] for event in ann] == [event["seq"] for event in bob] == [0, 1, 2]
        assert ann[0]["run"] != bob[0]["run"]

        north.parent().kill()
        broker.wait_for_subscriber(FILTERS[0], count=2)
        wait_until(lambda: has_ended(north))
        assert not has_ended(south)
        send_three_windows(broker, "harbpd/north/ann/imu", start_s=100)
        again = heard.wait(6, "harbpd/ann/activity")[3:]
        assert [event["seq"] for event in again] == [0, 1, 2]
        assert again[0]["run"] != ann[0]["run"]

        south.kill()
        broker.wait_for_subscriber(FILTERS[1], count=2)
        send_three_windows(broker, "harbpd/south/ann/imu")
        assert "both have a device 'ann'" in fleet.log("both have a device")
        heard.wait(9, "harbpd/ann/activity")

        last = [starts(fleet, shard, 2)[-1][1] for shard in (0, 1)]
        assert fleet.stop(signal.SIGINT) == 0, fleet.log()
        assert all(map(has_ended, last))
        assert "Shard 0: 3 windows from 340 samples." in fleet.log()
        assert "Traceback" not in fleet.log()
        statuses = broker.listen("harbpd/runtime/+/status").wait(2)
        assert {status["state"] for status in statuses} == {"offline"}
        assert " harbpd/+/imu" not in broker.log()


def test_shards_get_the_model_read_their_own_password_and_end_with_a_killed_coordinator(tmp_path, cluster):
    model = shutil.copy(find_model("waist"), tmp_path / "mine.onnx")
    (tmp_path / "password").write_text("open sesame")
    with Broker(tmp_path, passwords={"ward": "open sesame"}) as broker:
        url = broker.url.replace("//", "//ward@")
        flags = ("--password-file", os.path.relpath(tmp_path / "password"))
        with start_fleet(tmp_path, cluster, url, *flags, filters=FILTERS[:1], model=model) as fleet:
            heard = broker.listen("harbpd/#")
            shard = starts(fleet, 0)[0][1]
            model.unlink()
            broker.wait_for_subscriber(FILTERS[0])
            send_three_windows(broker, "harbpd/north/ann/imu")
            heard.wait(3, "harbpd/ann/activity")
            fleet.stop(signal.SIGKILL)
        wait_until(lambda: has_ended(shard))
        wait_until(
            lambda: json.loads(heard.on("harbpd/runtime/+/status")[-1].payload)["detail"] == "harbpd has stopped."
        )


def test_a_password_is_not_sent_to_the_workers_and_their_refusal_ends_the_run(tmp_path, cluster, monkeypatch):
    monkeypatch.setenv("HARBPD_MQTT_PASSWORD", "open sesame")
    with Broker(tmp_path, passwords={"ward": "open sesame"}) as broker:
        url = broker.url.replace("//", "//ward@")
        message = call("harbpd-live", f"--cluster={cluster}", f"--source={url}", f"--sink={url}", "--model=waist")
    assert "refused the credentials of 'ward'" in message
    assert "their own environment" in message


def test_a_late_worker_takes_all_shards_and_a_lost_scheduler_ends_them(tmp_path):
    port, quiet = free_port(), ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    address = f"tcp://127.0.0.1:{port}"
    with Broker(tmp_path) as broker, Running(tmp_path, "dask", "scheduler", "--port", port, *quiet) as scheduler:
        scheduler.log("Scheduler at")
        with start_fleet(tmp_path, address, broker.url) as fleet:
            assert "no worker yet" in fleet.log("no worker yet")
            with Running(broker.folder, "dask", "worker", address, "--nthreads", 1, "--no-nanny", *quiet):
                for topics in FILTERS:
                    broker.wait_for_subscriber(topics)
                shards = [starts(fleet, shard)[0][1] for shard in (0, 1)]
                scheduler.stop(signal.SIGKILL)
                assert fleet.process.wait(60) == 1
                wait_until(lambda: all(map(has_ended, shards)))
            assert "is gone" in fleet.log().splitlines()[-1]
            assert "Traceback" not in fleet.log()


def test_the_kubernetes_shard_runs_alone_and_takes_only_its_group(tmp_path):
    manifest = yaml.safe_load((Path(__file__).parents[2] / "deploy" / "shards.yaml").read_text())
    (container,) = manifest["spec"]["template"]["spec"]["containers"]
    with Broker(tmp_path) as broker:
        line = " ".join(container["command"] + container["args"]).replace("0.0.0.0:9464", "127.0.0.1:0")
        with Running(tmp_path, *line.replace("$(BROKER)", broker.url).replace("$(GROUP)", "3").split()) as shard:
            heard = broker.listen("harbpd/+/activity")
            broker.wait_for_subscriber("harbpd/3/+/imu")
            send_three_windows(broker, "harbpd/2/bob/imu")
            send_three_windows(broker, "harbpd/3/ann/imu")
            assert {event["device"] for event in heard.wait(3)} == {"ann"}
            assert shard.stop() == 0


def plan(*filters, **settings):
    sources = tuple(f"mqtt://localhost/{topics}" for topics in filters)
    return plan_shards(
        LiveSettings(**{"sources": sources, "model": "waist", "sinks": ("mqtt://localhost",)} | settings)
    )


@pytest.mark.parametrize(
    ("first", "second"),
    [("", "harbpd/ann/imu"), ("a/+/imu", "a/+/imu"), ("a/#", "a/b/+/imu"), ("a/#", "a"), ("+/b/imu", "a/+/imu")],
)
def test_filters_that_share_a_topic_are_refused(first, second):
    with pytest.raises(HarbpdError, match="overlap"):
        plan(first, second)


def test_filters_that_share_no_topic_are_shards_with_a_metrics_port_each():
    shards = plan("", "a/+/imu", "a/+/+/imu", "b/#", metrics="[::1]:9464")
    assert [shard.settings.metrics for shard in shards] == [f"[::1]:{port}" for port in range(9464, 9468)]
    assert len(plan(sources=("mqtt://localhost", "mqtt://localhost:1884"))) == 2


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"sources": ("ble",)}, "every --source is a broker"),
        ({"sinks": ()}, "--sink mqtt://HOST"),
        ({"sinks": ("mqtt://localhost", "events.csv")}, "--sink mqtt://HOST"),
        ({"sinks": ("mqtt://ann:secret@localhost",)}, "A password in the address"),
        ({"dashboard": "8765"}, "Remove --dashboard"),
        ({"metrics": "65535"}, "ports from there up"),
    ],
)
def test_what_cannot_be_spread_is_refused(settings, advice):
    with pytest.raises(HarbpdError, match=advice):
        plan("a/+/imu", "b/+/imu", **settings)


def test_an_absent_scheduler_is_one_message(monkeypatch):
    monkeypatch.setattr("harbpd.cluster.CONNECT_TIMEOUT_S", 0.2)
    flags = ("--source=mqtt://localhost", "--sink=mqtt://localhost", "--model=waist")
    assert "No Dask scheduler answers" in call("harbpd-live", f"--cluster=tcp://127.0.0.1:{free_port()}", *flags)
