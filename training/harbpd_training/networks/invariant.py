"""An encoder whose features stay the same however the accelerometer is turned."""

import msgspec
import torch
from torch import Tensor, nn

from harbpd.analysis.gait_frame import quarter_ahead
from harbpd_bridge.chunk import GRAVITY
from harbpd_training.config import Share, Width
from harbpd_training.networks.base import Signal, Standardize
from harbpd_training.networks.described import DescribedEncoder, band_matrices

INNER_RATE_HZ = 25
"""A body does little above half of this, and what a sensor reports there differs between makers."""
N_SIGNALS = 4
BAND_CENTRES_HZ = (0.3, 0.6, 0.9, 1.2, 1.5, 1.8, 2.2, 2.7, 3.4, 4.4, 5.8, 8.0)
QUIET_G = 0.003
"""Less than this is sensor noise."""


class InvariantSettings(msgspec.Struct, frozen=True):
    """The `[encoder]` table for `invariant`."""

    filters: Width = 32
    dropout: Share = 0.1
    code_size: Width = 128


class Invariant(DescribedEncoder):
    """Each window gives its own axes: along gravity, along its main movement across gravity, and square to both."""

    Settings = InvariantSettings
    thin: Tensor
    slope: Tensor
    fourier: Tensor
    bands: Tensor

    def __init__(self, signal: Signal, settings: InvariantSettings) -> None:
        super().__init__(signal)
        step = max(round(signal.rate_hz / INNER_RATE_HZ), 1)
        n_times = signal.n_times // step
        distance = torch.arange(signal.n_times)[:, None] - (torch.arange(n_times) * step + (step - 1) / 2)
        thin = torch.sinc(distance / step) * torch.sinc(distance / (3 * step)) * (distance.abs() < 3 * step)
        # Motion along one line has no part that comes early, and rounding alone would then pick the direction.
        slope = torch.tensor(quarter_ahead(n_times, signal.rate_hz / step)) + 0.05 * torch.eye(n_times)
        fourier, bands = _filter_bank(n_times, signal.rate_hz / step)
        fixed = {"thin": thin / thin.sum(0) / GRAVITY, "slope": slope, "fourier": fourier, "bands": bands}
        for name, matrix in fixed.items():
            # Not saved, so that weights carry over to another rate or window.
            self.register_buffer(name, matrix, persistent=False)
        n_statistics = N_SIGNALS * (4 + len(BAND_CENTRES_HZ)) + 1
        self.scale = Standardize(n_statistics)
        width = settings.filters
        self.filters = nn.Sequential(
            *_block(N_SIGNALS, width, 5, 2),
            *_block(width, width * 3 // 2, 5, 2),
            *_block(width * 3 // 2, width * 2, 3, 2),
            *_block(width * 2, width * 2, 3, 1),
        )
        self.dropout = nn.Dropout(settings.dropout)
        self.n_features = n_statistics + 2 * width
        self.code_size = settings.code_size

    def encode(self, prepared: tuple[Tensor, ...]) -> Tensor:
        statistics, shapes = prepared
        rows = shapes.unsqueeze(2)
        if self.training:
            rows = rows.contiguous(memory_format=torch.channels_last)
        features: Tensor = self.dropout(torch.cat([statistics, self.filters(rows).mean((2, 3))], 1))
        return features

    def _describe(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """Statistics [batch, n], and the signals [batch, N_SIGNALS, n_times] on one scale."""
        acc = windows @ self.thin
        gravity = acc.mean(-1, keepdim=True)
        moving = acc - gravity
        up = _unit(gravity, 1e-4)
        vertical = up.transpose(1, 2) @ moving
        level = moving - up * vertical
        covariance = level @ level.transpose(1, 2)
        # Starting from the push that comes before each rise gives the main direction a sign.
        ahead = _unit(level @ (vertical @ self.slope).transpose(1, 2), 1e-12)
        ahead = _unit(covariance @ ahead, 1e-12)
        aside = up.roll(-1, 1) * ahead.roll(1, 1) - up.roll(1, 1) * ahead.roll(-1, 1)
        length = (acc * acc).sum(1, keepdim=True).sqrt()
        across = torch.cat([ahead, aside], 2).transpose(1, 2) @ moving
        signals = torch.cat([vertical, across, length - length.mean(-1, keepdim=True)], 1)
        squares = signals * signals
        variance = squares.mean(-1, keepdim=True) + QUIET_G**2
        spread = variance.sqrt()
        statistics = [
            variance.log(),
            signals.amin(-1, keepdim=True) / spread,
            signals.amax(-1, keepdim=True) / spread,
            (squares * signals).mean(-1, keepdim=True) / (variance * spread),
            ((signals @ self.fourier).square() @ self.bands + (QUIET_G / 2) ** 2).log(),
        ]
        # How much of gravity the turning of the sensor has averaged away.
        swing = (length.mean(-1) - (gravity * up).sum(1) + 1e-3).log()
        shapes = signals / (variance.mean(1, keepdim=True) + (3 * QUIET_G) ** 2).sqrt()
        return torch.cat([torch.cat(statistics, -1).flatten(1), swing], 1), shapes


def _block(n_in: int, n_out: int, length: int, stride: int) -> list[nn.Module]:
    """Over an image of one row, for which torch and onnxruntime have their fast kernels."""
    convolution = nn.Conv2d(n_in, n_out, (1, length), (1, stride), (0, length // 2), bias=False)
    return [convolution, nn.BatchNorm2d(n_out), nn.ReLU()]


def _unit(vectors: Tensor, softening: float) -> Tensor:
    return vectors / ((vectors * vectors).sum(1, keepdim=True) + softening).sqrt()


def _filter_bank(n_times: int, rate_hz: float) -> tuple[Tensor, Tensor]:
    """A windowed Fourier transform, and overlapping bands at fixed frequencies, as two matrices."""
    centres = torch.tensor(BAND_CENTRES_HZ)
    bins = torch.arange(1, max(2, min(n_times // 2, round(BAND_CENTRES_HZ[-1] * n_times / rate_hz))) + 1)
    hertz = (bins * rate_hz / n_times).clamp(centres[0], centres[-1])
    right = torch.bucketize(hertz, centres).clamp(min=1)
    places = right - (centres[right] - hertz) / (centres[right] - centres[right - 1])
    return band_matrices(n_times, bins, places, len(centres))
