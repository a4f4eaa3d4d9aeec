"""Reports and comparisons of runs whose answers are set by hand, so that each figure can be worked out."""

import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from scipy import stats

from harbpd_bridge.errors import HarbpdError
from harbpd_training.commands.compare import command as compare
from harbpd_training.config import Config, with_settings
from harbpd_training.evaluate import runs
from harbpd_training.evaluate.runs import read_run
from harbpd_training.report import write_report
from harbpd_training.report.codes import probe, study_codes
from harbpd_training.report.figures import build_report
from harbpd_training.report.findings import findings
from harbpd_training.report.intervals import subject_f1

MARKUP = '"><img src=x onerror=alert(1)>'
TRUTH = np.repeat([0, 1], 10)


def answers(n_wrong):
    """The first `n_wrong` windows of class 0 are taken for class 1."""
    return np.where(np.arange(20) < n_wrong, 1, TRUTH)


def f1(n_wrong):
    return (2 * (10 - n_wrong) / (20 - n_wrong) + 20 / (20 + n_wrong)) / 2


def fold(subject, n_wrong, **more):
    probabilities = np.float32([[0.75, 0.25, 0], [0.25, 0.75, 0]])[answers(n_wrong)]
    return runs.FoldResult(TRUTH, np.full(20, subject), np.arange(20) % 2, probabilities, 10, 3.0, 2.0, **more)


def codes():
    """The activity code holds only the activity, the redundant code only the subject, and the encoder's nothing."""
    bouts = np.arange(72) // 2
    labels, subjects = bouts % 2, bouts // 12
    noise = np.random.default_rng(0).normal(0, 0.05, (72, 3))
    named = {"redundant": np.eye(3)[subjects] + noise, "activity": np.eye(3)[labels] + noise, "encoder": noise * 0}
    return {"codes": named, "code_windows": np.stack([labels, subjects, bouts], 1)}


def write_run(folder, seeds, forest=None, details=None, settings=None, **facts):
    """`seeds` holds, for each seed, each subject's number of wrong answers."""
    subjects = facts.pop("subjects", ["ann", "=1+1", MARKUP])
    config = with_settings(Config(), settings or {})
    usual = {"data_name": "DSADS", "data_digest": "d", "labels": ["sit;=2", MARKUP, "unseen"], "window": 168}
    manifest = runs.Manifest(
        **usual | facts,
        config=config,
        subjects=subjects,
        positions=["arm", "leg"],
        channels=["acc_x"],
        rate_hz=50,
        hop=84,
        folds=subjects[: len(seeds[0])],
        seeds=list(range(len(seeds))),
    )
    runs.write_manifest(folder, manifest)
    for seed, wrong in enumerate(seeds):
        for subject, n_wrong in enumerate(wrong):
            result = fold(subject, n_wrong, forest_ids=answers(forest[subject]) if forest and not seed else None)
            if seed == subject == 0:
                result = replace(result, model_bytes=360_000, latency_s=5e-5, **details or {})
            runs.write_result(folder, runs.fold_key(seed, subject), result)
    if config.protocol.random_split:
        runs.write_result(folder, runs.RANDOM_SPLIT, fold(0, 0))
    return folder


def student(values):
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    return pytest.approx({"value": np.mean(values), "low": low, "high": min(high, 1)})


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    settings = {"protocol.random_split": True, "protocol.development": ["ann"], "reference.f1": 0.818}
    settings["reference.source"] = MARKUP
    folder = write_run(tmp_path_factory.mktemp("run"), [(0, 2, 4), (2, 2, 2)], (5, 6, 7), codes(), settings)
    summary = write_report(folder)
    return folder, json.loads((folder / "report.json").read_text()), summary


SUBJECT_F1 = np.array([(f1(0) + f1(2)) / 2, f1(2), (f1(4) + f1(2)) / 2])
FOREST_F1 = np.array([f1(5), f1(6), f1(7)])


