"""The one owner of the devices: who is there, how their links stand, and when they are forgotten."""

import logging
from collections.abc import Iterable
from typing import NamedTuple

from harbpd.alert import SILENT, Alert
from harbpd.devices.device import Device
from harbpd.devices.memory import Memory
from harbpd.devices.profiles import Profiles
from harbpd.signal.limits import MAX_DEVICES
from harbpd_bridge.errors import HarbpdError, Reason
from harbpd_bridge.source import Link, SourceKind

IDLE_S = 60.0
"""A device that sends nothing for this long is offline."""
MAX_PASSERS_BY = 1_000
"""Of the offline devices that were there for less than `RESIDENT_S`, only the latest are kept."""
RESIDENT_S = 600.0
MAX_ABSENT_RESIDENTS = 20_000
DEVICES_LOGGED = 20
NOT_HEARD = "It has not been heard since harbpd started. Check its power and its link."

_IDLE = f"No samples for {IDLE_S:g} s. Check its power and its link."
_GRACE_S = 10.0
"""After its broker is back, a device has at least this long to be heard."""
_UNREADABLE_AFTER_S = 10.0
_SAVES_A_SECOND = 500

_log = logging.getLogger(__name__)


class Status(NamedTuple):
    """A change, for the sinks. `device` None is the sources as a whole; `state` None, a device that is forgotten."""

    device: str | None
    state: Link | None
    detail: str


