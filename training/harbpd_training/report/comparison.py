"""Several runs on the same people, ranked, each paired with the first."""

from collections.abc import Sequence
from pathlib import Path

import msgspec

from harbpd_bridge.atomic import write_atomically
from harbpd_bridge.errors import HarbpdError
from harbpd_training.evaluate.runs import Run, read_run
from harbpd_training.report import wording
from harbpd_training.report.answers import Answers, Cost, cost_of, gather_answers, keeps_people_apart
from harbpd_training.report.intervals import Estimate, over_subjects, paired_difference
from harbpd_training.report.output import as_csv, as_json, as_page, as_text, printable
from harbpd_training.report.scale import scale_for

FORMAT_VERSION = 1


class Entry(msgspec.Struct, frozen=True):
    """A run, or the forest, which has no cost on record."""

    name: str
    method: str
    seeds: int
    f1: Estimate
    difference: Estimate | None
    """Less the baseline's F1, subject by subject; None for the baseline."""
    accuracy: float
    published_f1: float | None
    cost: Cost | None
    subject_f1: dict[str, float]


class Comparison(msgspec.Struct, frozen=True, kw_only=True):
    """As `comparison.json` holds it."""

    format_version: int = FORMAT_VERSION
    data_name: str
    protocol: str
    baseline: str
    entries: list[Entry]
    """Best first."""
    cautions: list[str]


def compare_runs(folders: Sequence[Path]) -> Comparison:
    """The first run is the baseline: pairing with the best would favour whichever run was lucky."""
    folders = list({folder.resolve(): folder for folder in folders}.values())
    runs = [read_run(folder) for folder in folders]
    names = [run.name for run in runs]
    if len(set(names)) < len(names):
        names = [str(folder) for folder in folders]
    answers = [gather_answers(run) for run in runs]
    baseline = answers[0].subject_f1()

    entries, cautions = [], []
    for name, run, own in zip(names, runs, answers, strict=True):
        _refuse_unlike(name, run, own, names[0], runs[0], answers[0])
        cautions += _cautions(name, run, names[0], runs[0])
        entries.append(_entry(name, own, run, None if run is runs[0] else baseline))
    for name, run, own in zip(names, runs, answers, strict=True):
        if forest := own.of_forest(run):
            entries.append(_entry("forest" if run is runs[0] else f"forest of {name}", forest, None, baseline))
            break
    return Comparison(
        data_name=runs[0].manifest.data_name,
        protocol=wording.protocol(runs[0].manifest),
        baseline=names[0],
        entries=sorted(entries, key=lambda entry: -entry.f1.value),
        cautions=cautions,
    )


def _entry(name: str, answers: Answers, run: Run | None, baseline: dict[str, float] | None) -> Entry:
    scores = answers.subject_f1()
    config = run.manifest.config if run else None
    return Entry(
        name=name,
        method=f"{config.method_name}, {config.encoder_name}" if config else "forest on statistics",
        seeds=len(answers.predicted),
        f1=over_subjects(scores.values()),
        difference=paired_difference(scores, baseline) if baseline else None,
        accuracy=answers.accuracy(),
        published_f1=config.reference.f1 if config else None,
        cost=cost_of(run) if run else None,
        subject_f1=scores,
    )


def _refuse_unlike(name: str, run: Run, own: Answers, first_name: str, first: Run, firsts: Answers) -> None:
    facts = {
        "data sets": ({run.manifest.data_name}, {first.manifest.data_name}),
        "tested subjects": (set(own.subject_f1()), set(firsts.subject_f1())),
        "classes": (set(run.manifest.labels), set(first.manifest.labels)),
    }
    for kind, (ours, theirs) in facts.items():
        if ours != theirs:
            raise HarbpdError(
                f"{name} and {first_name} differ in their {kind} ({', '.join(map(repr, sorted(ours ^ theirs)))}), "
                "so their scores cannot be paired. Compare runs of the same data, subjects and classes."
            )


def _cautions(name: str, run: Run, first_name: str, first: Run) -> list[str]:
    ours, theirs = run.manifest, first.manifest
    cautions = []
    if ours.data_digest != theirs.data_digest:
        shape = f"{ours.window} samples of {len(ours.channels)} channels at {ours.rate_hz:.4g} Hz"
        cautions.append(f"{name} had other windows than {first_name}: {shape}.")
    if (ours.folds, wording.protocol(ours)) != (theirs.folds, wording.protocol(theirs)):
        cautions.append(f"{name} had other folds than {first_name}: {wording.protocol(ours)}.")
    if not keeps_people_apart(run):
        cautions.append(f"{name} was tested on people who were also in training.")
    return cautions


def write_comparison(comparison: Comparison, folder: Path) -> str:
    """Write `comparison.json`, `.csv` and `.html`, and return the table for the terminal."""
    entries = comparison.entries
    differences = [end for entry in entries if entry.difference for end in msgspec.structs.astuple(entry.difference)]
    best = {subject: max(entry.subject_f1[subject] for entry in entries) for subject in entries[0].subject_f1}
    said = [wording.comparison(each.name, comparison.baseline, each.difference) for each in entries if each.difference]
    scale = scale_for([0.0, *differences])
    page = as_page("comparison.html", comparison=comparison, findings=said, best=best, scale=scale)
    header = ["run", "method", "seeds", "f1", "f1_low", "f1_high", "difference", "difference_low", "difference_high"]
    header += ["accuracy", "published_f1", *Cost.__struct_fields__]
    rows = [
        [
            *(entry.name, entry.method, entry.seeds),
            *msgspec.structs.astuple(entry.f1),
            *(msgspec.structs.astuple(entry.difference) if entry.difference else [None] * 3),
            *(entry.accuracy, entry.published_f1),
            *(msgspec.structs.astuple(entry.cost) if entry.cost else [None] * len(Cost.__struct_fields__)),
        ]
        for entry in entries
    ]
    write_atomically(folder / "comparison.json", as_json(comparison))
    write_atomically(folder / "comparison.csv", as_csv([header, *rows]))
    write_atomically(folder / "comparison.html", page)

    titles = ("run", "macro-F1 (95% interval)", f"less {comparison.baseline}", "epochs", "CPU", "size", "latency")
    notes = [*map(printable, [*said, *comparison.cautions]), f"The page is in {folder / 'comparison.html'}"]
    return as_text([titles, *map(_text_row, entries)]) + "\n\n" + "\n".join(notes)


def _text_row(entry: Entry) -> list[str]:
    difference = wording.with_interval(entry.difference, signed=True) if entry.difference else "baseline"
    return [entry.name, wording.with_interval(entry.f1), difference, *wording.cost_cells(entry.cost)]
