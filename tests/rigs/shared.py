"""Real recordings and vendors' packets, which lie beside the project and never in it."""

import functools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

SHARED = Path(__file__).resolve().parents[3] / "shared"
UNPACKED = Path.home() / ".cache" / "harbpd" / "datasets"
HAPT_ACTIVITIES = ("walking", "stairs_up", "stairs_down", "sitting", "standing", "lying")


def shared(relative):
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"needs ../shared/{relative}")
    return path


def dataset(name):
    """A data set in its publisher's layout, unpacked once a machine."""
    unpack = shared("datasets/unpack.py")
    if not (UNPACKED / name).exists():
        # Two test workers may race to unpack: the loser fails, and finds the folder there.
        result = subprocess.run([sys.executable, unpack, UNPACKED, name], capture_output=True, text=True)
        assert (UNPACKED / name).exists(), result.stderr
    return UNPACKED / name


@functools.cache
def hapt_recordings(user):
    """(samples [n, 6] in SI at 50 Hz, labels [n]) for each recording, read without the code under test."""
    folder = dataset("hapt") / "RawData"
    spans = np.loadtxt(folder / "labels.txt", dtype=int)
    recordings = []
    for acc in sorted(folder.glob(f"acc_exp*_user{user:02}.txt")):
        gyro = acc.with_name(acc.name.replace("acc", "gyro"))
        samples = np.hstack([np.loadtxt(acc) * 9.80665, np.loadtxt(gyro)]).astype(np.float32)
        labels = np.full(len(samples), "", dtype=object)
        for _, _, activity, first, last in spans[spans[:, 0] == int(acc.name[7:9])]:
            if activity <= len(HAPT_ACTIVITIES):
                labels[first - 1 : last] = HAPT_ACTIVITIES[activity - 1]
        samples.flags.writeable = False
        recordings.append((samples, labels))
    return recordings


def as_text(samples, rate_hz=50, labels=None, start=0):
    """Samples in the project's text form, with enough digits to give the same float32 back."""
    names = ["time", "acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z"][: 1 + samples.shape[1]]
    rows = [
        [f"{start + i / rate_hz:.6f}", *(f"{value:.9g}" for value in row)] for i, row in enumerate(samples.tolist())
    ]
    if labels is not None:
        names.append("label")
        rows = [[*row, label] for row, label in zip(rows, labels, strict=True)]
    return "".join(",".join(row) + "\n" for row in [names, *rows])
