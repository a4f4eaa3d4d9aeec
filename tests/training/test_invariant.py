"""The encoder of the bundled models."""

import pytest
import torch
from scipy.spatial.transform import Rotation

from harbpd_bridge.chunk import ACC
from harbpd_training.networks.base import Signal
from harbpd_training.networks.invariant import Invariant, InvariantSettings


@pytest.mark.parametrize("n_directions", [1, 3], ids=["along one line, as a coarse sensor flickers", "any way"])
def test_no_rotation_changes_the_features(n_directions):
    torch.manual_seed(0)
    moves = torch.randn(32, 3, n_directions) @ (0.02 * torch.randn(32, n_directions, 168))
    windows = torch.tensor([[9.0], [3.0], [2.0]]) + moves
    turn = torch.tensor(Rotation.from_rotvec([1.1, -2.0, 0.7]).as_matrix(), dtype=torch.float32)
    encoder = Invariant(Signal(ACC, 168, 50), InvariantSettings())
    for plain, turned in zip(encoder.prepare(windows), encoder.prepare(turn @ windows), strict=True):
        torch.testing.assert_close(plain, turned, atol=0.02, rtol=0)
