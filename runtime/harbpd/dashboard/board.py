"""What the dashboard remembers of each device. Bounded, however long it runs."""

import itertools
import threading
import time
from array import array
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from harbpd.event import Event
from harbpd_bridge.source import Link

MAX_BOUTS = 500
MAX_OFFLINE = 1_000


@dataclass(slots=True)
class _Device:
    link: Link = Link.ONLINE
    detail: str = ""
    version: int = 0
    latest: Event | None = None
    heard_at: float = 0.0
    seconds: dict[str, float] = field(default_factory=dict)
    # The start, end and activity of each bout. Packed, since a fleet has millions.
    starts: "array[float]" = field(default_factory=lambda: array("d"))
    ends: "array[float]" = field(default_factory=lambda: array("d"))
    activities: list[str] = field(default_factory=list)
    truncated: bool = False

    def add(self, event: Event, hop_s: float) -> None:
        # Windows overlap, so each stands for its last hop alone.
        start = event.t_end - hop_s
        if self.ends and event.t_end < self.ends[-1]:
            self._forget_bouts(len(self.ends))  # The clock went back, and a timeline has one direction.
        if self.ends and self.activities[-1] == event.activity and start - self.ends[-1] < hop_s / 2:
            self.ends[-1] = event.t_end
        else:
            self.starts.append(start)
            self.ends.append(event.t_end)
            self.activities.append(event.activity)
            if len(self.ends) > MAX_BOUTS:
                self._forget_bouts(1)
        self.seconds[event.activity] = self.seconds.get(event.activity, 0.0) + hop_s
        self.latest, self.heard_at = event, time.monotonic()

    def _forget_bouts(self, count: int) -> None:
        del self.starts[:count], self.ends[:count], self.activities[:count]
        self.truncated = True

    def history(self) -> dict[str, Any]:
        bouts = list(zip(self.starts, self.ends, self.activities, strict=True))
        return {"bouts": bouts, "seconds": dict(self.seconds), "truncated": self.truncated}


class Board:
    """Written by one thread, and read by another. A reader asks for what has changed since its last version."""

    def __init__(self, hop_s: float) -> None:
        self.source_trouble = ""
        self._hop_s = hop_s
        self._lock = threading.Lock()
        self._version = 0
        # The one that changed last comes last.
        self._devices: dict[str, _Device] = {}
        self._offline: dict[str, None] = {}
        self._removed: deque[tuple[int, str]] = deque(maxlen=MAX_OFFLINE)

    def add(self, events: list[Event]) -> None:
        """Take events."""
        with self._lock:
            for event in events:
                self._touch(event.device).add(event, self._hop_s)

    def set_link(self, name: str, state: Link, detail: str) -> None:
        """A device that goes offline stays on show, since it must not look as if it had never been there."""
        with self._lock:
            device = self._touch(name)
            device.link, device.detail = state, detail
            self._offline.pop(name, None)
            if state == Link.OFFLINE:
                self._offline[name] = None
            if len(self._offline) > MAX_OFFLINE:
                oldest = next(iter(self._offline))
                del self._offline[oldest], self._devices[oldest]
                self._removed.append((self._version, oldest))

    def _touch(self, name: str) -> _Device:
        device = self._devices.pop(name) if name in self._devices else _Device()
        self._devices[name] = device
        device.version = self._version = self._version + 1
        return device

    def changes(self, since: int) -> tuple[int, dict[str, Any]]:
        """The version now, and the part of a message that brings a page from `since` up to it."""
        with self._lock:
            # A page that has missed more removals than are remembered starts afresh.
            reset = since == 0 or (len(self._removed) == MAX_OFFLINE and self._removed[0][0] > since)
            since = 0 if reset else since
            changed = itertools.takewhile(lambda item: item[1].version > since, reversed(self._devices.items()))
            now = time.monotonic()
            rows = [_row(name, device, now) for name, device in changed]
            removed = [] if reset else [name for version, name in self._removed if version > since]
            return self._version, {"reset": reset, "removed": removed, "rows": rows}

    def history(self, name: str, since: int) -> tuple[int, dict[str, Any] | None]:
        """A device's version, with its timeline and totals if they have changed."""
        with self._lock:
            device = self._devices.get(name)
            if device is None or device.version <= since:
                return since, None
            return device.version, {"name": name, **device.history()}


def _row(name: str, device: _Device, now: float) -> dict[str, Any]:
    row: dict[str, Any] = {"name": name, "link": device.link, "detail": device.detail}
    if event := device.latest:
        age_s = round(now - device.heard_at, 1)
        row.update(activity=event.activity, confidence=event.confidence, quality=event.quality, age=age_s)
    return row
