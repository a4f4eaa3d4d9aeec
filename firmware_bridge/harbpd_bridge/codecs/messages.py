"""One device's messages, in whatever form it sends them."""

import contextlib
from collections import Counter

from msgspec.structs import replace

from harbpd_bridge.chunk import Chunk
from harbpd_bridge.codecs.frame import SYNC, BadFrameError, decode_frame
from harbpd_bridge.codecs.json_samples import BadMessageError, SampleMessage, decode_message, follows, to_chunk
from harbpd_bridge.codecs.json_shapes import as_lines, parse_json
from harbpd_bridge.codecs.text import TextCodec
from harbpd_bridge.codecs.text_pairs import find_pairs
from harbpd_bridge.errors import HarbpdError
from harbpd_bridge.text.cells import find_numbers
from harbpd_bridge.text.layout import find_header
from harbpd_bridge.text.options import ReadOptions

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9, "none": 0.0}
_YEAR_S = 3.2e7
_SHORT_S = 3.0
_USUAL_STEP_S = 0.02


class MessageCodec:
    """Our frames and our JSON take a short way. All else becomes lines of text."""

    __slots__ = ("_device", "_first", "_is_foreign", "_is_held", "_options", "_seconds", "_text", "unreadable")

    def __init__(self, device: str, options: ReadOptions) -> None:
        self.unreadable: list[tuple[str, bytes, str]] = []
        """A fixed phrase, the message and any advice, for each that could not be read. The owner empties it."""
        self._device, self._options = device, options
        self._text: TextCodec | None = None
        self._is_foreign = bool(options.fields)
        self._seconds = _SECONDS.get(options.time_unit or "")
        """How long a unit of `t` is, once that is known."""
        self._first: SampleMessage | None = None
        self._is_held = False

    @property
    def skipped(self) -> Counter[str] | None:
        """Lines that could not be used. The owner empties it."""
        return self._text.skipped if self._text else None

    @property
    def sends_plain_batches(self) -> bool:
        """Whether all so far was our JSON, with times in seconds."""
        return self._seconds == 1 and not self._is_foreign

    def feed(self, payloads: list[bytes], arrival: float) -> list[Chunk]:
        """Take whole messages."""
        chunks: list[Chunk] = []
        runs: list[list[SampleMessage]] = []
        for payload in payloads:
            try:
                if payload.startswith(SYNC):
                    chunks.append(decode_frame(payload, self._device, arrival))
                    continue
                if self._is_foreign and b'"samples"' not in payload:
                    chunks += self._read_as_text(payload, arrival)
                    continue
                try:
                    message = decode_message(payload)
                except BadMessageError as error:
                    chunks += self._read_as_text(payload, arrival, str(error))
                    continue
            except (BadMessageError, BadFrameError) as error:
                self.unreadable.append((str(error), payload, ""))
                continue
            except HarbpdError as error:
                self.unreadable.append(("message whose fields are ambiguous", payload, str(error)))
                continue
            for each in (message,) if self._seconds == 1 else self._in_seconds(message, arrival):
                if runs and follows(each, runs[-1][-1]):
                    runs[-1].append(each)
                else:
                    runs.append([each])
        for run in runs:
            chunks.append(to_chunk(run, self._device, arrival))
        return chunks

    def _read_as_text(self, payload: bytes, arrival: float, why: str = "message without samples") -> list[Chunk]:
        parsed = parse_json(payload)
        if parsed is not None:
            is_ours = isinstance(parsed, dict) and "channels" in parsed and "samples" in parsed
            lines = [] if is_ours else as_lines(parsed, dict(self._options.fields))
        elif payload.lstrip().startswith((b"{", b"[")):
            lines = []
        else:
            lines = payload.decode(errors="replace").strip("\0\ufeff").splitlines()
        if not any(map(_may_hold_samples, lines)):
            raise BadMessageError(why)
        self._is_foreign = True
        self._text = self._text or TextCodec(self._device, self._options, starts_whole=True)
        chunks = self._text.feed("\n".join([*lines, ""]).encode(errors="replace"))
        return [replace(chunk, arrival=arrival) for chunk in chunks]

    def _in_seconds(self, message: SampleMessage, arrival: float) -> list[SampleMessage]:
        """A first message waits for the second if its `t` may well be milliseconds."""
        messages = [message]
        if self._seconds is None and message.t is not None:
            if self._first is None:
                self._seconds = _unit_of_date(message.t, arrival)
            elif (unit := _unit_of_step(self._first, message.t)) is not None:
                self._seconds = unit
            if self._is_held and self._first:
                messages.insert(0, self._first)
            is_short = len(message.samples) < _SHORT_S * (message.rate or 1)
            is_first, self._first = self._first is None, message if self._seconds is None else None
            self._is_held = is_first and self._seconds is None and is_short and message.t >= 1000 and not message.t % 1
            if self._is_held:
                return []
        if self._seconds not in (None, 1):
            for each in messages:
                each.t = each.t * self._seconds if self._seconds and each.t is not None else None
        return messages


def _may_hold_samples(line: str) -> bool:
    with contextlib.suppress(HarbpdError):
        numbers = find_numbers(line)
        return bool(find_pairs(line) or (numbers and len(numbers[1]) >= 3) or find_header(line))
    return False


def _unit_of_date(stamp: float, arrival: float) -> float | None:
    return next((unit for unit in _SECONDS.values() if abs(stamp * unit - arrival) < _YEAR_S), None)


def _unit_of_step(first: SampleMessage, stamp: float) -> float | None:
    """None where the step fits no unit, as after a gap."""
    assert first.t is not None
    ratio = (stamp - first.t) / (len(first.samples) / first.rate if first.rate else _USUAL_STEP_S)
    least, most = (0.5, 2.5) if first.rate else (0.04, 8)
    return next((unit for unit in _SECONDS.values() if least <= ratio * unit <= most), None)
