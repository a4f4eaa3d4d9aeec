"""Chunks of any number of devices in, events out. Synchronous, with no I/O; use it from one thread."""

import contextlib
import functools
import logging
import math
import secrets
from collections.abc import Iterable
from typing import Self

from harbpd.analysis.chain import Chain
from harbpd.analysis.findings import Findings
from harbpd.analysis.wearer import Wearer
from harbpd.devices.device import Device
from harbpd.devices.profiles import Profile, Profiles
from harbpd.devices.registry import Registry
from harbpd.devices.stream import Stream
from harbpd.event import UNKNOWN, Event
from harbpd.model.model import MAX_BATCH, Model
from harbpd.signal.batch import WindowBatch
from harbpd.signal.convoy import Convoys
from harbpd.signal.notes import NoteLog
from harbpd.signal.path import LEAST_GAP_S
from harbpd.signal.settings import StreamSettings
from harbpd.signal.timeline import Timeline
from harbpd.signal.windows import Window
from harbpd_bridge.chunk import Chunk
from harbpd_bridge.errors import HarbpdError
from harbpd_bridge.source import SourceKind

_log = logging.getLogger(__name__)


class Engine:
    """`push` every chunk, and `step` whenever no more are waiting. Windows are batched by model and settings."""

    def __init__(self, registry: Registry, run: str | None = None) -> None:
        self.registry = registry
        self.run = run or secrets.token_hex(6)
        self.gaps: list[tuple[str, float, float]] = []
        """Each live device's stretches without an answer, as its name, start and end. Its owner empties this."""
        self._notes = NoteLog()
        self._chains: dict[tuple[int, StreamSettings], Chain] = {}
        self._due: dict[Chain, tuple[list[Window], list[Wearer]]] = {}
        self._put_off: dict[Chain, dict[Timeline, tuple[Stream, Device]]] = {}
        self._convoys: dict[Chain, Convoys] = {}
        self._waiting: set[Device] = set()
        self._events: list[Event] = []

    @classmethod
    def of(cls, model: Model, settings: StreamSettings, run: str | None = None) -> Self:
        """An engine in which all devices are handled alike."""
        return cls(Registry(Profiles(Profile(model, settings))), run)

    @property
    def due_at(self) -> float:
        """The Unix time at which `tick` has work to do."""
        return min((device.stream.due_at for device in self._waiting if device.stream), default=math.inf)

    def push(self, chunk: Chunk, stored: bool = False) -> None:
        """Take samples. Raises `HarbpdError` for a stream that cannot work; other devices are not affected."""
        if len(chunk.values):
            device = self.registry.devices.get(chunk.device) or self.registry.admit(chunk.device)
            if stored:
                device.kind = SourceKind.RECORDING
            self.feed(device, chunk)

    def feed(self, device: Device, chunk: Chunk) -> None:
        """`push`, for an owner that has the device at hand."""
        if device.next_stream and self._hand_over(device, device.next_stream, chunk):
            return
        if (stream := device.stream) is None:
            stream = device.stream = self._new_stream(device)
        if (windows := stream.add(chunk, may_put_off=True)) is None:
            return
        if windows:
            self._collect(stream.chain, windows)
        if (timeline := stream.timeline) and timeline.is_put_off:
            put_off = self._put_off.get(stream.chain) or self._put_off.setdefault(stream.chain, {})
            put_off[timeline] = stream, device
            if len(put_off) == MAX_BATCH:
                self._drain_put_off(stream.chain)
        elif stream.due_at < math.inf:
            self._waiting.add(device)

    def tick(self, wall: float) -> None:
        """Stop waiting for samples that have not come by this Unix time."""
        for device in list(self._waiting):
            if (stream := device.stream) and stream.due_at <= wall:
                try:
                    self._collect(stream.chain, stream.tick(wall))
                except HarbpdError as error:
                    self.registry.set_fault(device, str(error))
            if stream is None or stream.due_at == math.inf:
                self._waiting.remove(device)

    def step(self) -> list[Event]:
        """The events of all windows that are complete, in order of time for each device but for its backlog."""
        self._classify_all()
        events, self._events = self._events, []
        return events

    def finish(self) -> list[Event]:
        """The last events, once all streams have ended."""
        self.end(self.registry.all(), may_raise=len(self.registry.devices) == 1)
        return self.step()

    def end(self, devices: Iterable[Device], may_raise: bool = False) -> None:
        """Answer what some devices still hold; the events come with the next `step`. The devices may go on later."""
        streams = [stream for device in devices if (stream := device.stream)]
        for stream in streams:
            try:
                self._collect(stream.chain, stream.finish())
            except HarbpdError as error:
                if may_raise:
                    raise
                _log.warning("%r: %s", stream.wearer.name, error)
        self._classify_all()
        for stream in streams:
            for findings in stream.chain.finish(stream.wearer):
                self._report(stream.chain, findings)

    def follow_profiles(self) -> None:
        """Begin to move each device whose model or settings have changed. A recording keeps what it began with."""
        self._classify_all()
        wanted = {(id(device.profile.model), device.profile.stream) for device in self.registry.all()}
        self._chains = {key: chain for key, chain in self._chains.items() if key in wanted}
        self._convoys = {}
        for device in self.registry.all():
            device.next_stream = None
            if device.stream:
                device.stream.path.leave_convoy()
            if device.stream and device.kind is not SourceKind.RECORDING:
                device.remembered = device.stream.remembered() if device.n_windows else device.remembered
                if device.stream.chain is not self._chain_of(device.profile):
                    device.notes.clear()
                    device.next_stream = self._new_stream(device)

    def _chain_of(self, profile: Profile) -> Chain:
        key = id(profile.model), profile.stream
        return self._chains.get(key) or self._chains.setdefault(key, Chain(profile.model, profile.stream))

    def _new_stream(self, device: Device) -> Stream:
        note = functools.partial(self._notes.tell, device.name, device.notes)
        stored = device.kind is SourceKind.RECORDING
        # Only a broker or a sender keeps samples for us while we are away.
        earlier = device.watch.progress if device.kind is SourceKind.HUB and not device.n_windows else None
        return Stream(device.name, self._chain_of(device.profile), note, device.remembered, stored, earlier)

    def _hand_over(self, device: Device, new: Stream, chunk: Chunk) -> bool:
        """Feed the new stream, and say whether it has taken over. No window of the old one is answered twice."""
        self._classify_all()
        try:
            windows = list(new.add(chunk) or ())
        except HarbpdError:
            device.take_next_stream()
            raise
        if last := device.latest:
            windows = [each for each in windows if each[0].t_start > last.t_start and each[0].t_end > last.t_end]
        if not windows and not device.fault:
            return False
        if windows and (old := device.stream):
            # A long chunk also completes the old stream's windows that lead up to the new one's first.
            first = windows[0][0]
            with contextlib.suppress(HarbpdError):
                due = old.add(chunk) or ()
                self._collect(old.chain, (w for w in due if w[0].t_start < first.t_start and w[0].t_end < first.t_end))
            self._classify_all()
        device.take_next_stream()
        self._collect(new.chain, windows)
        return True

    def _collect(self, chain: Chain, found: Iterable[tuple[Window, Wearer]]) -> None:
        for window, wearer in found:
            windows, wearers = self._due.get(chain) or self._due.setdefault(chain, ([], []))
            windows.append(window)
            wearers.append(wearer)
            if len(windows) == MAX_BATCH:
                self._classify(chain)

    def _drain_put_off(self, chain: Chain) -> None:
        waiting = [(timeline, *own) for timeline, own in self._put_off.pop(chain).items() if timeline.is_put_off]
        convoys = self._convoys.get(chain) or self._convoys.setdefault(chain, Convoys(chain.model.card))
        for indices, batch, owners in convoys.drain([timeline.path for timeline, _, _ in waiting]):
            for index in indices:
                waiting[index][0].is_put_off = False
            if owners:
                self._classify_convoy(chain, batch, [waiting[index] for index in owners])
        for timeline, stream, device in waiting:
            try:
                if timeline.is_put_off:
                    self._collect(chain, stream.drain_put_off())
            except HarbpdError as error:
                self.registry.set_fault(device, str(error))

    def _classify_convoy(self, chain: Chain, batch: WindowBatch, owners: list[tuple[Timeline, Stream, Device]]) -> None:
        wearers = [stream.wearer for _, stream, _ in owners]
        # A device's earlier windows come first.
        if chain in self._due and not set(self._due[chain][1]).isdisjoint(wearers):
            self._classify(chain)
        offsets = [timeline.answer(end) for (timeline, _, _), end in zip(owners, batch.t_end.tolist(), strict=True)]
        for findings in chain.run(
            batch._replace(t_start=batch.t_start + offsets, t_end=batch.t_end + offsets), wearers
        ):
            self._report(chain, findings)

    def _classify_all(self) -> None:
        for chain in list(self._put_off):
            self._drain_put_off(chain)
        for chain in list(self._due):
            self._classify(chain)

    def _classify(self, chain: Chain) -> None:
        windows, wearers = self._due.pop(chain)
        for findings in chain.run(WindowBatch.of(windows), wearers):
            self._report(chain, findings)

    def _report(self, chain: Chain, findings: Findings) -> None:
        registry, card = self.registry, chain.model.card
        labels, model_name, alerts = [*card.labels, UNKNOWN], card.name, registry.alerts
        for alert in findings.alerts:
            device = registry.devices[alert.device]
            device.watch.take(alert, device.profile.alerts, alerts)
        rows = zip(
            findings.wearers,
            findings.batch.t_start.round(6).tolist(),
            findings.batch.t_end.round(6).tolist(),
            findings.activity_ids.tolist(),
            findings.confidences.round(4).tolist(),
            findings.raw_ids.tolist(),
            findings.quality,
            findings.positions,
            findings.mounting_known.tolist(),
            findings.steps.tolist(),
            findings.enmo_mg.round(1).tolist(),
            strict=True,
        )
        registry.version += 1
        for wearer, t_start, t_end, label_id, confidence, raw_id, quality, position, known, steps, enmo_mg in rows:
            device = registry.devices[wearer.name]
            stream, watch = device.stream, device.watch
            assert stream is not None
            event = Event(
                device.name, self.run, device.seq, t_start, t_end, labels[label_id], label_id, confidence,
                labels[raw_id], quality, model_name, position, "known" if known else UNKNOWN, steps, enmo_mg,
                stream.path.zone,
            )  # fmt: skip
            self._events.append(event)
            device.seq += 1
            device.n_windows += 1
            device.version = registry.version
            if wearer is stream.backlog_wearer:
                watch.see_late(event)
                continue
            if watch.answered_to is not None and t_start - watch.answered_to > LEAST_GAP_S and stream.path.last_arrival:
                self.gaps.append((device.name, watch.answered_to, t_start))
            device.latest, device.answered_at = event, device.heard_at
            watch.see(event, device.profile.alerts, alerts)
            if device.fault:
                registry.set_fault(device, "")
