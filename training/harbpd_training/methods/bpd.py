"""Behaviour Pattern Disentanglement: Su, Wen, Lin and Guan, IMWUT 2022. Equations are numbered as there."""

import torch
from torch import Tensor, nn
from torch.nn.functional import mse_loss

from harbpd_training.config import Count, Weight
from harbpd_training.data.batches import Batch
from harbpd_training.methods.base import Task, classifier, code_layer
from harbpd_training.methods.mine import Mine
from harbpd_training.methods.plain import Plain, PlainSettings
from harbpd_training.networks.losses import set_cross_entropy


class BpdSettings(PlainSettings, frozen=True):
    """The `[method]` table for `bpd`. A weight of 0 leaves its step out, which gives the paper's ablations."""

    confusion_weight: Weight = 0.1
    dependency_weight: Weight = 0.01
    reconstruction_weight: Weight = 0.1
    disentangle_every: Count = 4
    """One batch in so many takes all four steps, and the others train the activity branch alone. The paper has 1."""
    adversary_only: bool = False
    """Let Eq. 1 train C′ but not the code that it reads. In the paper, Eq. 1 puts back what Eq. 2 takes out."""


class Bpd(Plain):
    """The activity branch E, D, C, trained beside D′, C′, the estimator M and the reconstructor R."""

    Settings = BpdSettings

    def __init__(self, task: Task, settings: BpdSettings) -> None:
        super().__init__(task, settings)
        self.settings = settings
        self.n_batches = 0
        n_features, redundant_size = self.encoder.n_features, self.code_sizes[1]
        self.to_redundant = code_layer(n_features, redundant_size)
        self.adversary = classifier(redundant_size, task.n_classes, settings.dropout)
        self.mine = Mine(*self.code_sizes)
        self.reconstructor = nn.Linear(sum(self.code_sizes), n_features)

    def step(self, batch: Batch) -> Tensor:
        self.n_batches += 1
        if self.n_batches % self.settings.disentangle_every:
            return super().step(batch)
        prepared = self.encoder.prepare(batch.windows)
        features = self.encoder.encode(prepared)
        loss = self.classify(features, batch)
        if self.settings.confusion_weight:
            features = self.encoder.encode(prepared)
            self.confuse(features)
        # The last two steps leave the encoder alone, so they need no pass of their own.
        if self.settings.dependency_weight:
            self.reduce_dependency(features.detach())
        if self.settings.reconstruction_weight:
            self.reconstruct(features.detach())
        return loss

    def classify(self, features: Tensor, batch: Batch) -> Tensor:
        """Eq. 1: both classifiers learn the activity from their code."""
        loss, redundant = self.supervised_loss(features, batch), self.to_redundant(features)
        if self.settings.adversary_only:
            redundant = redundant.detach()
        self.update(loss + set_cross_entropy(self.adversary(redundant), batch.allowed), self)
        return loss

    def confuse(self, features: Tensor) -> None:
        """Eq. 2: make C′, held fixed, as unsure as it can be."""
        certainty = -self.adversary(self.to_redundant(features)).log_softmax(1).mean()
        self.update(self.settings.confusion_weight * certainty, self.encoder, self.to_redundant)

    def reduce_dependency(self, features: Tensor) -> None:
        """Eq. 5: M raises its bound, as an estimator must, while D and D′ lower it."""
        codes = self.to_activity(features), self.to_redundant(features)
        for code in codes:
            code.register_hook(lambda gradient: -self.settings.dependency_weight * gradient)
        self.update(-self.mine(*codes), self.mine, self.to_activity, self.to_redundant)

    def reconstruct(self, features: Tensor) -> None:
        """Eq. 3: the two codes together keep what the encoder found."""
        rebuilt = self.reconstructor(torch.cat([self.to_activity(features), self.to_redundant(features)], 1))
        loss = self.settings.reconstruction_weight * mse_loss(rebuilt, features)
        self.update(loss, self.to_activity, self.to_redundant, self.reconstructor)
