"""Many devices on a broker: the CPU that they take, and how many one core holds."""

import functools
import math
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.fleet_trial import FRAMES, HOP_S, JSON, WEARERS, Form, Outcome, Subscriber, run_trial
from benchmarks.processes import Command, live
from benchmarks.recordings import stretch
from benchmarks.table import Row
from benchmarks.traffic import packets, topic_of
from harbpd.model.loading import find_model
from tests.rigs.broker import Broker

N_DEVICES = 1000
MOST_DEVICES = 30_000
FULL_SHARE = 0.95
"""A subscriber that takes more of its CPU may be falling behind, too slowly for a short trial to show."""
AIMED_SHARE = 0.88
TRIES, SHRINK, WORTH_TRYING = 3, 0.8, 1.1

_BASELINES = Path(__file__).with_name("baselines")


def harbpd(broker: Broker) -> Command:
    return live(broker.url)


def harbpd_publishing(broker: Broker) -> Command:
    return live(broker.url, "--sink", f"{broker.url}?discovery=off", "--sink", "-")


def script(broker: Broker) -> Command:
    return [sys.executable, _BASELINES / "plain_script.py", str(broker.port), find_model("waist")]


def receiver(broker: Broker) -> Command:
    return [sys.executable, _BASELINES / "receive_only.py", str(broker.port)]


@functools.cache
def _side_by_side(form: Form) -> dict[Subscriber, Outcome]:
    subscribers = (harbpd, script, receiver) if form is JSON else (harbpd, script)
    return dict(zip(subscribers, run_trial(subscribers, form, N_DEVICES, hops=4), strict=True))


def measure_cpu() -> Iterator[Row]:
    ours, plain, floor = _side_by_side(JSON).values()
    if math.inf in (ours.latest_s, plain.latest_s):
        raise RuntimeError("A subscriber fell behind, so its share of the CPU says nothing. Is the machine busy?")
    what = f"CPU for {N_DEVICES:,} MQTT devices, {JSON.name}"
    ratio = ours.share / plain.share
    yield Row(
        what, f"The plain script: {plain.share:.1%} of a core", f"{ours.share:.1%}: {ratio:.2f}×", "Under 1×", ratio < 1
    )
    ratio = ours.share / floor.share
    yield Row(
        "The same, against the floor",
        f"paho, only receiving: {floor.share:.1%}",
        f"{ratio:.2f}×",
        "Towards 2×",
        ratio <= 2,
    )


def _devices_held(subscriber: Subscriber, form: Form) -> tuple[int, float]:
    """The largest fleet that it was seen to hold, and the delay of its latest event."""
    held, latest_s, too_many = 0, math.inf, math.inf
    estimate = N_DEVICES * AIMED_SHARE / _side_by_side(form)[subscriber].share
    for _ in range(TRIES):
        n_devices = max(int(min(estimate, SHRINK * too_many, MOST_DEVICES) // WEARERS), 1) * WEARERS
        if n_devices < WORTH_TRYING * held:
            break
        (outcome,) = run_trial([subscriber], form, n_devices, hops=3)
        if outcome.latest_s <= HOP_S and outcome.share <= FULL_SHARE:
            held, latest_s, estimate = n_devices, outcome.latest_s, n_devices * AIMED_SHARE / outcome.share
        else:
            too_many = n_devices
    if not held:
        raise RuntimeError(f"{subscriber.__name__} did not even hold {too_many:,} devices. Is the machine busy?")
    return held, latest_s


def measure_capacity() -> Iterator[Row]:
    for form, target in ((JSON, 2_000), (FRAMES, 10_000)):
        (ours, latest_s), (plain, _) = _devices_held(harbpd, form), _devices_held(script, form)
        yield Row(
            f"Devices on one core with no event a hop late, {form.name}",
            f"The plain script: {plain:,}",
            f"{ours:,}: {ours / plain:.1f}×; the latest event took {latest_s:.2f} s",
            f"{target:,}",
            ours >= target,
        )


def measure_scale() -> Iterator[Row]:
    """The costs from which docs/scale.md reckons: events go back to the broker, through the outbox."""
    for form in (JSON, FRAMES):
        (outcome,) = run_trial([harbpd_publishing], form, 2 * N_DEVICES, hops=8)
        size = len(packets([topic_of(0)], form.encode(stretch(1000, form.n_samples), 1.7e9)))
        yield Row(
            f"Each {N_DEVICES:,} devices, {form.name}, events published",
            f"mosquitto, at {size} bytes a message: {outcome.broker_share / 2:.1%} of a core",
            f"{outcome.share / 2:.1%} of a core, {outcome.grown_mb / 2:.0f} MB",
        )
