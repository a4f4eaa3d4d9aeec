"""A drop that ends in an impact, a turn and stillness. Only on the trunk is that rare enough to mean a fall."""

import math

import numpy as np

from harbpd.alert import CLEARED, POSSIBLE_FALL, RAISED, Alert
from harbpd.analysis.findings import Findings
from harbpd.analysis.wearer import Impact, Wearer
from harbpd.model.card import Card
from harbpd.signal.channels import triples
from harbpd.signal.settings import StreamSettings
from harbpd_bridge.chunk import GRAVITY, Samples, Times
from harbpd_bridge.places import place_of

_TRUNK = "trunk"
_IMPACT_G = 1.5
_LEAST_SCORE, _LEAST_SCORE_FROM_LYING = 0.8, 1.2
"""Turning over in bed can jolt as much as a soft fall does."""
_TURNED, _LEANING, _UPRIGHT, _LYING = (math.cos(math.radians(degrees)) for degrees in (35, 45, 35, 65))
_STILL = 0.12 * GRAVITY
_SETTLE_S, _LONGEST_WAIT_S = 1.0, 10.0


class Falls:
    """`run` comes before the test for `not_worn`, which must spare whoever lies where they fell."""

    def __init__(self, card: Card, settings: StreamSettings) -> None:
        self._acc = triples(tuple(card.channels), "acc")[:1].ravel()
        self._rate_hz, self._hop = card.rate_hz, card.hop
        self._second = min(round(card.rate_hz), card.window // 3)
        self._given = settings.position
        self._usual = place_of(card.position or "")

    def run(self, findings: Findings) -> None:
        wearers, batch = findings.wearers, findings.batch
        rows = [row for row, wearer in enumerate(wearers) if self._is_on_trunk(wearer)] if len(self._acc) else []
        if not rows:
            return
        acc = batch.unfiltered[rows][:, self._acc]
        lengths = np.sqrt(np.einsum("nct,nct->nt", acc, acc)) / GRAVITY
        peaks = np.where(batch.follows[rows], lengths[:, -self._hop :].max(axis=1), lengths.max(axis=1))
        impacts = self._impacts(acc, lengths, peaks, batch.t_end[rows])
        if not impacts and not any(wearers[row].impact for row in rows):
            return
        is_still = (acc[:, :, -self._second :].var(axis=2).sum(axis=1) < _STILL**2).tolist()
        for index, (row, t_end) in enumerate(zip(rows, batch.t_end[rows].tolist(), strict=True)):
            wearer = wearers[row]
            impact = wearer.impact
            if impact and not impact.is_fall and not 0 <= t_end - impact.at < _LONGEST_WAIT_S:
                impact = wearer.impact = None
            new = impacts.get(index)
            if new and impact and impact.is_fall and new.at - impact.at > _LONGEST_WAIT_S:
                # Who got up and fell again within one window was upright at no window's end.
                self._judge(findings, wearer, impact, new.before, new.at)
                impact = wearer.impact
            if new and not (impact and _outweighs(impact, new)):
                impact = wearer.impact = new
            if impact is None:
                continue
            if impact.is_fall or (is_still[index] and t_end - impact.at > _SETTLE_S):
                self._judge(findings, wearer, impact, _direction(acc[index, :, -self._second :]), t_end)
            findings.down[row] = wearer.impact is not None

    def _is_on_trunk(self, wearer: Wearer) -> bool:
        return (self._given or wearer.known.position or self._usual) == _TRUNK

    def _impacts(self, acc: Samples, lengths: Samples, peaks: Samples, t_end: Times) -> dict[int, Impact]:
        """By index, for the windows that hold one."""
        hit = np.flatnonzero(peaks > _IMPACT_G)
        if not len(hit):
            return {}
        lengths, peaks = lengths[hit], peaks[hit]
        from_end = 1 + (lengths[:, ::-1] >= peaks[:, None]).argmax(axis=1)
        lead_up = (lengths.shape[1] - from_end)[:, None] + np.arange(-self._second, 1)
        lightness = (1 - np.take_along_axis(lengths, np.maximum(lead_up, 0), axis=1)) * (lead_up >= 0)
        # Time spent lighter than gravity is speed gained downwards. Unlike the peak, it survives a low rate.
        gained = lightness.cumsum(axis=1) * (GRAVITY / self._rate_hz)
        drops = (gained - np.minimum.accumulate(np.minimum(gained, 0), axis=1)).max(axis=1)
        times, poses = t_end[hit] - from_end / self._rate_hz, _direction(acc[hit, :, : self._second // 2])
        return dict(zip(hit.tolist(), map(Impact, times.tolist(), poses, peaks.tolist(), drops.tolist()), strict=True))

    def _judge(self, findings: Findings, wearer: Wearer, impact: Impact, pose: Samples, now: float) -> None:
        up = wearer.known.up or impact.before
        upright, least = float(pose @ up), _LEAST_SCORE if impact.before @ up > _LYING else _LEAST_SCORE_FROM_LYING
        if impact.is_fall:
            if upright > _UPRIGHT:
                wearer.impact = None
                findings.alerts.append(Alert(wearer.name, now, POSSIBLE_FALL, CLEARED, "The wearer is upright again."))
        elif upright < _LEANING and pose @ impact.before < _TURNED and _score(impact) > least:
            impact.is_fall = True
            detail = f"An impact of {impact.peak_g:.1f} g, a turn and then stillness. Check on the wearer."
            findings.alerts.append(Alert(wearer.name, now, POSSIBLE_FALL, RAISED, detail))
        else:
            wearer.impact = None


def _score(impact: Impact) -> float:
    return impact.peak_g / 4 + impact.drop / 2.5


def _outweighs(earlier: Impact, later: Impact) -> bool:
    return earlier.is_fall or (later.at - earlier.at < 2 * _SETTLE_S and _score(earlier) > _score(later))


def _direction(acc: Samples) -> Samples:
    total = acc.sum(axis=-1)
    return np.asarray(total / (np.sqrt(np.square(total).sum(axis=-1, keepdims=True)) + 1e-9))
