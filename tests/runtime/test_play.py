import itertools

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from harbpd.commands.play import command
from harbpd.tools.play.pacing import MAX_PAUSE_S, cut_bursts, play, repeat_forever
from harbpd_bridge.chunk import ACC, Chunk
from harbpd_bridge.codecs.text import TextCodec
from harbpd_bridge.errors import HarbpdError
from harbpd_bridge.text.options import ReadOptions
from tests.rigs.broker import Broker
from tests.rigs.phone import swaying
from tests.rigs.programs import Running
from tests.rigs.serial_port import SerialPort
from tests.rigs.shared import as_text
from tests.rigs.waiting import wait_until

SAMPLES = swaying(75)


class Stopwatch:
    """An outlet with a clock of its own, on which each send takes 30 ms."""

    def __init__(self):
        self.now, self.sent_at = 0.0, []

    def send(self, burst):
        self.sent_at.append(self.now)
        self.now += 0.03

    def pause(self, seconds):
        self.now += seconds + 1e-9


def bursts(times):
    return cut_bursts([Chunk("a", ACC, np.ones((len(times), 3), np.float32), np.asarray(times, float))], None)


def run(*arguments):
    app = typer.Typer()
    app.command()(command)
    result = CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output


@pytest.fixture
def recording(tmp_path):
    (tmp_path / "walk.csv").write_text(as_text(SAMPLES))
    return tmp_path / "walk.csv"


@pytest.mark.parametrize("speed", [1, 2])
def test_bursts_leave_when_their_last_sample_is_due_and_delays_do_not_add_up(speed):
    outlet = Stopwatch()
    assert play(bursts(100 + np.arange(500) / 50), outlet, speed, lambda: outlet.now) == 500
    np.testing.assert_allclose(outlet.sent_at, (0.08 + 0.1 * np.arange(100)) / speed, atol=1e-6)


def test_a_gap_stays_in_the_times_and_is_waited_for_only_briefly():
    times = np.r_[0:7, 8:20, 1_000_000:1_000_010] / 50
    sent = [burst.times[0] + np.arange(len(burst.times)) / burst.rate_hz for burst in bursts(times)]
    np.testing.assert_allclose(np.concatenate(sent), times)
    outlet = Stopwatch()
    play(bursts(times), outlet, 1, lambda: outlet.now)
    assert MAX_PAUSE_S < outlet.now < MAX_PAUSE_S + 1


def test_a_loop_keeps_time_running():
    looped = itertools.islice(repeat_forever(lambda: bursts(5 + np.arange(10) / 50)), 6)
    np.testing.assert_allclose(np.concatenate([burst.times for burst in looped]), 5 + np.arange(30) / 50)


def test_to_a_broker(tmp_path, recording):
    with Broker(tmp_path) as broker:
        listener = broker.listen()
        run(recording, "--to", broker.url, "--speed", 100)
        run(recording, "--to", broker.url, "--speed", 100, "--device", "a/b", "--prefix", "ward")
        messages = listener.wait(15, "harbpd/walk/imu")
        assert listener.wait(15, "ward/a%2Fb/imu") == messages
    np.testing.assert_array_equal(np.concatenate([message["samples"] for message in messages], dtype="f4"), SAMPLES)
    assert (messages[1]["t"], messages[1]["rate"], messages[1]["channels"][0]) == (0.1, 50, "acc_x")


def test_to_a_port(tmp_path, recording):
    recording.write_text(as_text(SAMPLES[:55, :3]))
    with SerialPort(tmp_path / "tty") as port:
        run(recording, "--to", port.spec, "--speed", 100)
        wait_until(lambda: port.received.count(b"\n") == 57)
        chunks = TextCodec("a", ReadOptions()).feed(port.received)
    np.testing.assert_array_equal(np.concatenate([chunk.values for chunk in chunks]), SAMPLES[:55, :3])


def test_what_cannot_be_played_is_one_message(tmp_path, recording):
    untimed = tmp_path / "untimed.csv"
    untimed.write_text("acc_x,acc_y,acc_z\n" + "0.1,0.2,9.8\n" * 20)
    absent = Broker(tmp_path).url
    for message, arguments in {
        "mosquitto": [recording, "--to", absent],
        "absent": [recording, "--to", f"serial:{tmp_path}/absent"],
        "--to takes": [recording, "--to", "somewhere"],
        "--speed": [recording, "--to", absent, "--speed", 0],
        "--rate": [untimed, "--to", absent],
    }.items():
        with pytest.raises(HarbpdError, match=message):
            run(*arguments)


def test_a_loop_outlasts_a_restart_of_its_broker(tmp_path, recording):
    with (
        Broker(tmp_path) as broker,
        Running(tmp_path, "harbpd", "play", recording, "--to", broker.url, "--loop") as run,
    ):
        before = broker.listen().wait(1)[0]
        broker.stop()
        broker.start()
        assert broker.listen().wait(1)[0]["t"] > before["t"]
        assert run.process.poll() is None
