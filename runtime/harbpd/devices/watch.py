"""Follows one device's events, and raises and clears its alerts."""

import math

import msgspec

from harbpd.alert import BAD_SIGNAL, CLEARED, INACTIVE, NOT_WORN, POSSIBLE_FALL, RAISED, SILENT, Alert
from harbpd.analysis.label_kinds import Kind, kind_of
from harbpd.analysis.quality import ADVICE, Quality
from harbpd.devices.alert_rules import AlertRules
from harbpd.event import Event
from harbpd.history.bouts import is_dated
from harbpd.history.days import day_of
from harbpd.signal.timeline import Progress
from harbpd_bridge.zones import as_datetime, day_zone

_OK, _NOT_WORN = Quality.OK.value, Quality.NOT_WORN.value
_UP_S = 5.0
"""A wearer has got up once they are on their feet for this long."""
_GOOD_S = 10.0
"""A signal is good again after this long."""
_LONGEST_BLIND_S = 900.0
"""Sitting is taken to go on through a gap of up to this length, such as a restart."""


class Watch(msgspec.Struct, omit_defaults=True):
    """Plain data, so that it outlives a restart. Times are those of the events."""

    raised: dict[str, Alert] = {}
    answered_to: float | None = None
    """The end of the latest event."""
    progress: Progress | None = None
    """The same on the device's clock, as last saved."""
    still_since: float | None = None
    up_since: float | None = None
    bad_since: float | None = None
    bad_until: float = 0.0
    steps_today: int = 0
    today: tuple[float, float] = (0.0, 0.0)

    def see(self, event: Event, rules: AlertRules, alerts: list[Alert]) -> None:
        """Take the next event, and append what it raises or clears."""
        now, quality = event.t_end, event.quality
        if self.answered_to is not None and not 0 <= now - self.answered_to < _LONGEST_BLIND_S:
            self.still_since = self.up_since = self.bad_since = None
        self.answered_to = now
        if not self.today[0] <= now < self.today[1]:
            self.today, self.steps_today = day_of(now, day_zone(event.zone, None))[1:], 0
        self.steps_today += event.steps
        if quality == _NOT_WORN:
            self.still_since = None
            self.clear(INACTIVE, event.device, now, "The device has been taken off.", alerts)
            self.raise_(NOT_WORN, event.device, now, "It has lain as still as on a table.", rules, alerts)
        elif quality == _OK:
            if self.raised:
                self.clear(NOT_WORN, event.device, now, "It is worn again.", alerts)
            if event.activity_id >= 0:
                self._see_activity(event, rules, alerts)
        else:
            self.see_fault(event.device, now, f"{quality}: {ADVICE[quality]}", rules, alerts)
            return
        if (self.bad_since is not None or self.raised) and not 0 <= now - self.bad_until < _GOOD_S:
            self.bad_since = None
            self.clear(BAD_SIGNAL, event.device, now, "Its signal is good again.", alerts)

    def see_late(self, event: Event) -> None:
        """Take an event of a backlog, which says nothing of the present."""
        if self.today[0] <= event.t_end < self.today[1]:
            self.steps_today += event.steps

    def take(self, alert: Alert, rules: AlertRules, alerts: list[Alert]) -> None:
        """Pass on an analyser's alert. A second fall is news, though the first was never cleared."""
        if alert.state == RAISED:
            self.raised = {kind: other for kind, other in self.raised.items() if kind != alert.kind}
            self.raise_(alert.kind, alert.device, alert.t, alert.detail, rules, alerts)
        else:
            self.clear(alert.kind, alert.device, alert.t, alert.detail, alerts)

    def see_fault(self, device: str, now: float, detail: str, rules: AlertRules, alerts: list[Alert]) -> None:
        """Samples come, but they cannot be used."""
        self.bad_since, self.bad_until = now if self.bad_since is None else self.bad_since, now
        if now - self.bad_since >= rules.bad_signal_s:
            self.raise_(BAD_SIGNAL, device, now, detail, rules, alerts)

    def raise_(self, kind: str, device: str, t: float, detail: str, rules: AlertRules, alerts: list[Alert]) -> None:
        """Unless it is raised already, or switched off."""
        if kind not in self.raised and kind not in rules.off:
            alerts.append(alert := Alert(device, round(t, 3), kind, RAISED, detail))
            self.raised = self.raised | {kind: alert}  # A new dict, since other threads read the old one.

    def clear(self, kind: str, device: str, t: float, detail: str, alerts: list[Alert]) -> None:
        """If it is raised."""
        if kind in self.raised:
            self.raised = {other: alert for other, alert in self.raised.items() if other != kind}
            alerts.append(Alert(device, round(t, 3), kind, CLEARED, detail))

    def obey(self, rules: AlertRules, device: str, now: float, alerts: list[Alert]) -> None:
        """Clear what new rules have switched off."""
        waits = {SILENT: rules.silent_s, INACTIVE: rules.inactive_s, BAD_SIGNAL: rules.bad_signal_s}
        for kind in self.raised:
            if kind in rules.off or waits.get(kind) == math.inf:
                self.clear(kind, device, now, "It has been switched off.", alerts)

    def _see_activity(self, event: Event, rules: AlertRules, alerts: list[Alert]) -> None:
        now = event.t_end
        if kind_of(event.activity) is Kind.SEDENTARY:
            self.up_since = None
            if self.still_since is None:
                self.still_since = event.t_start
            elif now - self.still_since >= rules.inactive_s and _hours_have_run_s(event, rules) >= rules.inactive_s:
                detail = f"Sitting or lying for {(now - self.still_since) / 60:.0f} min."
                self.raise_(INACTIVE, event.device, now, detail, rules, alerts)
        elif self.up_since is None:
            self.up_since = now
        elif now - self.up_since >= _UP_S:
            self.still_since = None
            if self.raised:
                self.clear(INACTIVE, event.device, now, f"The wearer is {event.activity}.", alerts)
                if event.steps:
                    self.clear(POSSIBLE_FALL, event.device, now, "The wearer walks again.", alerts)


def _hours_have_run_s(event: Event, rules: AlertRules) -> float:
    """For how long it has been the part of the day in which stillness counts."""
    start, end = rules.inactive_hours
    if end - start == 24 or not is_dated(event.t_end):
        return math.inf
    local = as_datetime(event.t_end, event.zone)
    hours = (local.hour + local.minute / 60 + local.second / 3600 - start) % 24
    return 3600 * hours if hours < (end - start) % 24 else 0.0
