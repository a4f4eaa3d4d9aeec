"""Which devices are there, and how their links stand."""

import logging
import math

from harbpd.live.intake import LinkChange
from harbpd_bridge.source import Link

IDLE_S = 60.0
"""A device that sends nothing for this long is reported as offline, and forgotten."""

_DEVICES_LOGGED = 20

_log = logging.getLogger(__name__)


class Presence:
    """Times are on the monotonic clock."""

    def __init__(self) -> None:
        self.heard: dict[str, float] = {}
        """When each live device last sent samples."""
        self.reconnects = 0
        self.next_sweep = math.inf
        self._troubled: set[str | None] = set()

    def note(self, change: LinkChange, now: float) -> None:
        """Take a source's news, and log it unless it is one device's among very many."""
        device, state = change.device, change.state
        was_troubled = device in self._troubled
        if state is Link.RECONNECTING:
            self._troubled.add(device)
        else:
            self._troubled.discard(device)
        if device is not None:
            self.heard[device] = now
        elif state is Link.ONLINE and was_troubled:
            # The broker is back. Its devices get the usual time to be heard again.
            self.heard.update({name: now for name in self._troubled if name is not None})
            self._troubled.clear()
        recovered = was_troubled and state is Link.ONLINE
        self.reconnects += recovered
        if recovered or (change.detail and state is not Link.ONLINE):
            # When the broker goes, one line about it says all.
            self._report(change, quietly=device is not None and None in self._troubled)

    def sweep(self, now: float) -> list[LinkChange]:
        """The devices that have fallen idle since the last sweep. One that is being won back is not idle."""
        if not self.heard:
            self.next_sweep = math.inf
            return []
        if now < self.next_sweep < math.inf:
            return []
        self.next_sweep = now + IDLE_S / 12
        detail = f"No samples for {IDLE_S:g} s. Check its power and its link."
        idle = [name for name, heard in self.heard.items() if now - heard > IDLE_S and name not in self._troubled]
        changes = [LinkChange(name, Link.OFFLINE, detail) for name in idle]
        for change in changes:
            self._report(change, quietly=False)
        for name in idle:
            del self.heard[name]
        return changes

    def _report(self, change: LinkChange, quietly: bool) -> None:
        quietly |= change.device is not None and len(self.heard) > _DEVICES_LOGGED
        who = "The source" if change.device is None else repr(change.device)
        _log.log(logging.DEBUG if quietly else logging.WARNING, "%s is %s. %s", who, change.state, change.detail)
