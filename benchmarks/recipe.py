"""Prints the tables of docs/models.md that take training runs: what BPD does, and what `fit --from` saves.

python -m benchmarks.recipe [--data DIR] [--update-docs] [TABLE ...]
"""

import itertools
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from benchmarks.doc_tables import Rows, print_tables
from benchmarks.unseen import TRIALS, accuracy, answers_of, wearings
from harbpd.metrics import mean_f1
from harbpd.model.loading import load_model
from harbpd.signal.settings import StreamSettings
from harbpd.tools.score.answers import collect_answers
from harbpd.tools.study.labelled import Recording
from harbpd_training.config import load_config, with_settings
from harbpd_training.data.loading import load_windows
from harbpd_training.export.graph import describe, export
from harbpd_training.export.production import produce_model
from harbpd_training.fit.fitting import fit
from harbpd_training.fit.warm_start import inherit
from harbpd_training.protocols import of_subjects
from harbpd_training.report.codes import probe
from harbpd_training.threads import torch_threads

TWIN = Path(__file__).parents[1] / "configs" / "models" / "without_harth.toml"
STEPS = 4000
KNOWN = ("lying", "sitting", "standing", "walking", "stairs_up", "stairs_down", "running")
CODES = ("activity", "redundant")


def _probes(method, windows):
    """How well each code tells the activity and the position of people whom the model never saw."""
    some = windows.select(windows.spread(6000))
    with torch.no_grad():
        codes = method.codes(torch.from_numpy(some.take(slice(None))))
    for name in CODES:
        features = torch.nn.functional.batch_norm(codes[name], None, None, training=True).numpy()
        found = [probe(features, targets, some.bouts[:, 0]) for targets in (some.label_ids, some.position_ids)]
        yield ", ".join(f"{each.accuracy:.2f}" for each in found)


def disentangling(root: Path) -> Rows:
    yield (
        "Method",
        "`redundant_size`",
        "HARTH, thigh",
        "HARTH, lower back",
        *(f"The {code} code tells: activity, position" for code in CODES),
    )
    bpd = with_settings(load_config(str(TWIN)), {"training.steps": STEPS})
    shared = {f"method.{key}": bpd.method[key] for key in ("label_smoothing", "dropout")}
    windows = load_windows(root, bpd.data)
    held_out = of_subjects(windows, bpd.protocol.holdout)
    train, unseen = windows.select(~held_out), windows.select(held_out & ~windows.entering)
    (twins := root.parent / "twins").mkdir(exist_ok=True)
    for method, size in itertools.product(("plain", "bpd"), (128, 4)):
        config = bpd if method == "bpd" else with_settings(bpd, {"method.name": "plain"} | shared)
        config, name = with_settings(config, {"method.redundant_size": size}), f"short_{method}_{size}"
        with torch_threads(1):
            fitted = fit(train, config, lambda *_: None)
        (twins / f"{name}.onnx").write_bytes(export(fitted.branch, describe(name, fitted, train, config, {}), train))
        trials = [replace(trial, twins=(name,)) for trial in TRIALS if trial.folder == "harth"]
        scores = [accuracy(answers_of(root, trial)) for trial in trials]
        yield f"`{method}`", size, *scores, *_probes(fitted.branch.method, unseen)


def _live_f1(path: Path, people: list[list[Recording]]) -> float:
    model = load_model(path, "cpu")
    found = collect_answers(people, model, StreamSettings())
    found = found.take(np.isin(found.truths, model.card.labels))
    truths, answers = np.unique([found.truths, found.answers], return_inverse=True)[1].reshape(2, -1)
    return mean_f1(truths, answers, np.unique(found.people, return_inverse=True)[1])


def _scratch_and_warm(root: Path, trained: list[str], labels: dict[str, str] | None) -> Iterator[float]:
    data = {"name": "usc-had", "sensors": ["acc"], "rate_hz": 50, "subjects": trained, "labels": labels}
    scratch = with_settings(load_config(None), {"data": data, "training.calibration_folds": 0})
    others = [own for own in wearings(root, "usc-had", "hip") if own[0].subject not in trained]
    for config in (scratch, inherit(scratch, "anywhere")):
        with tempfile.TemporaryDirectory() as folder:
            produce_model(root, config, path := Path(folder) / "three.onnx", int8=False)
            yield _live_f1(path, others)


def three_people(root: Path) -> Rows:
    yield "Activities", "From scratch", "`--from anywhere`"
    trios = [[str(first + offset) for offset in range(3)] for first in (1, 6, 11)]
    for title, labels in (("Seven that `anywhere` knows", {name: name for name in KNOWN}), ("All twelve", None)):
        yield title, *np.mean([list(_scratch_and_warm(root, trio, labels)) for trio in trios], axis=0).tolist()


if __name__ == "__main__":
    print_tables(__doc__, "models.md", [disentangling, three_people])
