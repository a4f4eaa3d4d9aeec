"""All that is kept for one device."""

from dataclasses import dataclass, field

from harbpd.devices.memory import Remembered
from harbpd.devices.profiles import Profile
from harbpd.devices.stream import Stream
from harbpd.devices.watch import Watch
from harbpd.event import Event
from harbpd_bridge.source import Link, SourceKind


@dataclass(slots=True, eq=False)
class Device:
    """The loop's thread alone writes it. Any thread may read its state, its latest event and its alerts."""

    name: str
    profile: Profile
    seq: int = 0
    source: int = -1
    """The number of the source that delivers it."""
    kind: SourceKind | None = None
    """That source's kind; None until the device is heard."""

    link: Link = Link.ONLINE
    link_detail: str = ""
    fault: str = ""
    """Why what it sends gives no answers."""
    met_at: float = 0.0
    heard_at: float = 0.0
    """Like `met_at`, on the monotonic clock."""
    is_resident: bool = False
    """Whether it has been there for long enough to be no passer-by."""

    stream: Stream | None = None
    next_stream: Stream | None = None
    """After a change of profile, this runs beside the old stream until it has its first window."""
    notes: dict[str, str] = field(default_factory=dict)
    remembered: Remembered | None = None
    watch: Watch = field(default_factory=Watch)
    latest: Event | None = None
    answered_at: float = 0.0
    """When the samples of the latest event came."""
    n_windows: int = 0
    version: int = 0
    """Grows with each change that a view would show."""

    @property
    def state(self) -> tuple[Link, str]:
        """Its link and the detail, as users see them. A device that gives no answers is not online."""
        return (Link.OFFLINE, self.fault) if self.fault else (self.link, self.link_detail)

    def take_next_stream(self) -> None:
        """Drop the old one."""
        if self.stream:
            self.stream.path.leave_convoy()
        self.stream, self.next_stream = self.next_stream, None

    @property
    def has_ended(self) -> bool:
        """Whether it is a recording that has been read to its end, which is no fault."""
        return self.state == (Link.OFFLINE, "")
