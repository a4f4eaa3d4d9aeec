"""Prints the tables of docs/signal.md: the bundled models on people they never saw, through the engine.

    python -m benchmarks.signal_faults [--data DIR] [--update-docs] [TABLE ...]

DIR holds HAPT, as `harbpd-train download` leaves it.
"""

from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.doc_tables import Rows, print_tables
from benchmarks.signal_damage import FLAGGED, REPAIRED, messages
from benchmarks.signal_scoring import SOON_NOT_WORN, Outcome, after_a_walk, replay, unseen_takes
from harbpd.model.loading import load_model
from harbpd.signal.settings import StreamSettings

model = cache(load_model)


@cache
def clean(root: Path, name: str, smooth: str = "hmm") -> Outcome:
    return replay(
        model(name), after_a_walk(unseen_takes(root, model(name)), 1000), settings=StreamSettings(smooth=smooth)
    )


def repairs(root: Path) -> Rows:
    yield "Kinds of damage", "F1 when clean", "Median loss", "Worst loss", "With"
    base = clean(root, "waist")
    losses = {name: base.f1() - replay(model("waist"), base.takes, damage).f1() for name, damage in REPAIRED.items()}
    worst = max(losses, key=losses.get)
    yield len(losses), base.f1(), max(float(np.median(list(losses.values()))), 0.0), losses[worst], worst


def flags(root: Path) -> Rows:
    yield "Damage", "Word", "Windows with that word", "Wrong answers"
    takes = clean(root, "waist").takes
    for name, (word, damage) in {"none": ("ok", messages), **FLAGGED}.items():
        found = replay(model("waist"), takes, damage, SOON_NOT_WORN if word == "not_worn" else StreamSettings())
        wrong = np.mean([event.activity not in (truth, "unknown") for _, truth, event in found.scored()])
        yield name, f"`{word}`", f"{found.share(word):.1%}", f"{wrong:.1%}"


def smoothing(root: Path) -> Rows:
    yield "Answer", "F1", "False changes", "Median delay, hops", "True changes not delayed"
    raw = clean(root, "waist", "none")
    yield "`raw_activity`, which is never `unknown`", raw.f1("raw_activity"), raw.false_changes("raw_activity"), "", ""
    for smooth in ("none", "hmm"):
        found = clean(root, "waist", smooth)
        delays = found.delays()
        prompt = f"{delays.count(0)} of {len(delays)}"
        yield f"`--smooth {smooth}`", found.f1(), found.false_changes(), f"{np.median(delays):g}", prompt


if __name__ == "__main__":
    print_tables(__doc__, "signal.md", [repairs, flags, smoothing])
