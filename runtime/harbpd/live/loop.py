"""The live loop: from what the sources deliver, through the engine, to events, alerts and news of links."""

import logging
import time
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace

from harbpd.alert import Alert
from harbpd.analysis.quality import ADVICE
from harbpd.devices.device import Device
from harbpd.devices.profiles import Profiles
from harbpd.devices.registry import Registry, Status
from harbpd.engine import Engine
from harbpd.event import Event
from harbpd.live.clock import Clock
from harbpd.live.garbage import give_back_memory
from harbpd.live.intake import Intake, LinkChange, SourceEnd, Unreadable
from harbpd.live.losses import Losses
from harbpd_bridge.chunk import Chunk
from harbpd_bridge.errors import HarbpdError
from harbpd_bridge.source import Link, Source, SourceKind, SourceOptions
from harbpd_bridge.sources import open_source

_REFUSED = "samples of a stream that the model cannot take"
_BREAKS_OFF = "Its samples keep breaking off before a window is full. Check its link, its stamps and --time-unit."
_BEHIND = "harbpd is behind, so devices take turns. Give it a faster core, or spread the devices over processes."

_GATHER_S = 0.02
"""With several devices, the loop rests this long between turns, so that their windows meet in one batch."""
_SWEEP_S = 1.0
_CLOCK_STEP_S = 2.0
_FAULTS_LOGGED = 10

_log = logging.getLogger(__name__)


@dataclass
class Turn:
    """What one turn of the loop found. The statuses are those after the events."""

    events: list[Event]
    alerts: list[Alert]
    statuses: list[Status]


def open_sources(specs: Sequence[str], options: SourceOptions) -> list[Source]:
    """The sources that `--source` names."""
    if list(specs).count("-") > 1:
        raise HarbpdError("Standard input can be read only once. Remove one --source -.")
    brokers = [spec for spec in specs if is_broker(spec)]
    networks = {spec: options.network.for_connection(number) for number, spec in enumerate(brokers)}
    return [open_source(spec, replace(options, network=networks.get(spec, options.network))) for spec in specs]


def is_broker(spec: str) -> bool:
    """Whether a source or a sink takes a client id."""
    return spec.lower().startswith(("mqtt://", "mqtts://"))


