"""What a release offered keeps working, and what it wrote keeps opening. Add to `stored/`; never rewrite it."""

import inspect
import json
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import typer.main

import harbpd
from harbpd.devices.memory import Memory
from harbpd.model.loading import load_model
from harbpd.sinks.outbox import outbox_folder
from harbpd_bridge.codecs.frame import decode_frame
from harbpd_bridge.errors import Reason
from harbpd_bridge.files import read_recording
from harbpd_training.config import load_config
from harbpd_training.fit.trainer import resolve_parts
from harbpd_training.report import write_report
from tests.rigs.broker import Broker
from tests.rigs.programs import call, json_lines
from tests.rigs.shared import as_text

STORED = Path(__file__).parent / "stored"
SURFACE = json.loads((STORED / "surface.json").read_text())


def flags_of(program):
    """Each command's flags and arguments, read from the command line that the program would run."""
    with mock.patch.object(typer.Typer, "__call__", autospec=True) as run:
        call(program)
    root = typer.main.get_command(run.call_args.args[0])
    commands = {program: root} | {f"{program} {name}": each for name, each in getattr(root, "commands", {}).items()}
    return {name: sorted(flag for each in command.params for flag in each.opts) for name, command in commands.items()}


def python_api():
    members = {name: getattr(harbpd.Recognizer, name) for name in ("__init__", "push", "finish")}
    return {
        "harbpd": harbpd.__all__,
        "Event": list(harbpd.Event.__struct_fields__),
        "HarbpdError.reason": list(Reason),
        "Recognizer": [name for name in dir(harbpd.Recognizer) if not name.startswith("_")],
        "listen": list(inspect.signature(harbpd.listen).parameters),
        **{f"Recognizer.{name}": list(inspect.signature(member).parameters) for name, member in members.items()},
    }


def test_the_python_api_is_the_pinned_one():
    assert python_api() == SURFACE["python"]


def test_the_flags_are_the_pinned_ones():
    assert flags_of("harbpd") | flags_of("harbpd-live") | flags_of("harbpd-train") == SURFACE["flags"]


def test_a_recording_of_format_1_opens():
    (chunk,) = read_recording(STORED / "recording-1.csv")
    assert chunk.channels == ("acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z")
    np.testing.assert_allclose(chunk.times, np.arange(4) / 50)
    np.testing.assert_allclose(chunk.values[3], [9.74, -1.17, 0.46, 0.04, 0.05, 0.02], rtol=1e-6)
    assert chunk.labels.tolist() == ["standing", "standing", "", "=jump, high"]


def test_a_frame_of_format_1_opens():
    chunk = decode_frame((STORED / "frame-1.bin").read_bytes(), "board")
    np.testing.assert_allclose(chunk.times, [12.5, 12.52])
    np.testing.assert_allclose(chunk.values, [[9.8, -1, 0.5], [9.7, -2, 0.25]], atol=0.01)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_model_gives_the_answers_it_gave(version):
    model = load_model(STORED / f"model-{version}.onnx")
    expected = json.loads((STORED / f"model-{version}.json").read_text())
    window = np.sin(np.arange(168) / 8) * np.arange(1, 7)[:, None] + [[9], [1], [2], [0], [0], [0]]
    assert model.card.labels == expected["labels"]
    assert model.card.prototypes is not None
    probabilities, _ = model.classify(window[None, : len(model.card.channels)])
    np.testing.assert_allclose(probabilities[0], expected["probabilities"], atol=1e-3)


@pytest.mark.parametrize("name", ["events-1.csv", "events-1.jsonl"])
def test_an_event_log_of_format_1_opens(name):
    table = harbpd.summarize(STORED / name, by="activity", library="pandas")
    assert table.set_index("activity").minutes["standing"] == pytest.approx(6.72 / 60, abs=0.03)


def test_a_history_of_format_1_opens(tmp_path):
    (day,) = harbpd.summarize(shutil.copy(STORED / "history-1.sqlite", tmp_path), library="pandas").itertuples()
    assert (day.wear_minutes, day.steps) == pytest.approx((1, 110), rel=0.1)


def test_an_alert_log_of_format_1_is_appended_to(tmp_path):
    log = Path(shutil.copy(STORED / "alerts-1.jsonl", tmp_path))
    on_a_table = np.random.default_rng(0).normal([0, 0, 9.81], 0.01, (1000, 3))
    (tmp_path / "table.csv").write_text(as_text(on_a_table))
    assert call("harbpd-live", "--source", tmp_path / "table.csv", "--not-worn-after", 10, "--alerts", log) == 0
    old, new = json_lines(log.read_text())
    assert old.items() <= new.items()


def test_a_memory_of_format_1_opens(tmp_path):
    known = Memory(Path(shutil.copy(STORED / "devices-1.sqlite", tmp_path)), ["sim"], now=0).recall("belt")
    assert (known.learned.position, round(known.learned.up[0])) == ("trunk", -1)


def test_a_config_with_profiles_runs(capfd):
    assert call("harbpd-live", "--config", STORED / "live-profiles-1.toml") == 0
    assert [event["model"] for event in json_lines(capfd.readouterr().out)] == ["thigh"]


def test_a_training_config_of_format_1_opens():
    config = load_config(str(STORED / "training-1.toml"))
    resolve_parts(config)
    assert (config.method_name, config.training.steps, config.augment.rotation_deg) == ("bpd", 60, 6)


def test_a_live_config_of_format_1_runs(capfd):
    assert call("harbpd-live", "--config", STORED / "live-1.toml") == 0
    assert [event["model"] for event in json_lines(capfd.readouterr().out)] == ["waist"]


def test_a_run_folder_of_format_1_gives_its_report(tmp_path):
    run = shutil.copytree(STORED / "run-1", tmp_path / "run")
    write_report(run)
    assert json.loads((run / "report.json").read_text())["model"]["f1"]["value"] == pytest.approx(0.6179, abs=1e-4)


def test_an_outbox_of_format_1_is_delivered(tmp_path):
    command = ("harbpd-live", "--config", STORED / "live-1.toml", "--sink")
    with Broker(tmp_path) as broker:
        assert call(*command, broker.url) == 0
        (outbox,) = outbox_folder().glob("*.sqlite")
        shutil.copyfile(STORED / "outbox-1.sqlite", outbox)
        listener = broker.listen("harbpd/old/activity")
        assert call(*command, broker.url) == 0
        assert [event["seq"] for event in listener.wait(3, "harbpd/old/activity")] == [0, 1, 2]
