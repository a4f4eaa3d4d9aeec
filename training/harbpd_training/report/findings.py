"""What a reader would look for in a report's tables, said in sentences."""

import numpy as np

from harbpd_training.report import wording
from harbpd_training.report.figures import Report

_MOST_NAMED = 5


def findings(report: Report) -> list[str]:
    """The worst subject, the most confused pair, the forest, and the subjects whose score was easier to get."""
    said = []
    if len(report.subjects) > 1:
        worst = min(report.subjects, key=lambda row: row.f1.value)
        said.append(f"The worst subject is {worst.name}, with an F1 of {wording.score(worst.f1.value)}.")
    counts, labels = np.array(report.confusion), report.run.labels
    errors = (counts - np.diag(counts.diagonal())) / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    if errors.any():
        true, given = np.unravel_index(errors.argmax(), errors.shape)
        said.append(f"Most confused: {errors.max():.1%} of {labels[true]} is taken for {labels[given]}.")
    if report.lead_over_forest:
        said.append(wording.comparison("This run", "the forest", report.lead_over_forest))
    total = len(report.classes)
    if few := [f"{row.name} has {row.classes}" for row in report.subjects if row.classes != total]:
        more = f", and {len(few) - _MOST_NAMED} more lack some" if len(few) > _MOST_NAMED else ""
        said.append(
            f"Of the {total} classes, {', '.join(few[:_MOST_NAMED])}{more}. "
            "An F1 over fewer classes is easier to get, and weighs the same in the mean."
        )
    return said
