"""What teaching gains on people whom the bundled models never saw. Prints the tables of docs/teach.md.

python -m benchmarks.teach DIR      (DIR holds the SelfBACK and DSADS downloads)
"""

import logging
import sys
import time
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from harbpd.engine import Engine
from harbpd.model.loading import find_model, model_from_bytes
from harbpd.record.labelled import Recording
from harbpd.stream.settings import StreamSettings
from harbpd.teach.examples import gather_examples
from harbpd.teach.lesson import teach
from harbpd.teach.wearing import as_worn
from harbpd_bridge.chunk import ACC, Chunk, Samples
from harbpd_training.datasets import load_windows
from harbpd_training.datasets.config import DataConfig

TAUGHT_S, GAP_S = 30, 10
SAME_AS = {
    **dict.fromkeys(("walking_slow", "walking_normal", "walking_fast", "treadmill_flat"), "walking"),
    **dict.fromkeys(("lying_back", "lying_right"), "lying"),
}
NEVER_TAUGHT = ("walking_slow", "walking_fast", "treadmill_flat", "lying_right")
"""A label is taught from one recording, and tested on all its kinds."""
NEW_ON_THE_CHEST = ("rowing", "jumping", "cycling_vertical", "cross_trainer", "stepper", "basketball")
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
        engine = Engine(model_from_bytes(content, "the model"), StreamSettings())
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


def adapting(people: list[Wearer]) -> None:
    print("| Taught | Errors of `raw_activity` | Removed | People better off | Errors of `activity` | Removed |")
    print("|---|---|---|---|---|---|")
    cases = {
        "all seven activities": (None, False),
        "lying, sitting and standing": (("lying", "sitting", "standing"), False),
        "sitting alone": (("sitting",), False),
        "all seven; then the watch is turned round": (None, True),
    }
    for title, (names, turned) in cases.items():
        before = [each.answers(each.content, each.known, turned) for each in people]
        after = [each.answers(each.taught(names or each.known), each.known, turned) for each in people]
        better = sum(error_rates(new)[0] < error_rates(old)[0] for old, new in zip(before, after, strict=True))
        old, new = (error_rates([row for answers in side for row in answers]) for side in (before, after))
        raw, smoothed = (f"{old[i]:.1%} to {new[i]:.1%} | {1 - new[i] / old[i]:.0%}" for i in (0, 1))
        print(f"| {title} | {raw} | {better} of {len(people)} | {smoothed} |")


def adding(cases: Iterable[tuple[str, Wearer, str]]) -> None:
    print("| New activity | Taught alone: F1 | Others' F1 | Taught with the others: F1 | Others' F1 |")
    print("|---|---|---|---|---|")
    rows: dict[str, list[list[float]]] = {}
    for title, wearer, new in cases:
        before, cells = f1(wearer.answers(wearer.content, wearer.known), wearer.card.labels), []
        for names in ([new], [*wearer.known, new]):
            answers = wearer.answers(wearer.taught(names), [*wearer.known, new])
            cells += [f1(answers, [new]), f1(answers, wearer.card.labels) - before]
        rows.setdefault(title, []).append(cells)
    for title, people in rows.items():
        pairs = zip(np.mean(people, axis=0), (".2f", "+.3f") * 2, strict=True)
        print(
            f"| {title} | " + " | ".join(f"{raw:{form}} ({smoothed:{form}})" for (raw, smoothed), form in pairs) + " |"
        )


def main(root: Path) -> None:
    logging.getLogger("harbpd").setLevel(logging.ERROR)
    unseen = [f"0{number}" for number in range(58, 64)]
    people = wearers(root, "wrist", DataConfig(name="selfback", positions=["wrist"], subjects=unseen, rate_hz=50))
    adapting(people)
    print()
    (p8,) = wearers(root, "chest", DataConfig(name="dsads", positions=["torso"], sensors=["acc"], subjects=["p8"]))
    arms = DataConfig(name="dsads", positions=["right_arm"], sensors=["acc"], subjects=["p6", "p7", "p8"])
    on_arms = wearers(root, "wrist", arms)
    adding(
        [(f"`chest`: {new}", p8, new) for new in NEW_ON_THE_CHEST]
        + [("`wrist`: the same six, mean", wearer, new) for wearer in on_arms for new in NEW_ON_THE_CHEST]
    )
    started = time.process_time()
    grown = len(people[0].taught(people[0].known)) - len(people[0].content)
    print(
        f"\nLearning seven activities takes {time.process_time() - started:.2f} s of CPU and adds {grown // 1000} kB."
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]).expanduser())