def test_the_figures_are_the_ones_worked_out_by_hand(reported):
    _, report, summary = reported
    assert [row["f1"]["value"] for row in report["subjects"]] == pytest.approx(SUBJECT_F1)
    assert [row["forest_f1"] for row in report["subjects"]] == pytest.approx(FOREST_F1)
    assert report["model"]["f1"] == student(SUBJECT_F1)
    assert report["model"]["f1_without_development"] == student(SUBJECT_F1[1:])
    assert report["lead_over_forest"] == student(SUBJECT_F1 - FOREST_F1)
    assert report["seed_f1"] == pytest.approx([(f1(0) + f1(2) + f1(4)) / 3, f1(2)])
    assert (report["model"]["accuracy"], report["forest"]["accuracy"]) == pytest.approx((0.9, 0.7))
    assert report["confusion"] == [[48, 12, 0], [0, 60, 0], [0, 0, 0]]
    assert report["calibration"]["error"] == pytest.approx(0.9 - 0.75)
    assert report["random_split_f1"] == 1
    assert report["cost"] == {"epochs": 3, "cpu_seconds": 6, "model_bytes": 360_000, "latency_s": 5e-5}
    assert [row["name"] for row in report["classes"]] == ["sit;=2", MARKUP]
    assert report["classes"][1]["f1"] == student([(1 + 20 / 22) / 2, 20 / 22, (20 / 24 + 20 / 22) / 2])
    assert [row["forest_f1"] for row in report["positions"]] == pytest.approx(
        [(f1(6) + f1(6) + f1(8)) / 3, (f1(4) + f1(6) + f1(6)) / 3]
    )
    assert all(f"{figure:.3f}" in summary for figure in (SUBJECT_F1.mean(), FOREST_F1.mean(), 0.818, *SUBJECT_F1))


def test_the_findings_are_said_in_words(reported):
    _, report, summary = reported
    assert [row["classes"] for row in report["subjects"]] == [2, 2, 2]
    assert f"The worst subject is {MARKUP}, with an F1 of {SUBJECT_F1[2]:.3f}." in summary
    assert f"20.0% of sit;=2 is taken for {MARKUP}." in summary
    assert "This run is better than the forest" in summary
    assert "fewer classes" not in summary


def test_a_subject_with_fewer_classes_is_pointed_out(reported):
    run = read_run(reported[0])
    for seed in run.results:
        seed[0].label_ids[:] = 0
    assert "Of the 2 classes, ann has 1." in findings(build_report(run))[-1]


def test_names_stay_text_in_a_spreadsheet(reported):
    text = (reported[0] / "report.csv").read_text()
    rows = list(csv.DictReader(text.splitlines()))
    assert [row["name"] for row in rows] == ["ann", "'=1+1", MARKUP, "sit;=2", MARKUP, "arm", "leg"]
    assert float(rows[1]["f1"]) == pytest.approx(f1(2), abs=1e-6)
    assert '"sit;=2",48,12,0' in (reported[0] / "confusion.csv").read_text()


def test_probes_find_what_each_code_holds(reported):
    encoder, activity, redundant = reported[1]["codes"]
    assert activity["activity_probe"] == {"accuracy": 1, "chance": 1 / 2}
    assert redundant["subject_probe"] == {"accuracy": 1, "chance": 1 / 3}
    assert max(activity["subject_probe"]["accuracy"], encoder["subject_probe"]["accuracy"]) < 0.55
    assert redundant["activity_probe"]["accuracy"] < 0.7
    points = np.array(activity["points"])
    nearest = np.argsort(np.linalg.norm(points[:, None, :2] - points[:, :2], axis=2))[:, 1]
    assert (points[nearest, 2] == points[:, 2]).all()


def test_a_probe_gains_nothing_from_a_windows_neighbours():
    bouts = np.arange(400) // 10
    assert probe(np.eye(40)[bouts], bouts % 4, bouts).accuracy < 0.4
    assert probe(np.eye(40)[bouts], bouts, bouts) is None


def test_wide_codes_that_overflowed_are_still_mapped():
    wide = np.random.default_rng(0).normal(size=(144, 300)).astype(np.float32)
    wide[0, :2] = np.inf, np.nan
    (code,) = study_codes(fold(0, 0, codes={"activity": wide}, code_windows=np.tile(codes()["code_windows"], (2, 1))))
    assert code.size == 300
    assert np.isfinite(code.points).all()


def test_errors_in_a_row_widen_a_subjects_interval():
    truth, place = np.repeat([0, 1], 200), np.arange(400)
    in_a_row, scattered = (subject_f1(truth, (truth ^ wrong)[None]) for wrong in (place % 200 < 40, place % 5 == 0))
    assert in_a_row.value == scattered.value == pytest.approx(0.8)
    assert in_a_row.low < 0.72 < 0.78 < scattered.low


