"""Cross-entropy alone, on the very network that BPD exports."""

import msgspec
from torch import Tensor

from harbpd_training.config import Share, Width
from harbpd_training.data.batches import Batch
from harbpd_training.methods.base import Method, Task, classifier, code_layer
from harbpd_training.networks.invariant import Invariant
from harbpd_training.networks.losses import set_cross_entropy
from harbpd_training.networks.wearing import WearingHeads, Worn, wearing_loss


class PlainSettings(msgspec.Struct, frozen=True):
    """The `[method]` table for `plain`."""

    dropout: Share = 0.2
    label_smoothing: Share = 0.1
    redundant_size: Width | None = None
    """By default that of the activity code. A narrow one has no room for the activity beside the position."""


class Plain(Method):
    """The baseline: C(D(E(x))). With the invariant encoder, a second code tells where the device is worn."""

    Settings = PlainSettings

    def __init__(self, task: Task, settings: PlainSettings) -> None:
        super().__init__()
        self.label_smoothing = settings.label_smoothing
        self.encoder = task.encoder()
        self.to_activity = code_layer(self.encoder.n_features, self.encoder.code_size)
        self.classifier = classifier(self.encoder.code_size, task.n_classes, settings.dropout)
        self.code_sizes = self.encoder.code_size, settings.redundant_size or self.encoder.code_size
        if isinstance(self.encoder, Invariant):
            self.to_redundant = code_layer(self.encoder.n_features, self.code_sizes[1])
            self.wearing = WearingHeads(task.signal.n_times, *self.code_sizes, task.n_positions, task.n_classes)

    def step(self, batch: Batch) -> Tensor:
        loss = self.supervised_loss(self.encoder(batch.windows), batch)
        self.update(loss, self)
        return loss

    def supervised_loss(self, features: Tensor, batch: Batch) -> Tensor:
        """Of all that is exported."""
        activity = self.to_activity(features)
        loss = set_cross_entropy(self.classifier(activity), batch.allowed, self.label_smoothing)
        if batch.upright is not None:
            worn = self.wearing(batch.windows, activity, self.to_redundant(features))
            loss = loss + wearing_loss(worn, batch, self.label_smoothing)
        return loss

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        code = self._unrectified(self.encoder(windows))
        return self.classifier(code.relu()), code

    def as_worn(self, windows: Tensor) -> tuple[Tensor, Tensor, Worn]:
        """What `forward` gives, and the answers of the heads that use how the device is worn."""
        features = self.encoder(windows)
        code = self._unrectified(features)
        return self.classifier(code.relu()), code, self.wearing(windows, code.relu(), self.to_redundant(features))

    def codes(self, windows: Tensor) -> dict[str, Tensor]:
        features = self.encoder(windows)
        codes = {"encoder": features, "activity": self.to_activity(features)}
        return codes | {"redundant": self.to_redundant(features)} if hasattr(self, "to_redundant") else codes

    def _unrectified(self, features: Tensor) -> Tensor:
        """Before the rectifier, the code keeps more of what sets unknown motion apart."""
        linear, norm, _ = self.to_activity
        code: Tensor = norm(linear(features))
        return code
