"""What teaching gains on people whom the bundled models never saw: the tables of docs/teach.md."""

import logging
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from benchmarks.doc_tables import Rows, print_tables
from harbpd.engine import Engine
from harbpd.model.loading import find_model, model_from_bytes
from harbpd.signal.settings import StreamSettings
from harbpd.tools.study.labelled import Recording
from harbpd.tools.teach.examples import gather_examples
from harbpd.tools.teach.lesson import teach
from harbpd.tools.teach.wearing import as_worn
from harbpd_bridge.chunk import ACC, Chunk, Samples
from harbpd_training.data.loading import load_windows
from harbpd_training.data_config import DataConfig

TAUGHT_S, GAP_S = 30, 10
SAME_AS = {
    **dict.fromkeys(("walking_slow", "walking_normal", "walking_fast", "treadmill_flat"), "walking"),
    **dict.fromkeys(("lying_back", "lying_right"), "lying"),
}
NEVER_TAUGHT = ("walking_slow", "walking_fast", "treadmill_flat", "lying_right")
"""A label is taught from one recording, and tested on all its kinds."""
NEW = ("rowing", "jumping", "cycling_vertical", "cross_trainer", "stepper", "basketball")
HALF_TURN = np.array([-1, -1, 1], np.float32)

Answers = list[tuple[str, str, str]]
"""The truth, `raw_activity` and `activity` of each window."""


class Wearer:
    """One person's longest bout of each activity: the start to teach from, and after a gap the rest to test on."""

    def __init__(self, model: str, bouts: Mapping[str, Samples], rate_hz: float) -> None:
        self.content = find_model(model).read_bytes()
        self.card = model_from_bytes(self.content, model).card
        self._rate_hz = rate_hz
        self._starts = {name: values[: int(TAUGHT_S * rate_hz)] for name, values in bouts.items()}
        self._rests = {name: values[int((TAUGHT_S + GAP_S) * rate_hz) :] for name, values in bouts.items()}
        self.known = [name for name in bouts if SAME_AS.get(name, name) in self.card.labels]

    def taught(self, names: Iterable[str]) -> bytes:
        chunks = [self._chunk(name, self._starts[name]) for name in names if name not in NEVER_TAUGHT]
        examples = gather_examples([Recording("", "", [chunk]) for chunk in chunks], self.card, StreamSettings())
        return teach(as_worn(self.content, examples), examples, "taught")

    def answers(self, content: bytes, names: Iterable[str], turned: bool = False) -> Answers:
        """Through the live engine, each activity as a stream of its own."""
        engine = Engine.of(model_from_bytes(content, "the model"), StreamSettings())
        for name in names:
            if len(values := self._rests[name]):
                engine.push(self._chunk(name, values * HALF_TURN if turned else values))
        return [(SAME_AS.get(each.device, each.device), each.raw_activity, each.activity) for each in engine.finish()]

    def _chunk(self, name: str, values: Samples) -> Chunk:
        labels = np.full(len(values), SAME_AS.get(name, name), dtype=object)
        return Chunk(name, ACC, values, np.arange(len(values)) / self._rate_hz, labels=labels, acc_factor=1.0)


def wearers(root: Path, model: str, config: DataConfig) -> list[Wearer]:
    windows = load_windows(root, config)
    found = []
    for subject_id in range(len(windows.subjects)):
        bouts = {}
        for label_id, name in enumerate(windows.labels):
            if len(spans := windows.bouts[(windows.subject_ids == subject_id) & (windows.label_ids == label_id)]):
                bouts[name] = windows.samples[slice(*spans[np.diff(spans).argmax()])]
        found.append(Wearer(model, bouts, windows.rate_hz))
    return found


def error_rates(answers: Answers) -> np.ndarray:
    """Of `raw_activity`, and of `activity`, where `unknown` counts as wrong."""
    table = np.array(answers)
    return (table[:, 1:] != table[:, :1]).mean(axis=0)


def f1(answers: Answers, labels: Iterable[str]) -> np.ndarray:
    """The mean over `labels`, of `raw_activity` and of `activity`."""
    table = np.array(answers)
    pairs = [(table[:, :1] == label, table[:, 1:] == label) for label in labels if label in table[:, 0]]
    return np.mean([2 * (true & said).sum(axis=0) / (true.sum() + said.sum(axis=0)) for true, said in pairs], axis=0)


def adapting(root: Path) -> Rows:
    unseen = [f"0{number}" for number in range(58, 64)]
    people = wearers(root, "wrist", DataConfig(name="selfback", positions=["wrist"], subjects=unseen, rate_hz=50))
    cases = {
        "All seven activities": (None, False),
        "Lying, sitting and standing": (("lying", "sitting", "standing"), False),
        "Sitting alone": (("sitting",), False),
        "All seven; then the watch is turned round": (None, True),
    }
    yield "Taught", "Errors of `raw_activity`", "Removed", "People better off", "Errors of `activity`", "Removed"
    for title, (names, turned) in cases.items():
        before = [each.answers(each.content, each.known, turned) for each in people]
        after = [each.answers(each.taught(names or each.known), each.known, turned) for each in people]
        better = sum(error_rates(new)[0] < error_rates(old)[0] for old, new in zip(before, after, strict=True))
        old, new = (error_rates([row for answers in side for row in answers]) for side in (before, after))
        raw, smoothed = ((f"{old[i]:.1%} to {new[i]:.1%}", f"{1 - new[i] / old[i]:.0%}") for i in (0, 1))
        yield title, *raw, f"{better} of {len(people)}", *smoothed


def adding(root: Path) -> Rows:
    def read(model: str, position: str, subjects: list[str]) -> list[Wearer]:
        return wearers(root, model, DataConfig(name="dsads", positions=[position], sensors=["acc"], subjects=subjects))

    def row(title: str, trials: list[np.ndarray]) -> list[str]:
        pairs = zip(np.mean(trials, axis=0), (".2f", "+.3f") * 2, strict=True)
        return [title, *(f"{raw:{form}} ({smoothed:{form}})" for (raw, smoothed), form in pairs)]

    yield (
        "New activity",
        "Taught alone: its F1",
        "Change in the others'",
        "Taught with the others: its F1",
        "Change in the others'",
    )
    for model, position in (("chest", "torso"), ("wrist", "right_arm")):
        trials = _trials(read(model, position, ["p8"])[0])
        worst = min(range(len(NEW)), key=lambda at: trials[at][0, 0])
        yield row(f"`{model}`: mean of the six", trials)
        yield row(f"`{model}`: the worst, {NEW[worst].replace('_', ' ')}", [trials[worst]])


def _trials(wearer: Wearer) -> list[np.ndarray]:
    """For each new activity, its F1 and the change in the others', taught alone and then with the others."""
    before, trials = f1(wearer.answers(wearer.content, wearer.known), wearer.card.labels), []
    for new in NEW:
        cells = []
        for names in ([new], [*wearer.known, new]):
            answers = wearer.answers(wearer.taught(names), [*wearer.known, new])
            cells += [f1(answers, [new]), f1(answers, wearer.card.labels) - before]
        trials.append(np.array(cells))
    return trials


if __name__ == "__main__":
    logging.getLogger("harbpd").setLevel(logging.ERROR)
    print_tables(__doc__, "teach.md", [adapting, adding])
