"""Physical augmentation: the same motion as another person, strap or device would have recorded it."""

import numpy as np
import torch
from scipy.fft import dct
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation
from torch import Tensor

from harbpd.signal.block import Block
from harbpd.signal.resampler import Resampler
from harbpd_training.config import AugmentConfig
from harbpd_training.data.sensors import find_sensors
from harbpd_training.data.windows import Indices, WindowSet

# Typical errors of a consumer sensor, in SI. A magnetometer's unit differs between data sets, so it gets none.
GAIN_ERROR = 0.02
BIAS = {"acc": 0.15, "gyro": 0.01}
NOISE = {"acc": 0.02, "gyro": 0.002}
LOW_RATES_HZ = (20, 25, 32)
NOISE_POOL = 1 << 20


class Augmenter:
    """Cuts varied windows. It reads only samples of the bouts that its windows lie in."""

    def __init__(self, windows: WindowSet, config: AugmentConfig, random: np.random.Generator) -> None:
        self._windows, self._config, self._random = windows, config, random
        self._samples = torch.from_numpy(windows.samples)
        sensors = find_sensors(windows.channels)
        _, self._strap_of = np.unique([sensor.position for sensor in sensors], return_inverse=True)
        self._axial = np.array([sensor.kind != "acc" for sensor in sensors])
        self._bias = np.array([BIAS.get(sensor.kind, 0) for sensor in sensors]) * config.sensor_error
        self._noise = np.array([NOISE.get(sensor.kind, 0) for sensor in sensors]) * config.sensor_error
        self._noise_pool = torch.empty(0)
        rates = sorted(rate for rate in {config.lowest_rate_hz, *LOW_RATES_HZ} if rate < windows.rate_hz)
        self._slower_devices = [matrix for rate in rates for matrix in _slower_device(windows, rate)]
        if rates and rates[0] < LOW_RATES_HZ[0]:
            # Under 20 Hz a heel strike folds into the band of the gait. That hard case gets half the share.
            self._slower_devices += [self._slower_devices[1]] * (len(self._slower_devices) - 2)

    def take(self, which: Indices) -> Tensor:
        """Variations of some windows, as [batch, n_channels, n_times]."""
        return self.lower_rate(self.vary(which))

    def vary(self, which: Indices) -> Tensor:
        """The same at the full rate."""
        n_times = self._windows.window
        motion = self._cut(which).transpose(1, 2).reshape(len(which), -1, 3, n_times)  # [batch, sensor, axis, time]
        return self._add_noise(self._wear(motion)).reshape(len(which), -1, n_times)

    def _cut(self, which: Indices) -> Tensor:
        """[batch, n_times, n_channels], shifted by up to half a hop and played faster or slower."""
        windows, random = self._windows, self._random
        first, end = windows.bouts[which].T
        span = windows.window - 1
        speed = np.exp(random.uniform(-1, 1, len(which)) * self._config.speed)
        # Interpolation dulls the top band, so some windows keep their own samples.
        speed[random.random(len(which)) < 0.3] = 1
        speed = np.minimum(speed, (end - 1 - first) / span)
        start = windows.starts[which] + random.integers(-windows.hop // 2, windows.hop // 2 + 1, len(which))
        start = np.clip(start, first, np.maximum(first, np.floor(end - 1 - speed * span).astype(np.int64)))
        offsets = speed[:, None] * np.arange(windows.window)
        whole = offsets.astype(np.int64)
        left = start[:, None] + whole
        right = np.minimum(left + 1, end[:, None] - 1)
        before, after = (self._samples.index_select(0, torch.from_numpy(at.ravel())) for at in (left, right))
        return before.lerp_(after, _tensor(offsets - whole).reshape(-1, 1)).reshape(len(which), windows.window, -1)

    def _wear(self, motion: Tensor) -> Tensor:
        """Turn each strap, scale the movement about its mean, and miscalibrate each axis."""
        config, random = self._config, self._random
        batch, n_sensors = motion.shape[:2]
        straps = (batch, self._strap_of.max() + 1)
        if config.any_mounting:
            rotations = Rotation.from_quat(random.normal(size=(np.prod(straps), 4)))
        else:
            rotations = Rotation.from_rotvec(random.normal(0, config.rotation_deg, (np.prod(straps), 3)), degrees=True)
        turn = rotations.as_matrix().reshape(*straps, 3, 3)[:, self._strap_of]
        if config.any_mounting:
            # Any mirror is a rotation and an inversion, and an inversion leaves axial vectors as they are.
            mirrored = random.random(straps)[:, self._strap_of] < 0.5
            turn[mirrored & ~self._axial] *= -1
        turn *= 1 + random.normal(0, GAIN_ERROR * config.sensor_error, (batch, n_sensors, 3, 1))
        vigour = _tensor(np.exp(random.normal(0, config.vigour, straps))[:, self._strap_of, None, None])
        bias = _tensor(random.normal(size=(batch, n_sensors, 3, 1)) * self._bias[:, None, None])
        matrix = _tensor(turn)
        return ((matrix * vigour) @ motion).add_((1 - vigour) * (matrix @ motion.mean(-1, keepdim=True)) + bias)

    def _add_noise(self, motion: Tensor) -> Tensor:
        # Drawing fresh noise would take longer than the rest of the augmentation.
        if len(self._noise_pool) < NOISE_POOL + motion.numel():
            self._noise_pool = _tensor(self._random.normal(size=NOISE_POOL + motion.numel()))
        start = int(self._random.integers(NOISE_POOL))
        level = self._random.exponential(size=(len(motion), 1)) * self._noise
        noise = self._noise_pool[start : start + motion.numel()].view_as(motion)
        return motion.addcmul_(noise, _tensor(level[:, :, None, None]))

    def lower_rate(self, windows: Tensor) -> Tensor:
        """Make some of the windows what a slower device would have recorded, in place."""
        if self._slower_devices:
            count = round(len(windows) * self._config.low_rate_share / len(self._slower_devices))
            for number, matrix in enumerate(self._slower_devices):
                part = windows[number * count : (number + 1) * count]
                part.copy_(part @ matrix)
        return windows


def _tensor(values: np.ndarray) -> Tensor:
    return torch.from_numpy(values.astype(np.float32))


def _slower_device(windows: WindowSet, device_rate_hz: float) -> tuple[Tensor, Tensor]:
    """Matrices that give what a slower device would have recorded: with a filter in the sensor, and without."""
    steps = np.arange(windows.window)
    cosines = dct(np.eye(windows.window), norm="ortho")
    gain = np.clip((0.5 - steps * windows.rate_hz / (2 * windows.window * device_rate_hz)) / 0.15, 0, 1)
    taken = np.arange(0, windows.window, windows.rate_hz / device_rate_hz)
    readings = CubicSpline(steps, np.eye(windows.window))(taken.clip(max=steps[-1]))
    # The live path's own resampler, or the model would not know such a signal when it meets one.
    resampler = Resampler(1 / device_rate_hz, windows.rate_hz)
    pieces = [*resampler.feed(Block(taken / windows.rate_hz, readings.astype(np.float32))), *resampler.flush()]
    aliased = np.concatenate([block.values for block, _ in pieces]).take(steps, axis=0, mode="clip")
    return _tensor(cosines * gain @ cosines.T), _tensor(aliased.T)
