"""`fit --from`."""

import shutil
from dataclasses import replace

import numpy as np
import torch

from harbpd.model.loading import load_model
from harbpd_training.config import load_config
from harbpd_training.fit.trainer import build_method
from harbpd_training.fit.warm_start import inherit
from tests.rigs.programs import call, json_lines
from tests.rigs.watch import watch_folder, watch_windows


def test_training_begins_with_the_models_own_answers_whatever_the_order_of_the_labels():
    model, windows = load_model("anywhere"), watch_windows()
    labels = model.card.labels[:0:-1]
    windows = replace(windows, samples=windows.samples[:, :3].copy(), channels=windows.channels[:3], labels=labels)
    method = build_method(windows, inherit(load_config(None), "anywhere"), torch.device("cpu")).eval()
    values = windows.take(windows.spread(50))
    theirs = model.classify(values)[0][:, :0:-1]
    ours = method(torch.from_numpy(values))[0].softmax(1).detach().numpy()
    np.testing.assert_allclose(ours, theirs / theirs.sum(axis=1, keepdims=True), atol=0.01)


def test_new_activities_without_walking_are_learned_in_the_devices_own_axes(tmp_path, capfd):
    shutil.copytree(watch_folder() / "subject1", tmp_path / "data" / "subject1")
    out = tmp_path / "mine.onnx"
    assert (
        call("harbpd-train", "fit", "--from", "anywhere", "--data", tmp_path / "data", "--out", out, "--epochs", 25)
        == 0
    )
    capfd.readouterr()
    assert call("harbpd-live", "--source", watch_folder() / "subject2" / "pendulum_right.csv", "--model", out) == 0
    events = json_lines(capfd.readouterr().out)
    assert {event["mounting"] for event in events} == {"known"}
    assert np.mean([event["raw_activity"] == "pendulum" for event in events]) > 0.8
