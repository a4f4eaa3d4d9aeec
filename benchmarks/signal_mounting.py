"""Sessions in which someone puts a device on any way round, walks for half a minute, and goes on with their day."""

from collections.abc import Sequence

import numpy as np

from benchmarks.signal_damage import Take

WALK_S = 30


def sessions(takes: Sequence[Take], longest_s: float = 400) -> list[Take]:
    """One take a person: 30 s of their walking, which is not scored, and then the start of each of their takes."""
    joined = []
    for subject in dict.fromkeys(take.subject for take in takes):
        own = [take for take in takes if take.subject == subject]
        rate_hz = own[0].rate_hz
        walk = np.concatenate([take.values[take.labels == "walking"] for take in own])[: round(WALK_S * rate_hz)]
        end = round(longest_s * rate_hz)
        values = np.concatenate([walk, *(take.values[:end] for take in own)])
        labels = np.concatenate([np.full(len(walk), "", object), *(take.labels[:end] for take in own)])
        joined.append(Take(subject, values, labels, rate_hz))
    return joined
