"""From a folder of recordings to a model file."""

import logging
from pathlib import Path

import numpy as np

from harbpd.metrics import calibration_error, mean_f1
from harbpd.model.target import announce, check_name, check_target
from harbpd_bridge.atomic import write_atomically
from harbpd_bridge.errors import HarbpdError
from harbpd_training.config import Config
from harbpd_training.data.loading import load_windows
from harbpd_training.data.windows import WindowSet
from harbpd_training.export.graph import describe, export
from harbpd_training.export.quantize import quantize
from harbpd_training.fit.fitting import Fitted, check_labels, fit
from harbpd_training.fit.progress import show_progress
from harbpd_training.fit.trainer import predict
from harbpd_training.protocols import of_subjects
from harbpd_training.threads import threads_for_fit, torch_threads

_log = logging.getLogger(__name__)


def _split(windows: WindowSet, holdout: list[str]) -> tuple[WindowSet, WindowSet]:
    """The windows to train on, and those of the held-out subjects."""
    held_out = of_subjects(windows, holdout)
    if held_out.all():
        raise HarbpdError("`holdout` under [protocol] leaves nobody to train on. Take a subject off that list.")
    train = windows.select(~held_out)
    check_labels(train)
    if untrained := [windows.labels[index] for index in np.flatnonzero(~train.allowed.any(0))]:
        _log.warning("Not learned, as only held-out subjects perform them: %s.", ", ".join(map(repr, untrained)))
    return train, windows.select(held_out & ~windows.entering)


def _holdout_scores(fitted: Fitted, holdout: WindowSet) -> dict[str, float]:
    probabilities = predict(fitted.branch, holdout)[0]
    predicted = probabilities.argmax(1)
    truth = holdout.truth(predicted)
    return {
        "holdout_f1": mean_f1(truth, predicted, holdout.subject_ids),
        "holdout_calibration_error": calibration_error(probabilities.max(1), predicted == truth),
    }


def produce_model(data: Path, config: Config, out: Path, *, int8: bool) -> str:
    """Train, check and write a model. Returns what to tell the user."""
    check_target(out)
    windows = load_windows(data, config.data)
    check_name(out, windows.credits)
    train, holdout = _split(windows, config.protocol.holdout)
    with show_progress() as on_progress, torch_threads(threads_for_fit()):
        fitted = fit(train, config, on_progress)
    if fitted.radius is None:
        _log.warning(
            "Nobody was held out to calibrate on, so confidence is uncalibrated and unknown motion is not refused. "
            "That takes two subjects with the same activities, and `calibration_folds` of 1 or more."
        )
    card = describe(out.stem, fitted, train, config, _holdout_scores(fitted, holdout) if len(holdout) else {})
    content = export(fitted.branch, card, train)
    lines = [
        f"{name.replace('_', ' ')}: {value:.3f} (people held out of training)" for name, value in card.scores.items()
    ]
    if lines and card.wearing:
        lines.append("That is before the upright is known, so postures score low. `harbpd score` scores it as it runs.")
    if int8:
        before, after = quantize(content, train, holdout if len(holdout) else train)
        content = after.content
        lines.append(
            f"int8: F1 {before.f1:.3f} -> {after.f1:.3f} on {'held-out' if len(holdout) else 'training'} subjects; "
            f"{before.latency_s * 1e6:.0f} -> {after.latency_s * 1e6:.0f} µs a window; "
            f"{len(before.content) // 1000} -> {len(content) // 1000} kB"
        )
    write_atomically(out, content)
    lines.append(announce(out, content))
    return "\n".join(lines)
