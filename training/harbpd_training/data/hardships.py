"""What daily life does to a signal and a laboratory does not: engines, narrow ranges, and motion that is no body's."""

import numpy as np
from scipy.fft import dct
from scipy.spatial.transform import Rotation

from harbpd_bridge.chunk import GRAVITY, Samples

_POOL = 4096
_JOLTS_HZ = 3.5


class Hardships:
    """Draws from pools that are made once, as making each window afresh would take longer than learning from it."""

    def __init__(self, n_times: int, rate_hz: float, random: np.random.Generator) -> None:
        self._random, self._seconds, self._rate_hz = random, np.arange(n_times) / rate_hz, rate_hz
        self._turns = Rotation.from_quat(random.normal(size=(_POOL, 4))).as_matrix().astype(np.float32)
        # A road shakes one way most, and in a band. That tells it from a faulty sensor's hiss, which is even.
        rumble = np.concatenate([self._noise(_POOL // 2, 0.3, widest=3), self._tones(_POOL // 2, 4)])
        self._rumble = (rumble * np.array([[1.5], [0.7], [0.4]])).astype(np.float32)
        third = _POOL // 3
        shaking = np.concatenate([self._noise(third, 0.3), self._tones(third, 1)])
        shaking *= GRAVITY * self._between(0.1, 1.5, 2 * third)
        shaking[:, 0] += GRAVITY
        hiss = random.normal(size=(2 * third, 3, n_times)) * GRAVITY * self._between(0.04, 1, 2 * third)
        hiss[:, 0] += GRAVITY
        self._strange = np.concatenate([shaking, hiss, self._tumbling(third)]).astype(np.float32)
        cosines, hertz = dct(np.eye(n_times), norm="ortho"), np.arange(n_times) * rate_hz / (2 * n_times)
        self._jolts = (cosines * np.clip((hertz - _JOLTS_HZ) / _JOLTS_HZ, 0, 1) @ cosines.T).astype(np.float32)

    def turns(self, count: int) -> Samples:
        """Rotations, any as likely as any other."""
        return np.take(self._turns, self._random.integers(_POOL, size=count), axis=0)

    def rumble(self, count: int, least_g: float, most_g: float) -> Samples:
        """What a vehicle or a machine adds to somebody who is on it."""
        strength = (GRAVITY * self._between(least_g, most_g, count)).astype(np.float32)
        rumble: Samples = self.turns(count) @ self._rumble[self._random.integers(_POOL, size=count)] * strength
        return rumble

    def strange(self, count: int) -> Samples:
        """Noise, vibration and tumbling."""
        return self.turns(count) @ self._strange[self._random.integers(len(self._strange), size=count)]

    def restrapped(self, windows: Samples) -> Samples:
        """As a firmer or a softer mount gives them: the same movement, with harder or gentler jolts."""
        gains = self._between(0.7, 1.4, 3 * len(windows)).reshape(-1, 3, 1) * self._between(0.4, 3, len(windows))
        jolts = (windows.reshape(-1, windows.shape[2]) @ self._jolts).reshape(windows.shape)
        return np.asarray(windows + (gains - 1) * jolts, np.float32)

    def clipped(self, windows: Samples, range_g: float) -> Samples:
        """As a sensor of that range gives them, turned any way on the body."""
        turns = self.turns(len(windows))
        clipped: Samples = np.clip(turns @ windows, -range_g * GRAVITY, range_g * GRAVITY)
        return turns.transpose(0, 2, 1) @ clipped

    def _between(self, low: float, high: float, count: int) -> np.ndarray:
        return np.exp(self._random.uniform(np.log(low), np.log(high), (count, 1, 1)))

    def _noise(self, count: int, lowest_hz: float, widest: float = 30) -> np.ndarray:
        """From a narrow band to one that is `widest` octaves wide, which by default is white."""
        hertz = np.fft.rfftfreq(len(self._seconds), 1 / self._rate_hz) + 0.1
        octaves = np.log2(hertz / self._between(lowest_hz, self._rate_hz / 2, count)) / self._between(
            0.8, widest, count
        )
        white = np.fft.rfft(self._random.normal(size=(count, 3, len(self._seconds))))
        return self._scaled(np.fft.irfft(white * np.exp(-np.square(octaves)), len(self._seconds)))

    def _tones(self, count: int, lowest_hz: float) -> np.ndarray:
        """A steady shaking, with a little noise. One that is faster than the sensor shows as a slower one."""
        angles = 2 * np.pi * self._between(lowest_hz, 40, count) * self._seconds
        phases = self._random.uniform(0, 2 * np.pi, (2, count, 3, 1))
        tones = np.sin(angles + phases[0]) + self._between(0.005, 0.2, count) * np.sin(2 * angles + phases[1])
        return self._scaled(tones + self._between(0.005, 0.2, count) * self._random.normal(size=tones.shape))

    def _scaled(self, motion: np.ndarray) -> np.ndarray:
        motion = motion * self._random.uniform(0, 1, (len(motion), 3, 1)) ** self._random.uniform(0, 2)
        return np.asarray(motion / np.sqrt(np.square(motion).mean(axis=(1, 2), keepdims=True)))

    def _tumbling(self, count: int) -> np.ndarray:
        """Gravity on a device that spins or tumbles, as in a drum."""
        steady = self._random.normal(size=(count, 3, 1)) * self._random.integers(2, size=(count, 1, 1))
        spin = self._scaled(steady + self._noise(count, 0.2) * self._between(0.02, 1, count))
        spin *= self._between(1.5, 12, count) / self._rate_hz
        pose, gravity = Rotation.identity(count), []
        for step in spin.transpose(2, 0, 1):
            pose = Rotation.from_rotvec(step) * pose
            gravity.append(pose.apply([GRAVITY, 0, 0]))
        return np.asarray(np.stack(gravity, 2) + self._noise(count, 2) * GRAVITY * self._between(0.005, 0.4, count))
