"""Starts training from the weights in a model file."""

from dataclasses import dataclass

import numpy as np
import onnx
import torch
from onnx import numpy_helper
from torch import Tensor, nn

from harbpd.model.card import Card
from harbpd.model.loading import find_model, load_model
from harbpd.model.model import Model
from harbpd_bridge.errors import HarbpdError
from harbpd_bridge.places import place_of
from harbpd_training.config import Config, with_settings
from harbpd_training.data.windows import WindowSet
from harbpd_training.methods.base import Method

STEPS, LEARNING_RATE = 600, 2e-3
_PREFIX = "method."
_BY_LABEL, _BY_PLACE, _BY_BOTH = "classifier.3", "wearing.position", ("wearing.unturned", "wearing.turned")
_NORMS = (nn.BatchNorm1d, nn.BatchNorm2d)


def inherit(config: Config, model: str) -> Config:
    """`config` with the model's networks and input, and a short, gentle budget unless it states one."""
    card = load_model(model, "cpu").card
    if not card.config or card.config.get("method", {}).get("name", "bpd") not in ("bpd", "plain"):
        raise HarbpdError(
            f"{model} was not trained with bpd or plain, so --from cannot read its weights. Give another."
        )
    used = [name for name in card.channels if not card.wearing or name.startswith("acc")]
    settings = {
        "start_from": model,
        "encoder": card.config.get("encoder", {}),
        "data.rate_hz": config.data.rate_hz if card.wearing and config.data.rate_hz else card.rate_hz,
        "data.window": card.window,
        "data.sensors": list(dict.fromkeys(name.rpartition(".")[2].partition("_")[0] for name in used)),
    }
    usual = Config()
    if config.augment == usual.augment:
        settings["augment"] = card.config.get("augment", {})
    if not (config.training.epochs or config.training.steps):
        settings["training.steps"] = STEPS
    if config.training.learning_rate == usual.training.learning_rate:
        settings["training.learning_rate"] = LEARNING_RATE
    if config.method_name == "bpd" and not config.method:
        settings["method"] = card.config.get("method", {})
    return with_settings(config, settings, model)


@dataclass(frozen=True)
class _Source:
    """A model file's weights, by the names that torch gave them."""

    model: Model
    weights: dict[str, Tensor]

    @property
    def card(self) -> Card:
        return self.model.card


@torch.no_grad()
def load_weights(method: Method, windows: WindowSet, config: Config) -> None:
    """Layers for labels and places that the model lacks keep their random start."""
    assert config.start_from is not None
    source = _read(config.start_from)
    if tuple(source.card.channels[: len(windows.channels)]) != windows.channels:
        raise HarbpdError(
            f"{config.start_from} takes {', '.join(source.card.channels)}, but the data has "
            f"{', '.join(windows.channels)}. Choose one position with `positions` under [data], or another model."
        )
    labels = [source.card.labels.index(label) if label in source.card.labels else -1 for label in windows.labels]
    places = _places(source, windows, config)
    rows = {_BY_LABEL: labels, _BY_PLACE: places}
    n_labels = len(source.weights.get(f"{_BY_LABEL}.bias", ()))
    both = [place * n_labels + label if 0 <= label < n_labels else -1 for place in places for label in labels]
    rows |= dict.fromkeys(_BY_BOTH, both)
    found = 0
    for name, own in method.state_dict().items():
        if (stored := source.weights.get(name)) is None:
            continue
        if (chosen := rows.get(name.rpartition(".")[0])) is not None:
            kept = [at for at, row in enumerate(chosen) if 0 <= row < len(stored)]
            own[kept] = stored[[chosen[at] for at in kept]]
        elif stored.numel() == own.numel():
            own.copy_(stored.view_as(own))
        else:
            raise HarbpdError(f"The layers of {config.start_from} have other sizes. Leave [encoder] out of the config.")
        found += name == "to_activity.0.weight"
    if not found:
        raise HarbpdError(f"The weights in {config.start_from} cannot be read. Give a model made without --int8.")
    _fold_norms(method, source)


def _read(model: str) -> _Source:
    graph = onnx.load_model_from_string(find_model(model).read_bytes()).graph
    named = [tensor for tensor in graph.initializer if tensor.name.startswith(_PREFIX)]
    weights = {each.name.removeprefix(_PREFIX): torch.tensor(numpy_helper.to_array(each)) for each in named}
    return _Source(load_model(model, "cpu"), weights)


def _places(source: _Source, windows: WindowSet, config: Config) -> list[int]:
    """For each of the data's positions, the model's place: by its name, or else by what the model makes of it."""
    if (wearing := source.card.wearing) is None:
        return []
    places = []
    for number, position in enumerate(windows.positions or [""]):
        if (place := place_of(position) or place_of(config.position)) in wearing.places:
            places.append(wearing.places.index(str(place)))
            continue
        own = windows.select(windows.position_ids == number)
        values = own.take(own.spread(512))
        padded = np.zeros((len(values), len(source.card.channels), source.card.window), np.float32)
        padded[:, :3] = values
        places.append(int((values.std(2).sum(1) @ source.model.answer(padded)[3]).argmax()))
    return places


def _fold_norms(method: Method, source: _Source) -> None:
    """A model file has each normalisation inside the layer before it. Few people would only skew its statistics."""
    for name, block in method.named_modules():
        if not isinstance(block, nn.Sequential):
            continue
        for at, layer in enumerate(block):
            if isinstance(layer, _NORMS) and f"{name}.{at - 1}.weight" in source.weights:
                layer.reset_parameters()
                if (bias := source.weights.get(f"{name}.{at - 1}.weight_bias")) is not None:
                    layer.bias.copy_(bias)
                layer.eval()
