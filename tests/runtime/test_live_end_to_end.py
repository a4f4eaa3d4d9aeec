"""Real recordings through `harbpd-live` and the bundled waist model, over each kind of link."""

import os
import signal
import socket
import subprocess
import threading

import msgspec
import numpy as np
import pytest

import harbpd
from harbpd.live.terminal import ask_which
from harbpd_bridge.chunk import ACC, GYRO
from harbpd_bridge.codecs.json_samples import encode_batch
from harbpd_bridge.errors import HarbpdError
from tests.rigs.bluez import BlueZ
from tests.rigs.broker import Broker
from tests.rigs.peripherals import NordicUart
from tests.rigs.programs import OnTerminal, Running, call, json_lines
from tests.rigs.serial_port import SerialPort
from tests.rigs.shared import HAPT_ACTIVITIES, as_text, hapt_recordings
from tests.rigs.waiting import wait_until

WINDOW, HOP = 168, 84
N_WINDOWS = 120


@pytest.fixture(scope="module")
def samples():
    """Standing, sitting, lying and walking; it ends with a window's last sample."""
    return hapt_recordings(27)[0][0][: WINDOW + HOP * (N_WINDOWS - 1)]


@pytest.fixture(scope="module")
def recording(samples, tmp_path_factory):
    path = tmp_path_factory.mktemp("recording") / "user27.csv"
    path.write_text(as_text(samples))
    return path


@pytest.fixture(scope="module")
def as_live(samples):
    """What a live stream of the samples is due. A file differs at first, as what is learned applies from its start."""
    recognizer = harbpd.Recognizer("waist", rate=50)
    return answers(msgspec.to_builtins(recognizer.push(samples) + recognizer.finish()))


def answers(events):
    return [(event["seq"], event["raw_activity"], event["activity"], event["quality"]) for event in events]


def live(tmp_path, source, *flags, **options):
    return Running(tmp_path, "harbpd-live", "--source", source, "--model", "waist", *flags, **options)


def test_unseen_people_are_recognised_from_their_files(tmp_path, capfd):
    truths, sources = {}, []
    for user in range(27, 31):
        for index, (values, labels) in enumerate(hapt_recordings(user)):
            truths[f"u{user}r{index}"] = labels
            sources += ["--source", tmp_path / f"u{user}r{index}.csv"]
            sources[-1].write_text(as_text(values))
    assert call("harbpd-live", *sources, "--model", "waist") == 0
    pairs = []
    for event in json_lines(capfd.readouterr().out):
        inside = set(truths[event["device"]][round(event["t_start"] * 50) :][:WINDOW])
        if len(inside) == 1 and inside != {""}:
            pairs.append((*inside, event["raw_activity"]))
    true, said = np.array(pairs).T
    scores = [2 * np.sum((true == a) & (said == a)) / (np.sum(true == a) + np.sum(said == a)) for a in HAPT_ACTIVITIES]
    with capfd.disabled():
        print(f" [macro-F1 {np.mean(scores):.3f} over {len(pairs)} windows] ", end="")
    assert len(pairs) > 1000
    assert np.mean(scores) >= 0.955


def test_a_file_is_right_from_its_start_and_a_live_stream_soon_after(recording, as_live, capfd):
    assert call("harbpd-live", "--source", recording, "--model", "waist") == 0
    from_file = answers(json_lines(capfd.readouterr().out))
    labels = np.lib.stride_tricks.sliding_window_view(hapt_recordings(27)[0][1], WINDOW)[::HOP][:N_WINDOWS]
    truth = {seq: each[0] for seq, each in enumerate(labels) if len(set(each)) == 1 and each[0] in HAPT_ACTIVITIES}
    assert len(from_file) == len(as_live) == N_WINDOWS
    assert len(set(truth.values())) >= 4
    assert np.mean([from_file[seq][2] == label for seq, label in truth.items()]) >= 0.9
    assert np.mean([a[2] == b[2] for a, b in zip(from_file[-20:], as_live[-20:], strict=True)]) >= 0.9


def test_standard_input_gives_the_same_labels_as_they_come_and_ctrl_c_ends_it(tmp_path, recording, as_live):
    with live(tmp_path, "-", stdin=subprocess.PIPE) as run:
        run.process.stdin.write(recording.read_bytes())
        run.process.stdin.flush()
        assert answers(run.events(N_WINDOWS)) == as_live
        assert run.stop(signal.SIGINT) == 0
        assert "Traceback" not in run.log()


def test_a_serial_port_gives_the_same_labels_and_sigterm_flushes(tmp_path, recording, as_live):
    log = tmp_path / "events.jsonl"
    with SerialPort(tmp_path / "ttyUSB0") as port, live(tmp_path, port.spec, "--sink", log) as run:
        port.wait_until_open()
        port.send(recording.read_bytes())
        port.wait_until_read()
        assert run.stop() == 0
    assert answers(json_lines(log.read_text())) == as_live


