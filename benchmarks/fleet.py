"""Many devices on a broker: the CPU that they take, and how many one core holds."""

import functools
import math
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.fleet_trial import FRAMES, HOP_S, JSON, RESAMPLED, WEARERS, Form, Outcome, Subscriber, run_trial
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
TRIES, SHRINK, WORTH_TRYING = 5, 0.8, 1.04

_BASELINES = Path(__file__).with_name("baselines")


def harbpd(broker: Broker) -> Command:
    return live(broker.url)


def harbpd_publishing(broker: Broker) -> Command:
    return live(broker.url, "--sink", f"{broker.url}?discovery=off", "--sink", "-")


def harbpd_with_history(broker: Broker) -> Command:
    return live(broker.url, "--history", str(broker.folder / "history.sqlite"))


def script(broker: Broker) -> Command:
    return [sys.executable, _BASELINES / "plain_script.py", str(broker.port), find_model("anywhere")]


@functools.cache
def _side_by_side(form: Form) -> dict[Subscriber, Outcome]:
    subscribers = {JSON: (harbpd, script), FRAMES: (harbpd, script, harbpd_with_history), RESAMPLED: (harbpd,)}[form]
    return dict(zip(subscribers, run_trial(subscribers, form, N_DEVICES, hops=6), strict=True))


def measure_cpu() -> Iterator[Row]:
    for form in (FRAMES, JSON):
        ours, plain, *_ = _side_by_side(form).values()
        if math.inf in (ours.latest_s, plain.latest_s):
            raise RuntimeError("A subscriber fell behind, so its share of the CPU says nothing. Is the machine busy?")
        yield Row(
            f"CPU for {N_DEVICES:,} MQTT devices, {form.name}",
            f"The plain script: {plain.share:.1%} of a core",
            f"{ours.share:.1%}: {plain.share / ours.share:.1f}× less",
        )


@functools.cache
def _devices_held(subscriber: Subscriber, form: Form) -> int:
    """The largest fleet that it was seen to hold."""
    held, too_many = 0, math.inf
    estimate = N_DEVICES * AIMED_SHARE / _side_by_side(form)[subscriber].share
    for _ in range(TRIES):
        halfway = (held + too_many) / 2 if held else SHRINK * too_many
        n_devices = max(int(min(estimate, halfway, MOST_DEVICES) // WEARERS), 1) * WEARERS
        if n_devices < WORTH_TRYING * held:
            break
        (outcome,) = run_trial([subscriber], form, n_devices, hops=4)
        if outcome.latest_s <= HOP_S and outcome.share <= FULL_SHARE:
            held, estimate = n_devices, n_devices * AIMED_SHARE / outcome.share
        else:
            too_many = n_devices
    if not held:
        raise RuntimeError(f"{subscriber.__name__} did not even hold {too_many:,} devices. Is the machine busy?")
    return held


def measure_capacity() -> Iterator[Row]:
    plain, usual = "The plain script", "Frames at 50 Hz, no history"
    for what, ours, name, baseline in (
        (FRAMES.name, (harbpd, FRAMES), plain, (script, FRAMES)),
        (f"{RESAMPLED.name}, so resampled", (harbpd, RESAMPLED), usual, (harbpd, FRAMES)),
        ("binary frames, with `--history`", (harbpd_with_history, FRAMES), usual, (harbpd, FRAMES)),
        (JSON.name, (harbpd, JSON), plain, (script, JSON)),
    ):
        held, theirs = _devices_held(*ours), _devices_held(*baseline)
        yield Row(f"Devices on one core, {what}", f"{name}: {theirs:,}", f"{held:,}: {held / theirs:.2f}×")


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
