"""Encoders, by the name that a config gives."""

from harbpd_training.encoders.base import Encoder
from harbpd_training.encoders.compact import Compact
from harbpd_training.encoders.paper import Cnn, DeepConvLstm

ENCODERS: dict[str, type[Encoder]] = {"compact": Compact, "cnn": Cnn, "deepconvlstm": DeepConvLstm}
