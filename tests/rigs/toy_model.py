"""A model made by hand, for tests of what the engine feeds to a model and makes of its answers."""

import numpy as np

from harbpd.model.card import Card
from harbpd.model.model import Model
from harbpd_bridge.chunk import ACC, GYRO


def toy_model(seen=None, answer=None, **card):
    """Appends each batch to `seen`. It answers `still` or `moving` unless `answer(windows)` gives probabilities."""

    def run(windows):
        if seen is not None:
            seen.append(windows.copy())
        moving = np.tanh(windows[:, 0].std(axis=1))
        probabilities = np.stack([1 - moving, moving], axis=1) if answer is None else answer(windows)
        return np.asarray(probabilities, np.float32), windows.mean(axis=2)

    usual = {"labels": ["still", "moving"], "channels": [*ACC, *GYRO], "rate_hz": 50, "window": 168, "hop": 84}
    return Model(Card(name="toy", **usual | card), run)


def swaying(n_times, rate_hz=50, n_channels=6):
    """A smooth signal in SI units that passes every check."""
    times = np.arange(n_times)[:, None] / rate_hz
    values = np.sin(2 * np.pi * times * (1.01 + 0.137 * np.arange(n_channels)))
    values[:, 0] += 9.8
    return values.astype(np.float32)
