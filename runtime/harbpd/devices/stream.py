"""One device's way to windows under one profile, and what the analysers know of it."""

import math
from collections.abc import Iterable

from harbpd.analysis.chain import Chain
from harbpd.analysis.wearer import Wearer
from harbpd.devices.memory import Remembered
from harbpd.signal.block import Note
from harbpd.signal.path import SignalPath
from harbpd.signal.timeline import Progress, Timeline
from harbpd.signal.windows import Window
from harbpd_bridge.chunk import Chunk


class Stream:
    """Chunks that say when they arrived are live, and go through a `Timeline`. Others keep their own times."""

    __slots__ = ("_earlier", "_given", "backlog_wearer", "chain", "path", "timeline", "wearer")

    def __init__(
        self, name: str, chain: Chain, note: Note, known: Remembered | None, stored: bool, earlier: Progress | None
    ) -> None:
        self._earlier = earlier
        settings = chain.settings
        self._given = (settings.axes, settings.acc_unit, settings.gyro_unit)
        known = known if known and known.given == self._given else Remembered()
        self.chain = chain
        self.wearer = chain.new_wearer(name, note, stored=stored, learned=known.learned)
        self.backlog_wearer: Wearer | None = None
        self.path = SignalPath(chain.model.card, settings, note, known.units)
        self.timeline: Timeline | None = None

    @property
    def due_at(self) -> float:
        """The Unix time at which `tick` has work to do."""
        return self.timeline.due_at if self.timeline else math.inf

    @property
    def n_dropped(self) -> int:
        """Samples that came twice, or too late."""
        return self.path.n_dropped + (self.timeline.n_repeated if self.timeline else 0)

    @property
    def n_lost(self) -> int:
        """Samples that the stamps show to be missing, less those that came later."""
        return max(self.path.n_lost - (self.timeline.n_caught_up if self.timeline else 0), 0)

    @property
    def progress(self) -> Progress | None:
        """How far a live stream has been answered."""
        return self.timeline.progress if self.timeline else None

    def follow_clock(self, step_s: float, now: float) -> None:
        """This machine's clock has been set."""
        if self.timeline:
            self.timeline.follow_clock(step_s, now)

    def remembered(self) -> Remembered:
        """What to start from next time."""
        return Remembered(self.wearer.known, self.path.units, self._given)

    def add(self, chunk: Chunk, may_put_off: bool = False) -> Iterable[tuple[Window, Wearer]] | None:
        """The windows that a chunk completes. None says that nothing has changed."""
        if chunk.arrival is None:
            return ((window, self.wearer) for window in self.path.drain()) if self.path.add(chunk) else None
        if self.timeline is None:
            self.timeline = Timeline(self.path, self._backlog_path, self.wearer.note)
            if self._earlier and chunk.times is not None:
                self.timeline.resume(self._earlier, chunk.times.item(0), chunk.arrival)
        return self._take(self.timeline) if self.timeline.add(chunk, chunk.arrival, may_put_off) else None

    def drain_put_off(self) -> Iterable[tuple[Window, Wearer]]:
        """The windows that waited for company in vain."""
        assert self.timeline is not None
        self.timeline.drain_put_off()
        return self._take(self.timeline)

    def tick(self, now: float) -> Iterable[tuple[Window, Wearer]]:
        """The windows that waited for what has not come."""
        if self.timeline is None:
            return ()
        self.timeline.tick(now)
        return self._take(self.timeline)

    def finish(self) -> Iterable[tuple[Window, Wearer]]:
        """The last windows before a silence or the end."""
        if self.timeline is None:
            return ((window, self.wearer) for window in self.path.finish())
        self.timeline.finish()
        return self._take(self.timeline)

    def _backlog_path(self) -> SignalPath:
        return SignalPath(self.chain.model.card, self.chain.settings, self.wearer.note, self.path.units)

    def _take(self, timeline: Timeline) -> list[tuple[Window, Wearer]]:
        if not (timeline.windows or timeline.backlog):
            return []
        taken = [(window, self.wearer) for window in timeline.windows]
        timeline.windows.clear()
        if timeline.backlog:
            live = self.wearer
            behind = self.backlog_wearer or self.chain.new_wearer(live.name, live.note, learned=live.known)
            self.backlog_wearer = behind
            taken += [(window, behind) for window in timeline.backlog]
            timeline.backlog.clear()
        return taken
