"""The layers that use how a device is worn, beside an encoder that cannot see it."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy

from harbpd_bridge.chunk import GRAVITY
from harbpd_training.data.batches import Batch
from harbpd_training.networks.losses import set_cross_entropy

N_PARTS = 3
N_TILTS = 5 * (N_PARTS + 1) + 3
HIDDEN = 96
MOVING_G = 0.15


class Worn(NamedTuple):
    """Logits."""

    placed: Tensor
    """[batch, 2, places, classes]: first for a window turned any way, then for one in the wearer's frame."""
    position: Tensor
    unfamiliar: Tensor


class WearingHeads(nn.Module):
    """Tells the place on the body, motion that no body makes, and the activity given the place and the tilt."""

    parts: Tensor

    def __init__(self, n_times: int, code_size: int, nuisance_size: int, n_places: int, n_classes: int) -> None:
        super().__init__()
        part = torch.arange(n_times)[:, None] * N_PARTS // n_times == torch.arange(N_PARTS)
        parts = torch.cat([part, torch.ones(n_times, 1)], 1)
        self.register_buffer("parts", parts / parts.sum(0) / GRAVITY, persistent=False)
        self.n_places = n_places
        self.from_code = nn.Linear(code_size, HIDDEN)
        self.from_tilt = nn.Sequential(nn.Linear(N_TILTS, HIDDEN // 2), nn.ReLU(), nn.Linear(HIDDEN // 2, HIDDEN))
        self.unturned = nn.Linear(HIDDEN, n_places * n_classes)
        self.turned = nn.Linear(HIDDEN, n_places * n_classes)
        self.position = nn.Linear(nuisance_size, n_places)
        self.unfamiliar = nn.Linear(HIDDEN, 1)

    def forward(self, windows: Tensor, activity: Tensor, nuisance: Tensor) -> Worn:
        hidden = self.from_code(activity)
        unturned, turned = hidden.relu(), (hidden + self.from_tilt(self._tilts(windows))).relu()
        placed = torch.cat([self.unturned(unturned), self.turned(turned)], 1).unflatten(1, (2, self.n_places, -1))
        return Worn(placed, self.position(nuisance), self.unfamiliar(unturned))

    def _tilts(self, windows: Tensor) -> Tensor:
        """Of windows whose axes are up, forward and sideways. Left and right count alike, as a sensor may mirror."""
        means = windows @ self.parts  # [batch, axis, part]
        up, forward, side = (means / ((means * means).sum(1, keepdim=True) + 1e-4).sqrt()).unbind(1)
        moving = windows - GRAVITY * means[:, :, -1:]
        variances = (moving * moving).mean(-1) + 0.01
        # A few degrees tell sitting from standing on the trunk.
        fine = [(5 * forward).tanh(), (1.001 - up).sqrt()]
        return torch.cat([up, forward, side.abs(), *fine, variances / variances.sum(1, keepdim=True)], 1)


def wearing_loss(worn: Worn, batch: Batch, label_smoothing: float) -> Tensor:
    """All heads' losses together."""
    assert batch.upright is not None
    familiar = batch.allowed.any(1)
    own_place = worn.placed[torch.arange(len(familiar)), :, batch.positions]
    # A hand that carries something moves like the trunk, and a place may be found wrongly.
    other_place = worn.placed[torch.arange(len(familiar)), 0, batch.positions.roll(1)]
    # Live, only windows in which the wearer travels are asked for the place.
    moves = batch.windows.var(2).sum(1) > (MOVING_G * GRAVITY) ** 2
    return (
        set_cross_entropy(own_place[:, 0], batch.allowed, label_smoothing)
        + 2 * set_cross_entropy(own_place[:, 1], batch.allowed & batch.upright[:, None], label_smoothing)
        + 0.15 * set_cross_entropy(other_place, batch.allowed, label_smoothing)
        + (cross_entropy(worn.position, batch.positions, reduction="none") * familiar * (0.3 + 1.2 * moves)).mean()
        + binary_cross_entropy_with_logits(worn.unfamiliar[:, 0], (~familiar).float())
    )
