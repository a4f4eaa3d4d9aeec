"""All figures of one run, as `report.json` holds them."""

import msgspec
import numpy as np

from harbpd.metrics import calibration_error, confusion, mean_f1, reliability
from harbpd_training.evaluate.runs import Manifest, Run
from harbpd_training.report.answers import Answers, Cost, cost_of, gather_answers, keeps_people_apart
from harbpd_training.report.codes import Code, study_codes
from harbpd_training.report.intervals import Estimate, over_subjects, paired_difference, subject_f1

FORMAT_VERSION = 1


class Row(msgspec.Struct, frozen=True):
    """The score of one subject, class or position."""

    name: str
    windows: int
    f1: Estimate
    forest_f1: float | None
    classes: int | None = None
    """How many a subject performed. An F1 over fewer is easier to get."""


class Scores(msgspec.Struct, frozen=True):
    """A classifier's overall scores."""

    f1: Estimate
    accuracy: float
    f1_without_development: Estimate | None
    """Over the subjects that no setting was chosen on, where the config names some that were."""


class Calibration(msgspec.Struct, frozen=True):
    """Stated confidence against how often the model was right."""

    error: float
    bins: list[tuple[float, float, float]]
    """The share of windows, their mean confidence and their accuracy."""


class Report(msgspec.Struct, frozen=True, kw_only=True):
    """Figures are averaged over seeds."""

    format_version: int = FORMAT_VERSION
    name: str
    unseen_people: bool
    model: Scores
    forest: Scores | None
    lead_over_forest: Estimate | None
    seed_f1: list[float]
    random_split_f1: float | None
    cost: Cost
    subjects: list[Row]
    classes: list[Row]
    positions: list[Row]
    confusion: list[list[int]]
    """[true class][predicted class], summed over seeds."""
    calibration: Calibration
    run: Manifest
    codes: list[Code]


def build_report(run: Run) -> Report:
    """Score a finished run."""
    manifest, leaky = run.manifest, run.random_split
    ours = gather_answers(run)
    forest = ours.of_forest(run)
    development = manifest.config.protocol.development
    return Report(
        name=run.name,
        unseen_people=keeps_people_apart(run),
        model=_scores(ours, development),
        forest=_scores(forest, development) if forest else None,
        lead_over_forest=paired_difference(ours.subject_f1(), forest.subject_f1()) if forest else None,
        seed_f1=[mean_f1(ours.truth, row, ours.subject_ids) for row in ours.predicted],
        random_split_f1=mean_f1(leaky.label_ids, leaky.probabilities.argmax(1), leaky.subject_ids) if leaky else None,
        cost=cost_of(run),
        subjects=_subject_rows(ours, forest),
        classes=_class_rows(ours, forest, manifest.labels),
        positions=_position_rows(ours, forest, manifest.positions),
        confusion=np.sum([confusion(ours.truth, row, len(manifest.labels)) for row in ours.predicted], axis=0).tolist(),
        calibration=_calibration(run, ours),
        run=manifest,
        codes=study_codes(run.results[0][0]),
    )


def _scores(answers: Answers, development: list[str]) -> Scores:
    scores = answers.subject_f1()
    others = [f1 for subject, f1 in scores.items() if subject not in development]
    untouched = over_subjects(others) if development and others else None
    return Scores(over_subjects(scores.values()), answers.accuracy(), untouched)


def _subject_rows(ours: Answers, forest: Answers | None) -> list[Row]:
    forest_f1 = forest.subject_f1() if forest else {}
    rows = []
    for index in np.unique(ours.subject_ids):
        own, name = ours.subject_ids == index, ours.subjects[index]
        f1, n_classes = subject_f1(ours.truth[own], ours.predicted[:, own]), len(np.unique(ours.truth[own]))
        rows.append(Row(name, int(own.sum()), f1, forest_f1.get(name), n_classes))
    return rows


def _class_rows(ours: Answers, forest: Answers | None, labels: list[str]) -> list[Row]:
    scores = ours.class_f1(len(labels))
    forest_scores = forest.class_f1(len(labels)) if forest else None
    rows = []
    for index, count in zip(*np.unique(ours.truth, return_counts=True), strict=True):
        performed = ~np.isnan(scores[:, index])
        forest_f1 = None if forest_scores is None else float(forest_scores[performed, index].mean())
        rows.append(Row(labels[index], int(count), over_subjects(scores[performed, index]), forest_f1))
    return rows


def _position_rows(ours: Answers, forest: Answers | None, positions: list[str]) -> list[Row]:
    rows = []
    for index, count in zip(*np.unique(ours.position_ids, return_counts=True), strict=True):
        forest_f1 = over_subjects(forest.subject_f1(index).values()).value if forest else None
        rows.append(Row(positions[index], int(count), over_subjects(ours.subject_f1(index).values()), forest_f1))
    return rows if len(rows) > 1 else []


def _calibration(run: Run, ours: Answers) -> Calibration:
    confidence = np.concatenate([fold.probabilities.max(1) for seed in run.results for fold in seed])
    correct = (ours.predicted == ours.truth).ravel()
    share, stated, right = (column.tolist() for column in reliability(confidence, correct))
    return Calibration(calibration_error(confidence, correct), list(zip(share, stated, right, strict=True)))
