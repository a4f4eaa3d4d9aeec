"""A run folder's report: JSON for programs, CSV for spreadsheets, a page for people."""

from pathlib import Path

import msgspec

from harbpd_bridge.atomic import write_atomically
from harbpd_training.evaluate.runs import read_run
from harbpd_training.report import wording
from harbpd_training.report.figures import Report, Row, build_report
from harbpd_training.report.findings import findings
from harbpd_training.report.output import Cell, as_csv, as_json, as_page, as_text, printable
from harbpd_training.report.scale import Scale, scale_for


def write_report(folder: Path) -> str:
    """Write a finished run's report into its folder, and return a summary for the terminal."""
    report = build_report(read_run(folder))
    labels = report.run.labels
    counts: list[list[Cell]] = [[label, *row] for label, row in zip(labels, report.confusion, strict=True)]
    write_atomically(folder / "report.json", as_json(report))
    write_atomically(folder / "confusion.csv", as_csv([["true / predicted", *labels], *counts]))
    tables = {"subject": report.subjects, "class": report.classes, "position": report.positions}
    scores = [
        [kind, row.name, row.windows, row.f1.value, row.f1.low, row.f1.high, row.forest_f1, row.classes]
        for kind, rows in tables.items()
        for row in rows
    ]
    header = ["kind", "name", "windows", "f1", "f1_low", "f1_high", "forest_f1", "classes"]
    write_atomically(folder / "report.csv", as_csv([header, *scores]))
    config = msgspec.json.format(msgspec.json.encode(report.run.config)).decode()
    said = findings(report)
    page = as_page("report.html", report=report, findings=said, config=config, scale=_scale)
    write_atomically(folder / "report.html", page)
    parts = [_table(kind, rows) for kind, rows in tables.items() if rows]
    notes = [*map(printable, said), f"The report is in {folder / 'report.html'}"]
    return "\n\n".join([*parts, _headlines(report), "\n".join(notes)])


def _scale(rows: list[Row]) -> Scale:
    return scale_for([1.0, *(value for row in rows for value in (row.f1.value, row.f1.low, row.forest_f1))])


def _table(kind: str, rows: list[Row]) -> str:
    cells = [
        (row.name, wording.with_interval(row.f1), wording.score(row.forest_f1), str(row.windows), str(row.classes))
        for row in rows
    ]
    table = [(kind, "F1 (95% interval)", "forest", "windows", "classes"), *cells]
    return as_text([row if rows[0].classes else row[:-1] for row in table])


def _headlines(report: Report) -> str:
    reference, cost = report.run.config.reference, report.cost
    people = "unseen people" if report.unseen_people else "people ALSO IN TRAINING"
    lines = [("macro-F1", f"{wording.with_interval(report.model.f1)} on {people}, {wording.protocol(report.run)}")]
    if len(report.seed_f1) > 1:
        lines.append(("each seed", ", ".join(map(wording.score, report.seed_f1))))
    lines.append(("accuracy", wording.score(report.model.accuracy)))
    if report.forest and report.lead_over_forest:
        lead = wording.with_interval(report.lead_over_forest, signed=True)
        lines.append(("forest", f"F1 {report.forest.f1.value:.3f}, accuracy {report.forest.accuracy:.3f}"))
        lines.append(("ours less forest", f"{lead}: {wording.verdict(report.lead_over_forest)}"))
    for name, scores in (("F1", report.model), ("forest", report.forest)):
        if scores and scores.f1_without_development:
            lines.append((f"{name} without development", wording.with_interval(scores.f1_without_development)))
    for name, figure in (("F1", reference.f1), ("accuracy", reference.accuracy)):
        if figure is not None:
            lines.append((f"published {name}", f"{figure:.3f}  {reference.source}"))
    if report.random_split_f1 is not None:
        gain = wording.score(report.random_split_f1 - report.model.f1.value, signed=True)
        lines.append(("random split", f"{report.random_split_f1:.3f} ({gain}), which leaks and is no result"))
    lines.append(("calibration error", wording.score(report.calibration.error)))
    lines.append(
        ("budget", f"{wording.epochs(cost.epochs)} epochs, {wording.duration(cost.cpu_seconds)} of CPU a seed")
    )
    lines.append(("model", f"{wording.size(cost.model_bytes)}, {wording.duration(cost.latency_s)} a window"))
    return as_text(lines)