def test_mqtt_gives_the_same_labels_for_each_device_beside_a_bad_one(tmp_path, samples, as_live):
    with Broker(tmp_path) as broker, live(tmp_path, broker.url, "--sink", broker.url) as run:
        listener = broker.listen("harbpd/#")
        broker.wait_for_subscriber()
        messages = [("harbpd/noise/imu", b"\x00garbage")]
        for device, size, channels in [("no-gyro", 500, ACC), ("small", 25, ACC + GYRO), ("large", 777, ACC + GYRO)]:
            messages += [
                (f"harbpd/{device}/imu", encode_batch(samples[at : at + size, : len(channels)], at / 50, 50, channels))
                for at in range(0, len(samples), size)
            ]
        broker.publish_all(messages)
        for device in ("small", "large"):
            assert answers(listener.wait(N_WINDOWS, f"harbpd/{device}/activity")) == as_live
        assert "gyro_x" in str(listener.wait(1, "harbpd/no-gyro/status"))
        assert run.stop() == 0
        assert run.log().count("The model needs gyro_x") == 1
        assert f"Skipped {len(samples):,}: samples of a stream that the model cannot take" in run.log()


def test_ble_gives_the_same_labels_and_is_released_on_ctrl_c(tmp_path, recording, as_live):
    with BlueZ() as bluez:
        board = bluez.add(NordicUart("my-board"))
        with live(tmp_path, "ble") as run:
            board.wait_until_streaming()
            board.send(recording.read_bytes())
            assert answers(run.events(N_WINDOWS)) == as_live
            assert run.stop(signal.SIGINT) == 0
        assert not board.connected


def test_on_a_terminal_the_user_picks_one_of_two_devices_and_sees_the_view(samples):
    with BlueZ() as bluez:
        near, far = bluez.add(NordicUart("near")), bluez.add(NordicUart("[red]far"))
        far.rssi = near.rssi - 20
        with OnTerminal("harbpd-live", "--source", "ble", "--model", "waist") as screen:
            screen.wait_for("Which one? [1-2]")
            screen.type("2\n")
            wait_until(lambda: screen.shown() and far.started)
            far.play(samples[:600])
            screen.wait_for("So far: ")
            screen.process.send_signal(signal.SIGINT)
            assert screen.exit_code() == 0
            assert "[red]far" in screen.shown().rpartition("confidence")[2]
            assert '"raw_activity"' not in screen.shown()


def test_a_question_gives_way_to_a_stop(monkeypatch):
    reading, writing = os.pipe()
    stop = threading.Event()
    threading.Timer(0.05, stop.set).start()
    with os.fdopen(reading) as silent, os.fdopen(writing, "w"):
        monkeypatch.setattr("sys.stdin", silent)
        with pytest.raises(HarbpdError, match="No device was chosen"):
            ask_which(["near", "far"], stop)


def test_a_failure_is_one_line_on_standard_error_and_exit_code_1(tmp_path):
    with live(tmp_path, f"serial:{tmp_path}/absent") as run:
        assert run.process.wait(60) == 1
        assert run.events() == []
        (line,) = run.log().splitlines()
        assert line.startswith("error: There is no serial port")
        assert "harbpd scan" in line


def test_a_missing_adapter_gets_one_message(caplog):
    with BlueZ(adapter=False):
        assert "no Bluetooth Low Energy adapter" in call("harbpd-live", "--source", "ble", "--model", "waist")
    assert not caplog.messages


def test_a_missing_broker_gets_one_message_and_is_waited_for(tmp_path):
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        with live(tmp_path, f"mqtt://127.0.0.1:{refusing.getsockname()[1]}") as run:
            (line,) = run.log("Trying again").splitlines()
            assert "127.0.0.1" in line
            assert run.stop() == 0


@pytest.mark.parametrize(
    ("model", "rows", "columns", "message"),
    [
        ("absent.onnx", 500, 6, "There is no model absent.onnx"),
        ("walk.csv", 500, 6, "walk.csv is not an ONNX model"),
        ("gotov_cnn.onnx", 500, 6, "--model anywhere"),
        ("waist", 500, 3, "Without a gyroscope, use --model anywhere"),
        ("waist", 100, 6, "'walk' gave no window: the model needs 3.36 s"),
    ],
)
def test_a_model_and_a_recording_that_do_not_fit_get_one_message(
    tmp_path, monkeypatch, caplog, samples, model, rows, columns, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "walk.csv").write_text(as_text(samples[:rows, :columns]))
    assert message in call("harbpd-live", "--source", "walk.csv", "--model", model)
    assert not caplog.messages