class Registry:
    """Times named `now` are on the monotonic clock, and those named `wall` are Unix time."""

    def __init__(self, profiles: Profiles, memory: Memory | None = None, expects: bool = True) -> None:
        """A shard `expects` no device, since each may be another shard's."""
        self.profiles, self.memory, self._expects = profiles, memory, expects
        self.devices: dict[str, Device] = {}
        self.alerts: list[Alert] = []
        """Raised or cleared since the last `take_alerts`."""
        self.version = self.reconnects = 0
        self.overload = ""
        """What to say while harbpd cannot keep up."""
        self._troubles: dict[int, str] = {}
        self._grace_until: dict[int, float] = {}
        self._statuses: dict[str | None, Status] = {}
        self._first_seq = 0
        self._saved_at, self._saved_version = 0.0, 0

    @property
    def trouble(self) -> str:
        """What is wrong with the run as a whole."""
        return " ".join(filter(None, (*self._troubles.values(), self.overload)))

    def all(self) -> list[Device]:
        """A copy, which any thread may take."""
        return list(self.devices.values())

    def admit(self, name: str, now: float = 0.0) -> Device:
        """A device that is not yet known."""
        if len(self.devices) >= MAX_DEVICES:
            raise HarbpdError(
                f"One process follows at most {MAX_DEVICES:,} devices at a time. Spread them over several.",
                Reason.PAST_LIMIT,
            )
        device = self.devices[name] = Device(name, self.profiles.of(name), self._first_seq, met_at=now, heard_at=now)
        self.announce(device)
        return device

    def start(self, now: float, wall: float) -> None:
        """Await the devices that the config names, and those that the last run was following."""
        for name, heard, watch in self.memory.watches() if self.memory else ():
            was_there = wall - heard < RESIDENT_S
            if was_there or watch.raised or name in self.profiles.expected:
                device = self._await(name, now)
                device.watch, device.is_resident = watch, True
                if SILENT in watch.raised:
                    device.heard_at = now - (wall - heard)
        self.use(self.profiles, now, wall)

    def use(self, profiles: Profiles, now: float, wall: float) -> None:
        """Take new profiles."""
        self.profiles = profiles
        for name in sorted(profiles.expected - self.devices.keys()) if self._expects else ():
            self._await(name, now)
        unexpected = []
        for device in self.all():
            device.profile = profiles.of(device.name)
            device.watch.obey(device.profile.alerts, device.name, wall, self.alerts)
            if device.kind is None and not device.is_resident and device.name not in profiles.expected:
                device.watch.clear(SILENT, device.name, wall, "It is no longer expected.", self.alerts)
                unexpected.append(device)
            else:
                self.announce(device)
        self.forget(unexpected)

    def meet(self, name: str, source: int, kind: SourceKind, now: float) -> Device:
        """The device that a source has news of."""
        device = self.devices.get(name) or self.admit(name, now)
        if device.kind is None and self.memory and kind.is_worn_now:
            device.remembered = self.memory.recall(name)
        device.source, device.kind = source, kind
        return device

    def hear(self, device: Device, now: float, wall: float) -> None:
        """It has sent something."""
        device.heard_at = now
        device.watch.clear(SILENT, device.name, wall, "It is heard again.", self.alerts)
        if device.link is not Link.ONLINE:
            self.set_link(device, Link.ONLINE, "")

    def hear_unreadable(self, device: Device, why: str, now: float, wall: float) -> None:
        """One bad message among good ones is only counted. Nothing but bad ones is a fault."""
        if device.stream is None or device.fault or now - device.heard_at > _UNREADABLE_AFTER_S:
            self.hear(device, now, wall)
            self.set_fault(device, why)

    def set_link(self, device: Device, state: Link, detail: str) -> None:
        """Take a source's news of a device."""
        if (state, detail) == (device.link, device.link_detail):
            return
        recovered = device.link is Link.RECONNECTING and state is Link.ONLINE and device.kind is not SourceKind.HUB
        self.reconnects += recovered
        device.link, device.link_detail = state, detail
        self.announce(device)
        if recovered or (detail and state is not Link.ONLINE):
            _log.log(self.log_level(), "%r is %s. %s", device.name, state, detail)

    def set_fault(self, device: Device, fault: str) -> None:
        """An empty one ends the fault."""
        if fault != device.fault:
            device.fault = fault
            self.announce(device)

    def set_source_link(self, source: int, state: Link, detail: str, now: float) -> None:
        """The link to a broker is also that of each device which was online behind it."""
        was_down = source in self._troubles
        if state is Link.ONLINE:
            self._troubles = {other: text for other, text in self._troubles.items() if other != source}
            self._grace_until[source] = now + _GRACE_S
            self.reconnects += was_down
        else:
            self._troubles = self._troubles | {source: detail}
        if was_down or (detail and state is not Link.ONLINE):
            _log.warning("The source is %s. %s", state, detail)
        self._statuses[None] = Status(None, Link.RECONNECTING if self._troubles else Link.ONLINE, self.trouble)
        for device in self.all() if was_down or state is not Link.ONLINE else ():
            if device.source == source and device.kind is SourceKind.HUB and device.link is not Link.OFFLINE:
                device.link = Link.RECONNECTING
                device.link_detail = "Waiting for its next samples." if state is Link.ONLINE else detail
                self.announce(device)

    def sweep(self, now: float, wall: float) -> list[Device]:
        """Raise the alerts that only time brings. Returns the devices that have just gone offline for silence."""
        idle = []
        for device in self.all():
            if device.kind is not None and not device.kind.live:
                continue
            quiet_s, rules = now - device.heard_at, device.profile.alerts
            device.is_resident |= device.heard_at - device.met_at >= RESIDENT_S
            if quiet_s >= rules.silent_s:
                detail = NOT_HEARD if device.kind is None else f"No samples for {quiet_s:.0f} s."
                device.watch.raise_(SILENT, device.name, wall, detail, rules, self.alerts)
            elif device.fault and quiet_s < _UNREADABLE_AFTER_S:
                device.watch.see_fault(device.name, wall, device.fault, rules, self.alerts)
            if quiet_s > IDLE_S and device.link is not Link.OFFLINE and not self._is_excused(device, now):
                self.set_fault(device, "")
                self.set_link(device, Link.OFFLINE, _IDLE)
                idle.append(device)
        return idle

    def surplus(self) -> list[Device]:
        """The offline devices for which there is no more room."""
        if len(self.devices) <= MAX_PASSERS_BY:
            return []
        absent = [each for each in self.all() if each.link is Link.OFFLINE and each.name not in self.profiles.expected]
        absent.sort(key=lambda device: device.heard_at)
        passers_by, residents = ([each for each in absent if each.is_resident is stay] for stay in (False, True))
        return passers_by[:-MAX_PASSERS_BY] + residents[:-MAX_ABSENT_RESIDENTS]

    def forget(self, devices: Iterable[Device]) -> None:
        """Drop devices, here and in the memory."""
        names = []
        for device in devices:
            del self.devices[device.name]
            # Should the name return, its events must not repeat a `seq`.
            self._first_seq = max(self._first_seq, device.seq)
            self._statuses[device.name] = Status(device.name, None, "")
            names.append(device.name)
        if names:
            self.version += 1
            self.devices = dict(self.devices)  # A dict never gives back the room of deleted keys.
            if self.memory:
                self.memory.erase(names)

    def is_save_due(self, now: float) -> bool:
        """The more devices, the less often."""
        return self.version > self._saved_version and now - self._saved_at >= len(self.devices) / _SAVES_A_SECOND

    def save(self, now: float, wall: float) -> None:
        """Write what has changed to the memory."""
        if self.memory is None:
            return
        changed = [each for each in self.all() if each.version > self._saved_version and self._is_kept(each)]
        self._saved_at, self._saved_version = now, self.version
        for device in changed:
            if device.stream and device.n_windows:
                device.watch.progress = device.stream.progress
        self.memory.keep_watches((each.name, wall - (now - each.heard_at), each.watch) for each in changed)
        learned = []
        for device in changed:
            if device.stream and device.n_windows and (known := device.stream.remembered()) != device.remembered:
                device.remembered = known
                learned.append((device.name, known))
        self.memory.keep_learned(learned, wall)

    def announce(self, device: Device) -> None:
        """Have the sinks told of a device's state."""
        self._statuses[device.name] = Status(device.name, *device.state)
        self.touch(device)

    def touch(self, device: Device) -> None:
        """Mark a device as changed."""
        device.version = self.version = self.version + 1

    def take_statuses(self) -> list[Status]:
        """The last state of each link that has changed since the last call."""
        statuses, self._statuses = self._statuses, {}
        return list(statuses.values())

    def take_alerts(self) -> list[Alert]:
        """What was raised or cleared since the last call."""
        alerts, self.alerts = self.alerts, []
        for alert in alerts:
            if device := self.devices.get(alert.device):
                self.touch(device)
        return alerts

    def log_level(self) -> int:
        """For news of one device, which among very many would flood the log."""
        return logging.WARNING if len(self.devices) <= DEVICES_LOGGED else logging.DEBUG

    def _await(self, name: str, now: float) -> Device:
        device = self.admit(name, now)
        device.link, device.link_detail = Link.OFFLINE, NOT_HEARD
        return device

    def _is_excused(self, device: Device, now: float) -> bool:
        """A link that is being won back is not idle."""
        if device.kind is not SourceKind.HUB:
            return device.link is Link.RECONNECTING
        return device.source in self._troubles or now < self._grace_until.get(device.source, 0.0)

    def _is_kept(self, device: Device) -> bool:
        if device.kind is None:
            return bool(device.watch.raised)
        return device.kind.is_worn_now and bool(device.n_windows or device.is_resident)
