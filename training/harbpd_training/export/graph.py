"""The activity branch as one self-describing ONNX file."""

import logging
import warnings

import msgspec
import numpy as np
import onnx
import torch

from harbpd.analysis.gait_frame import frame_of
from harbpd.event import UNKNOWN
from harbpd.model.card import CARD_KEY, Card, Prototypes, Wearing
from harbpd.model.loading import model_from_bytes
from harbpd.model.model import outputs_of
from harbpd_bridge.chunk import ACC
from harbpd_bridge.errors import HarbpdError
from harbpd_bridge.places import place_of
from harbpd_training.config import Config
from harbpd_training.data.any_wearing import NARROWEST_RANGE_G
from harbpd_training.data.dataset import channel_names
from harbpd_training.data.frames import wearers_frames
from harbpd_training.data.windows import WindowSet
from harbpd_training.export.convolutions import lift_convolutions
from harbpd_training.fit.fitting import Branch, Fitted

OPSET = 18
CHECKED_WINDOWS = 256
TOLERANCE = 2e-3
STEADY_MOUNTING = 0.9
"""The least length of the mean of walking windows' unit gravity vectors: within about 25° of each other."""


def describe(name: str, fitted: Fitted, windows: WindowSet, config: Config, scores: dict[str, float]) -> Card:
    """The card of a model that was trained on `windows`."""
    prototypes = None
    if fitted.radius:
        points, label_ids = fitted.space.points.round(3).tolist(), fitted.space.label_ids.tolist()
        prototypes = Prototypes(points, label_ids, round(fitted.radius, 3))
    if fitted.calibration:
        scores = {"validation_f1": fitted.calibration.f1, **scores}
    is_hardened = config.is_worn_any_way and config.augment.enabled
    is_any_way = config.is_worn_any_way or (config.augment.enabled and config.augment.any_mounting)
    return Card(
        name=name,
        labels=list(windows.labels),
        channels=[*windows.channels, *channel_names("", config.idle_sensors if config.is_worn_any_way else ())],
        rate_hz=windows.rate_hz,
        window=windows.window,
        hop=windows.hop,
        position=config.position or ", ".join(windows.positions) or None,
        upright=None if is_any_way else _upright(windows),
        wearing=_wearing(windows, config) if config.is_worn_any_way else None,
        lowest_rate_hz=config.augment.lowest_rate_hz if config.augment.enabled else None,
        narrowest_range_g=NARROWEST_RANGE_G if is_hardened else None,
        prototypes=prototypes,
        data=list(windows.credits),
        config=msgspec.to_builtins(config),
        scores={key: round(value, 4) for key, value in scores.items()},
    )


def _wearing(windows: WindowSet, config: Config) -> Wearing:
    """For one place, the axes are those of the first data set, if everybody in it wore the sensor alike."""
    named = [config.position] if config.position and len(windows.positions) < 2 else windows.positions or [""]
    places = [place_of(position) or UNKNOWN for position in named]
    if "walking" not in windows.labels:
        return Wearing(places, is_taught=True)
    frames, found = wearers_frames(windows)
    titles = windows.set_titles()
    first = np.unique(windows.wearing_ids[titles == titles[0]])
    if len(places) == 1 and len(first := first[found[first]]):
        up, forward, _ = frames[first].mean(0)
        if np.linalg.norm(up) >= STEADY_MOUNTING:
            up, forward = map(tuple, frame_of(up, forward)[:2].astype(float).round(4).tolist())
            return Wearing(places, up, forward)
    return Wearing(places)


def _upright(windows: WindowSet) -> tuple[float, float, float] | None:
    """Where gravity pointed in walking, if there is one strap and everybody wore it alike."""
    if "walking" not in windows.labels or windows.channels[:3] != ACC:
        return None
    walking = windows.select(windows.label_ids == windows.labels.index("walking"))
    if not len(walking):
        return None
    gravity = walking.take(walking.spread(2048))[:, :3].mean(-1)
    direction = (gravity / np.linalg.norm(gravity, axis=1, keepdims=True)).mean(0)
    length = float(np.linalg.norm(direction))
    x, y, z = (round(float(part) / length, 4) for part in direction)
    return (x, y, z) if length >= STEADY_MOUNTING else None


def export(branch: Branch, card: Card, windows: WindowSet) -> bytes:
    """The model file's content, once it has given torch's answers on some of `windows`."""
    probes = torch.from_numpy(windows.take(windows.spread(CHECKED_WINDOWS)))
    probes = torch.nn.functional.pad(probes, (0, 0, 0, len(card.channels) - len(windows.channels)))
    graph = _to_onnx(branch, probes[[0, -1]], outputs_of(card))
    onnx.helper.set_model_props(graph, {CARD_KEY: msgspec.json.encode(card).decode()})
    content: bytes = graph.SerializeToString()
    check_export(content, branch, probes)
    return content


@torch.no_grad()
def check_export(content: bytes, branch: Branch, probes: torch.Tensor) -> None:
    """Refuse a file that the runtime would not load, or that answers unlike `branch`."""
    model = model_from_bytes(content, "the exported model")
    for name, ours, theirs in zip(outputs_of(model.card), model.answer(probes.numpy()), branch(probes), strict=True):
        error = float(np.abs(ours - theirs.numpy()).max() / max(1, theirs.abs().max()))
        if not error <= TOLERANCE:
            raise HarbpdError(
                f"The exported {name} differ from torch's by {error:.2g}, so no model was written. "
                "Upgrade torch, onnxscript and onnxruntime together, then try again."
            )


def _to_onnx(branch: Branch, example: torch.Tensor, outputs: tuple[str, ...]) -> onnx.ModelProto:
    # The exporter's notes on its own internals are nothing that a user can act on.
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        program = torch.onnx.export(
            branch,
            (example,),
            input_names=["window"],
            output_names=list(outputs),
            dynamic_shapes=({0: "batch"},),
            opset_version=OPSET,
            verbose=False,
        )
    assert program is not None
    model: onnx.ModelProto = program.model_proto
    # The exporter's annotations hold stack traces, with paths of the machine that trained the model.
    graph = model.graph
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.initializer, *graph.value_info):
        del part.metadata_props[:]
    lift_convolutions(model)
    return model
