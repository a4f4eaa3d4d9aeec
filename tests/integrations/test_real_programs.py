"""Home Assistant and Node-RED themselves. `make test-integrations` installs them, and runs this with no network."""

import contextlib
import json
import re
import signal
import subprocess
import time
from pathlib import Path

import pytest

from tests.rigs.broker import Broker, free_port
from tests.rigs.service import activity, messages, serve
from tests.rigs.waiting import wait_until

ROOT = Path(__file__).parents[2]


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as broker:
        yield broker


@contextlib.contextmanager
def started(log, *command):
    with log.open("wb") as out, subprocess.Popen(list(map(str, command)), stdout=out, stderr=out) as process:
        try:
            yield process
        finally:
            process.kill()
            print(log.read_text())


@pytest.fixture
def entities(tmp_path, broker):
    """Gives Home Assistant's entities as they are now."""
    command = ROOT / "build/home-assistant/bin/python", ROOT / "tests/rigs/home_assistant_core.py"
    with started(tmp_path / "home-assistant.log", *command, tmp_path, broker.port, free_port()) as process:
        wait_until(lambda: (tmp_path / "states.json").exists() or process.poll() is not None)
        yield lambda: json.loads((tmp_path / "states.json").read_text())


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_home_assistant_shows_a_wearer_and_its_alerts_also_after_a_restart(tmp_path, broker, entities, ending):
    def state(entity):
        return entities().get(entity, {}).get("state")

    flags = "--sink", broker.url, "--silent-after", 8, "--position", "trunk"
    with serve(tmp_path, broker, *flags) as run:
        broker.wait_for_subscriber()
        broker.publish_all(messages("ann", activity("walking", 30), time.time() - 60))
        wait_until(lambda: state("sensor.ann_activity") == "walking")
        wait_until(lambda: (state("sensor.ann_signal"), state("binary_sensor.ann_worn")) == ("ok", "on"))
        assert state("binary_sensor.ann_silent") == "off"
        wait_until(lambda: state("binary_sensor.ann_silent") == "on")
        run.stop(ending)
    wait_until(lambda: {each["state"] for each in entities().values()} == {"unavailable"})

    with serve(tmp_path, broker, *flags):
        broker.wait_for_subscriber(count=2)
        broker.publish_all(messages("ann", activity("lying", 15), time.time() - 15))
        wait_until(lambda: (state("sensor.ann_activity"), state("binary_sensor.ann_silent")) == ("lying", "off"))
        assert 40 < int(state("sensor.ann_steps_today")) < 65
        assert len({each["device"] for each in entities().values()}) == 1
        assert re.fullmatch(r"harbpd_ann_[0-9a-f]{10}_activity", entities()["sensor.ann_activity"]["unique_id"])


def test_the_manuals_node_red_flow_tells_of_lying_and_of_nothing_else(tmp_path, broker):
    manual = (ROOT / "docs/dashboards.md").read_text()
    flow = json.loads(re.search(r"```json\n(.*?)```", manual, re.DOTALL)[1])
    # The editor puts what it imports on a tab, and the debug pane needs a browser.
    changes = {"mqtt-broker": {"broker": "127.0.0.1", "port": broker.port}, "debug": {"console": True, "z": "tab"}}
    nodes = [node | changes.get(node["type"], {"z": "tab"}) for node in flow]
    (tmp_path / "flows.json").write_text(json.dumps([{"id": "tab", "type": "tab"}, *nodes]))
    (tmp_path / "settings.js").write_text(
        "module.exports = {httpRoot: false, httpAdminRoot: false, httpNodeRoot: false}"
    )
    log = tmp_path / "node-red.log"
    command = ROOT / "build/node-red/node_modules/.bin/node-red", "--no-telemetry", "--userDir", tmp_path, "flows.json"
    with started(log, *command), serve(tmp_path, broker, "--sink", broker.url, "--position", "trunk"):
        broker.wait_for_subscriber()
        broker.wait_for_subscriber("harbpd/+/change")
        broker.publish_all(messages("ann", activity("walking", 30), time.time() - 45))
        broker.publish_all(messages("ann", activity("lying", 15), time.time() - 15))
        wait_until(lambda: " activity: 'lying'" in log.read_text())
    assert " activity: 'walking'" not in log.read_text()
    assert "[error]" not in log.read_text()
