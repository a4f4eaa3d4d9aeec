"""Real motion to send, since what the checks cost depends on the signal."""

import functools

import numpy as np

from harbpd_bridge.chunk import ACC, GYRO, Samples
from harbpd_bridge.files.writer import text_header
from tests.rigs.shared import SHARED, hapt_recordings

RATE_HZ = 50
WINDOW, HOP = 168, 84
HEADER = text_header(ACC + GYRO, labelled=False)


@functools.cache
def motion() -> Samples:
    """[n, 6] at 50 Hz: a HAPT wearer whom the model never saw or, without that data, seglearn's smartwatch."""
    if SHARED.exists():
        return np.concatenate([samples for samples, _ in hapt_recordings(27)])
    from tests.rigs.watch import watch_windows

    return watch_windows().samples


def stretch(start: int, count: int) -> Samples:
    """Any part of `motion`, repeated without end."""
    return motion().take(np.arange(start, start + count), axis=0, mode="wrap")


def as_cells(count: int, rate_hz: int, form: str = "{:.4f}") -> list[str]:
    """The first `count` samples at another rate, each as the six cells of a line of text."""
    places = np.arange(count) * RATE_HZ / rate_hz
    values = np.column_stack([np.interp(places, np.arange(len(motion())), channel) for channel in motion().T])
    return [",".join(map(form.format, row)) for row in values.tolist()]


def count_windows(n_samples: int) -> int:
    """In one unbroken stretch."""
    return max((n_samples - WINDOW) // HOP + 1, 0)
