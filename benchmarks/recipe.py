"""Prints the tables of docs/models.md that take training runs: what BPD does, and what `fit --from` saves.

python -m benchmarks.recipe [--data DIR] [--update-docs] [TABLE ...]
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import torch

from benchmarks.doc_tables import Rows, print_tables
from benchmarks.unseen import TRIALS, accuracy, answers_of
from harbpd.model.loading import load_model
from harbpd_training.config import load_config, with_settings
from harbpd_training.data.loading import load_windows
from harbpd_training.export.graph import describe, export
from harbpd_training.export.production import produce_model
from harbpd_training.fit.fitting import fit
from harbpd_training.protocols import of_subjects
from harbpd_training.report.codes import probe
from harbpd_training.threads import torch_threads

TWIN = Path(__file__).parents[1] / "configs" / "models" / "without_harth.toml"
CODES = ("activity", "redundant")


def _probes(method, windows):
    """How well each code tells the activity and the position of people whom the model never saw."""
    some = windows.select(windows.spread(6000))
    with torch.no_grad():
        codes = method.codes(torch.from_numpy(some.take(slice(None))))
    for name in CODES:
        if name not in codes:
            yield ""
            continue
        features = torch.nn.functional.batch_norm(codes[name], None, None, training=True).numpy()
        found = [probe(features, targets, some.bouts[:, 0]) for targets in (some.label_ids, some.position_ids)]
        yield ", ".join(f"{each.accuracy:.2f}" for each in found)


def disentangling(root: Path) -> Rows:
    yield "Method", "HARTH, thigh", "HARTH, lower back", *(f"The {code} code tells: activity, position" for code in CODES)
    bpd = load_config(str(TWIN))
    shared = {f"method.{key}": bpd.method[key] for key in ("label_smoothing", "dropout")}
    windows = load_windows(root, bpd.data)
    held_out = of_subjects(windows, bpd.protocol.holdout)
    train, unseen = windows.select(~held_out), windows.select(held_out & ~windows.entering)
    (twins := root.parent / "twins").mkdir(exist_ok=True)
    for name, config in ((TWIN.stem, bpd), (f"{TWIN.stem}_plain", with_settings(bpd, {"method.name": "plain"} | shared))):
        with torch_threads(1):
            fitted = fit(train, config, lambda *_: None)
        (twins / f"{name}.onnx").write_bytes(export(fitted.branch, describe(name, fitted, train, config, {}), train))
        trials = [replace(trial, twins=(name,)) for trial in TRIALS if trial.folder == "harth"]
        scores = [accuracy(answers_of(root, trial)) for trial in trials]
        yield f"`{config.method_name}`", *scores, *_probes(fitted.branch.method, unseen)


def three_people(root: Path) -> Rows:
    yield "USC-HAD's people who train", "From scratch", "`--from anywhere`"
    for first in (1, 6, 11):
        trained = range(first, first + 3)
        settings = {
            "data.name": "usc-had",
            "data.sensors": ["acc"],
            "data.rate_hz": 50,
            "protocol.holdout": [str(person) for person in range(1, 15) if person not in trained],
        }
        scores = []
        for start in ({}, {"start_from": "anywhere"}):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "three.onnx"
                produce_model(root, with_settings(load_config(None), settings | start), path, int8=False)
                scores.append(load_model(path, "cpu").card.scores["holdout_f1"])
        yield f"{trained[0]} to {trained[-1]}", *scores


if __name__ == "__main__":
    print_tables(__doc__, "models.md", [disentangling, three_people])