def test_a_bare_run_of_one_perfect_subject_is_reported(tmp_path):
    summary = write_report(write_run(tmp_path, [(0,)], subjects=["a\x1b[2J"], settings={"protocol.name": "segments"}))
    assert json.loads((tmp_path / "report.json").read_text())["model"]["f1"] == {"value": 1, "low": None, "high": None}
    assert "ALSO IN TRAINING" in summary
    assert "\x1b" not in summary
    assert "same people on both sides" in (tmp_path / "report.html").read_text()


def test_a_comparison_pairs_each_run_with_the_first(tmp_path, capsys):
    plain = write_run(tmp_path / "plain", [(2, 5, 8)], forest=(4, 6, 9))
    short = write_run(tmp_path / "short", [(1, 4, 7)], data_digest="other", window=20)
    compare([plain, short, plain], tmp_path)
    comparison = json.loads((tmp_path / "comparison.json").read_text())
    best, baseline, forest = comparison["entries"]
    assert (best["name"], baseline["name"], forest["name"], baseline["difference"]) == (
        "short",
        "plain",
        "forest",
        None,
    )
    assert best["difference"] == student([f1(1) - f1(2), f1(4) - f1(5), f1(7) - f1(8)])
    assert best["difference"]["low"] > 0 > best["f1"]["low"] - baseline["f1"]["high"]
    shown = capsys.readouterr().out
    assert all(text in shown for text in ("360 kB", "0.05 ms", "short had other windows than plain: 20 samples"))
    rows = list(csv.DictReader((tmp_path / "comparison.csv").read_text().splitlines()))
    assert [row["model_bytes"] for row in rows] == ["360000", "360000", ""]


def test_runs_of_one_name_are_told_apart(tmp_path):
    folders = [write_run(tmp_path / parent / "run", [(1, 2, 3)]) for parent in "ab"]
    compare(folders, tmp_path)
    entries = json.loads((tmp_path / "comparison.json").read_text())["entries"]
    assert [entry["name"] for entry in entries] == list(map(str, folders))


@pytest.mark.parametrize(
    ("facts", "message"),
    [
        ({"data_name": "HAPT"}, "data sets"),
        ({"subjects": ["ann", "bob", MARKUP]}, "tested subjects .*'bob'"),
        ({"labels": ["a", "b", "c"]}, "classes"),
    ],
)
def test_runs_that_cannot_be_paired_are_refused(tmp_path, facts, message):
    with pytest.raises(HarbpdError, match=message):
        compare([write_run(tmp_path / "a", [(1, 2, 3)]), write_run(tmp_path / "b", [(1, 2, 3)], **facts)], tmp_path)


def test_the_pages_in_a_browser(reported, tmp_path):
    compare([reported[0], write_run(tmp_path / "<b>other", [(1, 2, 3)])], tmp_path)
    alone = shutil.copy(reported[0] / "report.html", tmp_path)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_viewport_size({"width": 380, "height": 800})
        requests, complaints = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        for path in (tmp_path / "comparison.html", tmp_path / alone):
            page.goto(path.as_uri())
            assert page.locator("img").count() == 0
            assert MARKUP in page.locator("th").all_inner_texts()
            assert page.evaluate("document.documentElement.scrollWidth") == 380
            edges = "cells => cells.map(cell => cell.getBoundingClientRect().right)"
            assert max(page.locator(".charted td").evaluate_all(edges)) < 380
        assert (len(requests), complaints) == (2, [])
        expect(page.locator("#headline b")).to_have_text(f"{SUBJECT_F1.mean():.3f}")
        expect(page.locator("#forest b")).to_have_text(f"{FOREST_F1.mean():.3f}")
        expect(page.locator("#random-split b")).to_have_text("1.000")
        assert page.locator(".matrix td").all_inner_texts()[:5] == ["80", "20", "", "", "100"]
        expect(page.locator(".map:visible path")).to_have_count(3 * 2)
        page.get_by_role("radio", name="subject").check()
        expect(page.locator(".map:visible path")).to_have_count(3 * 3)
        page.locator(".legend:visible li").first.hover()
        expect(page.locator(".map:visible path").nth(0)).to_have_css("opacity", "1")
        expect(page.locator(".map:visible path").nth(1)).to_have_css("opacity", "0.07")