class LiveLoop:
    """Sources joined to an engine. `turns` runs them, on the caller's thread."""

    def __init__(self, sources: Sequence[Source], registry: Registry, clock: Clock = time) -> None:
        streams = [source for source in sources if source.kind is not SourceKind.RECORDING]
        recordings = [source for source in sources if source.kind is SourceKind.RECORDING]
        self.live = any(source.kind.live for source in sources)
        self.intake = Intake(streams, recordings, clock, self._answer)
        self.registry, self.engine, self.losses = registry, Engine(registry), Losses(registry)
        self.samples = self.windows = 0
        self._clock, self._n_sources = clock, len(sources)
        self._next_sweep = 0.0
        self._clock_origin = clock.time() - clock.monotonic()
        self._logged: set[str] = set()
        self._given_up: set[str] = set()
        self._failures: list[Exception] = []
        self._fatal: Exception | None = None

    def turns(self) -> Generator[Turn, None, None]:
        """Until the sources end or `intake.stop` is set. After the last events, raises if a source failed."""
        clock, registry = self._clock, self.registry
        if self.live:
            registry.start(clock.monotonic(), clock.time())
        with self.intake:
            while not self.intake.finished:
                yield (turn := self._turn())
                # After the sinks have them: a kill may repeat an alert, but not lose one.
                if turn.alerts or registry.is_save_due(clock.monotonic()):
                    registry.save(clock.monotonic(), clock.time())
                if self.live and len(registry.devices) > 1:
                    clock.sleep(_GATHER_S)
        yield self._close_turn(self.engine.finish())
        self.losses.log(self.engine.gaps)
        registry.save(clock.monotonic(), clock.time())
        if self._fatal:
            raise self._fatal
        if self._failures:
            raise HarbpdError(f"{len(self._failures)} of {self._n_sources} sources failed, as told above.")

    def use(self, profiles: Profiles) -> None:
        """Take new profiles, between two turns."""
        self.registry.use(profiles, self._clock.monotonic(), self._clock.time())
        self.engine.follow_profiles()

    def _answer(self, name: str) -> str:
        device = self.registry.devices.get(name)
        if device is None or device.fault or device.latest is None:
            return device.fault if device else ""
        return ADVICE.get(device.latest.quality) or device.latest.activity

    def _turn(self) -> Turn:
        clock, intake, devices = self._clock, self.intake, self.registry.devices
        arrivals = intake.take(min(self._next_sweep - clock.monotonic(), self.engine.due_at - clock.time()))
        now, wall = clock.monotonic(), clock.time()
        self._follow_clock(now, wall)
        paced: set[Device] = set()
        for arrival in arrivals:
            if isinstance(arrival, Chunk):
                device = devices.get(arrival.device)
                if device and device.kind and device.link is Link.ONLINE and not device.watch.raised:
                    device.heard_at = now
                elif device := self._meet(arrival.device, now):
                    self.registry.hear(device, now, wall)
                else:
                    continue
                self._push(device, arrival)
                if device.kind is SourceKind.DEVICE:
                    paced.add(device)
            elif isinstance(arrival, SourceEnd):
                self._end(arrival)
            else:
                self._take_news(arrival, now, wall)
        self.engine.tick(wall)
        if self.live and arrivals:
            intake.shedder.adapt(clock.monotonic() - intake.waiting_since, now, intake.is_overflowing)
        if now >= self._next_sweep:
            self._sweep(now, wall)
        for device in paced:
            if device.stream:
                intake.due_at[device.name] = intake.waiting_since + device.stream.path.spare_s()
        return self._close_turn(self.engine.step())

    def _follow_clock(self, now: float, wall: float) -> None:
        step_s, self._clock_origin = wall - now - self._clock_origin, wall - now
        if self.live and abs(step_s) > _CLOCK_STEP_S:
            _log.warning("This machine's clock has jumped by %+.0f s. The events follow it.", step_s)
            for device in self.registry.all():
                for stream in filter(None, (device.stream, device.next_stream)):
                    stream.follow_clock(step_s, wall)

    def _close_turn(self, events: list[Event]) -> Turn:
        self.windows += len(events)
        return Turn(events, self.registry.take_alerts(), self.registry.take_statuses())

    def _meet(self, name: str, now: float) -> Device | None:
        try:
            return self.registry.meet(name, *self.intake.owner_of(name), now)
        except HarbpdError as error:
            self.intake.count_skipped(f"messages of devices past the limit. {error}".removesuffix("."), 1)
            self.intake.release(name)
            return None

    def _take_news(self, news: LinkChange | Unreadable, now: float, wall: float) -> None:
        if news.device is None:
            assert isinstance(news, LinkChange)
            self.registry.set_source_link(news.source, news.state, news.detail, now)
        elif (device := self._meet(news.device, now)) is None:
            return
        elif isinstance(news, Unreadable):
            self._log_once(device, news.advice)
            self.registry.hear_unreadable(device, device.fault or news.advice, now, wall)
        else:
            self.registry.set_link(device, news.state, news.detail)

    def _sweep(self, now: float, wall: float) -> None:
        registry = self.registry
        self._next_sweep = now + max(_SWEEP_S, len(registry.devices) / 2_500)
        overload = _BEHIND if self.intake.shedder.share < 1 else ""
        if overload != registry.overload:
            registry.overload = overload
            _log.warning("%s", overload or "harbpd has caught up.")
        for device in registry.all():
            if device.stream and device.stream.path.keeps_breaking_off and device.link is Link.ONLINE:
                registry.set_fault(device, overload or _BREAKS_OFF)
        self.engine.end(registry.sweep(now, wall))
        self.losses.log(self.engine.gaps)
        if surplus := registry.surplus():
            self.engine.end(surplus)
            self.losses.add_forgotten(surplus)
            registry.forget(surplus)
            for device in surplus:
                self.intake.release(device.name)
            del surplus
            give_back_memory()

    def _push(self, device: Device, chunk: Chunk) -> None:
        if not len(chunk.values) or device.name in self._given_up:
            return
        self.samples += len(chunk.values)
        try:
            self.engine.feed(device, chunk)
        except HarbpdError as error:
            # A source that can never work has failed. One device of a hub, or one that worked before, is skipped.
            if chunk.arrival is None or not (device.kind is SourceKind.HUB or device.n_windows):
                self._given_up.add(device.name)
                self._fail(HarbpdError(f"{device.name!r}: {error}", error.reason))
            else:
                self._log_once(device, str(error))
                self.intake.count_skipped(_REFUSED, len(chunk.values))
            self.registry.set_fault(device, str(error))

    def _log_once(self, device: Device, fault: str) -> None:
        if device.name not in self._logged and len(self._logged) < _FAULTS_LOGGED:
            self._logged.add(device.name)
            _log.warning("%r: %s", device.name, fault)

    def _end(self, end: SourceEnd) -> None:
        names = [name for name in end.devices if name not in self._given_up]
        devices = [device for name in names if (device := self.registry.devices.get(name))]
        self.engine.end(devices)
        for device in devices:
            if not end.live:
                self.losses.add_forgotten([device])
                device.stream = None
            if not end.live or end.error:
                device.link, device.link_detail = Link.OFFLINE, str(end.error or "")
                self.registry.announce(device)
        is_whole_recording = not end.live and not self.intake.stop.is_set() and len(names) == len(end.devices)
        if end.error:
            # A link that never came up is a mistake in the settings, and best found at once.
            self._fail(end.error, fatal=not isinstance(end.error, HarbpdError) or (end.live and not end.devices))
        elif is_whole_recording and not any(device.n_windows for device in devices):
            self._fail(_no_window(devices))

    def _fail(self, error: Exception, fatal: bool = False) -> None:
        """The other sources go on, and the run ends with an error."""
        self._failures.append(error)
        if fatal or len(self._failures) >= self._n_sources:
            self._fatal = self._fatal or error
            self.intake.stop.set()
        else:
            _log.error("error: %s", error)


def _no_window(devices: Sequence[Device]) -> HarbpdError:
    if not devices:
        return HarbpdError("The recording holds no samples. `harbpd inspect FILE` tells what a file holds.")
    card = devices[0].profile.model.card
    return HarbpdError(
        f"{devices[0].name!r} gave no window: the model needs {card.window / card.rate_hz:.3g} s of "
        "samples without a gap. Give a longer recording or, if it is longer, check --time-unit and --rate; "
        "`harbpd inspect FILE` tells its length, rate and gaps."
    )
