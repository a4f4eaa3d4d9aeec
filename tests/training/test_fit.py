import shutil
from collections import Counter

import numpy as np
import pytest
import torch

from harbpd.metrics import macro_f1
from harbpd.model.loading import load_model
from harbpd_bridge.errors import HarbpdError
from harbpd_training.export import quantize
from harbpd_training.export.graph import check_export
from harbpd_training.export.production import produce_model
from harbpd_training.fit.fitting import fit
from tests.rigs import layouts
from tests.rigs.bluez import BlueZ
from tests.rigs.peripherals import NordicUart
from tests.rigs.programs import Running, call
from tests.rigs.shared import as_text
from tests.rigs.watch import quick, watch_folder, watch_windows


@pytest.fixture(scope="module")
def own_model(tmp_path_factory):
    """The default recipe on a user's folder of four people, with no config."""
    folder = tmp_path_factory.mktemp("fit")
    for number in range(4, 8):
        shutil.copytree(watch_folder() / f"subject{number}", folder / "data" / f"subject{number}")
    assert call("harbpd-train", "fit", "--data", folder / "data", "--out", folder / "mine.onnx", "--epochs", 8) == 0
    return folder / "mine.onnx"


def some_exercises(folder, exercises_of):
    for number, exercises in exercises_of.items():
        (own := folder / "data" / f"subject{number}").mkdir(parents=True)
        for exercise in exercises:
            shutil.copy(watch_folder() / own.name / f"{exercise}_right.csv", own)
    return folder / "data"


def test_with_no_config_the_layout_is_found_and_unseen_people_are_recognised(own_model):
    model, unseen = load_model(str(own_model)), watch_windows()
    card = model.card
    assert (card.name, card.rate_hz, card.window, card.hop) == ("mine", 50, 168, 84)
    assert (tuple(card.channels), tuple(card.labels)) == (unseen.channels, unseen.labels)
    assert 0.5 < card.scores["validation_f1"] <= 1
    assert macro_f1(unseen.label_ids, model.classify(unseen.take(slice(None)))[0].argmax(1)) > 0.65


def test_the_file_runs_in_plain_onnxruntime_and_names_no_path(own_model):
    import onnxruntime  # Only after the runtime has switched its telemetry off.

    session = onnxruntime.InferenceSession(own_model)
    probabilities, embedding = session.run(["probabilities", "embedding"], {"window": watch_windows().take(slice(5))})
    np.testing.assert_allclose(probabilities.sum(1), np.ones(5), atol=1e-5)
    assert len(embedding) == 5
    assert b"site-packages" not in own_model.read_bytes()
    assert b"harbpd_training" not in own_model.read_bytes()


def test_a_file_that_answers_unlike_torch_is_refused(own_model):
    windows = watch_windows()
    other = fit(windows, quick(training__calibration_folds=0), lambda *_: None)
    with pytest.raises(HarbpdError, match="differ from torch's"):
        check_export(own_model.read_bytes(), other.branch, torch.from_numpy(windows.take(slice(8))))


def test_int8_is_smaller_and_is_refused_when_it_loses_accuracy(own_model, monkeypatch):
    windows = watch_windows()
    monkeypatch.setattr(quantize, "MAX_F1_LOSS", 0.05)  # A few hundred windows measure F1 only so well.
    before, after = quantize.quantize(own_model.read_bytes(), windows, windows)
    assert len(after.content) < 0.75 * len(before.content)
    far_too_wide = type(windows)(**{**vars(windows), "samples": 1000 * windows.samples})
    with pytest.raises(HarbpdError, match="Train it without --int8"):
        quantize.quantize(own_model.read_bytes(), far_too_wide, windows)


@pytest.mark.parametrize(
    ("out", "message"), [("model.pt", "ends in .onnx"), ("gotov_cnn.onnx", "kept for a model of the GOTOV data")]
)
def test_a_wrong_target_is_refused_before_training(own_model, tmp_path, out, message):
    assert message in call("harbpd-train", "fit", "--data", own_model.parent / "data", "--out", tmp_path / out)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["fit", "evaluate", "tune"])
@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ('pendulum = "unknown", abduction = "abduction"', "'unknown' is kept"),
        ('pendulum = "exercise", abduction = "exercise"', "at least two activities"),
    ],
)
def test_labels_that_no_model_can_have_are_refused_before_training(tmp_path, monkeypatch, command, labels, message):
    monkeypatch.setattr("harbpd_training.fit.fitting.train", lambda *_: pytest.fail("It began to train."))
    config, out = tmp_path / "mine.toml", tmp_path / "out.onnx"
    config.write_text(f"[data]\nlabels = {{ {labels} }}\n[search]\ntraining.learning_rate = [0.01]")
    data = some_exercises(tmp_path, dict.fromkeys((1, 2, 3), ("pendulum", "abduction")))
    assert message in call("harbpd-train", command, config, "--data", data, "--out", out)
    assert not out.exists()


def test_a_holdout_that_takes_everybody_or_a_whole_activity_is_pointed_out(tmp_path, caplog):
    data = some_exercises(tmp_path, {1: ("pendulum", "abduction"), 2: ("pendulum", "upright_row")})
    with pytest.raises(HarbpdError, match="nobody to train on"):
        produce_model(data, quick(protocol__holdout=["subject1", "subject2"]), tmp_path / "mine.onnx", int8=False)
    produce_model(data, quick(protocol__holdout=["subject2"]), tmp_path / "mine.onnx", int8=False)
    assert "only held-out subjects perform them: 'upright_row'." in caplog.text


def test_the_two_commands_take_gotovs_layout_to_live_events_over_ble(tmp_path, monkeypatch):
    data = layouts.write_gotov(tmp_path / "gotov", subjects=2, seconds=9)
    monkeypatch.chdir(tmp_path)
    assert call("harbpd-train", "fit", "configs/gotov_cnn.toml", "--data", data, "--out", "gotov_cnn.onnx") == 0
    rate_hz = 600 / 7
    cycling = layouts.signal("wrist", "acc", "cycling", rate_hz, seconds=14)
    with BlueZ() as bluez:
        board = bluez.add(NordicUart("watch"))
        with Running(tmp_path, "harbpd-live", "--source", "ble", "--model", "gotov_cnn.onnx") as run:
            board.wait_until_streaming()
            board.send(as_text(cycling, rate_hz).encode())
            events = run.events(10)
    assert {event["model"] for event in events} == {"gotov_cnn"}
    assert Counter(event["raw_activity"] for event in events).most_common(1)[0][0] == "cycling"
