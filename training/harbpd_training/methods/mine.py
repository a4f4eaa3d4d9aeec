"""Mutual information neural estimation (Belghazi et al., 2018)."""

import math

import torch
from torch import Tensor, nn


class Mine(nn.Module):
    """The Donsker-Varadhan lower bound on the information between two codes, in nats.

    It is an estimate only while this network is trained to maximise it.
    """

    def __init__(self, first_size: int, second_size: int, hidden: int = 64) -> None:
        super().__init__()
        self.first = nn.Linear(first_size, hidden)
        self.second = nn.Linear(second_size, hidden, bias=False)
        self.score = nn.Sequential(nn.ReLU(), nn.Linear(hidden, 1))

    def forward(self, first: Tensor, second: Tensor) -> Tensor:
        first, second = self.first(first), self.second(second)
        joint: Tensor = self.score(first + second)
        # A batch is in random order, so a neighbour's code is a draw from the marginal.
        apart = self.score(first + second.roll(1, 0))
        return joint.mean() - (torch.logsumexp(apart.flatten(), 0) - math.log(len(apart)))
