"""Many devices at once give what each gives alone."""

import msgspec
import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from harbpd.devices.profiles import Profile, Profiles
from harbpd.engine import Engine
from harbpd.model.loading import load_model
from harbpd.signal.convoy import Convoys
from harbpd.signal.settings import StreamSettings
from harbpd_bridge.chunk import ACC, GRAVITY, Chunk
from harbpd_bridge.codecs.frame import BadFrameError, decode_frame, decode_frames, encode_frame
from harbpd_bridge.codecs.json_samples import encode_batch
from harbpd_bridge.codecs.messages import MessageCodec
from harbpd_bridge.codecs.together import Sent, batches_together
from harbpd_bridge.source import SourceKind
from harbpd_bridge.text.options import ReadOptions
from tests.rigs.toy_model import swaying

NOW, SECONDS, N_DEVICES = 1_800_000_000.0, 24, 20
FAULTS = {
    "none": lambda times, values: (times, values),
    "lost": lambda times, values: (times[:0], values[:0]),
    "hole": lambda times, values: (times[7:], values[7:]),
    "repeated": lambda times, values: (times - 1, values),
    "jitter": lambda times, values: (times + 0.006 * (np.arange(len(times)) % 2), values),
    "zeros": lambda times, values: (times, values * 0),
    "nan": lambda times, values: (times, np.where(np.arange(len(times))[:, None] == 3, np.nan, values)),
    "stuck": lambda times, values: (times, values[:1].repeat(len(times), axis=0)),
    "rebooted": lambda times, values: (times - 15, values),
    "another unit": lambda times, values: (times, values * 1000),
    "slower": lambda times, values: (times[::2], values[::2]),
}
LASTING = ("rebooted", "another unit", "slower")
wearers = st.tuples(
    st.sampled_from([50, 50, 52, 100, 25]),
    st.sampled_from([1.0, 1 / GRAVITY]),
    st.dictionaries(st.integers(0, SECONDS), st.sampled_from(list(FAULTS)), max_size=2),
    st.sampled_from([NOW, 100.003]),
)


@pytest.fixture(scope="module")
def model():
    return load_model("anywhere", "cpu")


def chunks_of(number, rate, unit, faults, start=NOW):
    motion = swaying(rate * SECONDS + number)[number:, :3] * unit
    for second in range(SECONDS):
        rows = np.arange(second * rate, (second + 1) * rate)
        times, values = start + rows / rate, motion[rows]
        for since, fault in faults.items():
            if since == second or (since < second and fault in LASTING):
                times, values = FAULTS[fault](times, values)
        yield Chunk(str(number), ACC, np.float32(values), times, arrival=NOW + second + 1)


def recognise(model, streams):
    engine, events = Engine.of(model, StreamSettings(), "run"), []
    for chunks in zip(*streams, strict=True):
        engine.tick(chunks[0].arrival)
        for chunk in chunks:
            engine.push(chunk)
        events += engine.step()
    return sorted(events + engine.finish(), key=lambda event: (int(event.device), event.seq))


@settings(max_examples=12, phases=[Phase.explicit, Phase.generate])
@example([(50, 1.0, {5: "zeros"}), (52, 1.0, {9: "nan"}), (100, 1.0, {9: "hole"}), (25, 1.0, {9: "repeated"})])
@example([(25, 1.0, {9: "another unit"}), (52, 1.0, {12: "rebooted"}), (50, 1.0, {9: "slower"}), (100, 1.0, {}, 7.7)])
@given(st.lists(wearers, min_size=4, max_size=4))
def test_a_fleet_gets_the_events_of_its_devices_alone(model, kinds):
    fleet = recognise(model, [chunks_of(number, *kinds[number % 4]) for number in range(N_DEVICES)])
    alone = [event for number in range(4) for event in recognise(model, [chunks_of(number, *kinds[number])])]
    for together, own in zip((event for event in fleet if int(event.device) < 4), alone, strict=True):
        assert msgspec.structs.asdict(together) == pytest.approx(msgspec.structs.asdict(own), abs=2e-4)


@pytest.mark.parametrize("rate", [50, 52])
def test_regular_streams_do_go_together(model, rate, monkeypatch):
    found, drain = [], Convoys.drain
    monkeypatch.setattr(Convoys, "drain", lambda *given: (found.append(each) or each for each in drain(*given)))
    recognise(model, [chunks_of(number, rate, 1.0, {}) for number in range(N_DEVICES)])
    assert sum(len(each.owners) for each in found) >= 10 * N_DEVICES


@given(st.integers(1, 255), st.sampled_from([3, 6]), st.integers(0, 10_000), st.integers(0, 255))
def test_frames_decode_together_as_they_do_alone(count, width, place, change):
    frames = [encode_frame(swaying(count + shift)[shift:, :width], NOW + shift, 52) for shift in range(3)]
    damaged = bytearray(frames[1])
    damaged[place % len(damaged)] ^= change
    frames[1] = bytes(damaged)
    for frame, chunk in zip(frames, decode_frames(frames, "abc", [1.0] * 3), strict=True):
        if chunk is None:
            with pytest.raises(BadFrameError):
                decode_frame(frame, "b")
        else:
            np.testing.assert_equal(*map(msgspec.structs.astuple, (chunk, decode_frame(frame, chunk.device, 1.0))))


@given(st.integers(1, 12), st.integers(1, 3), st.integers(0, 10_000), st.sampled_from(b' 0 , ] [ " - null'.split(b" ")))
def test_json_decodes_together_as_it_does_alone(count, n_messages, place, change):
    motion = swaying(3 * count)[:, :3].reshape(3, count, 3)
    good = [encode_batch(motion[at], NOW + at * count / 50, 50, ACC) for at in range(n_messages)]
    place %= len(good[-1])
    damaged = [*good[:-1], good[-1][:place] + change + good[-1][place + 1 :]]
    assert len(list(batches_together([Sent("a", good, NOW, "", True)]))) == 1
    sent = {"a": good, "b": damaged}
    for chunk in batches_together([Sent(name, payloads, NOW, "", True) for name, payloads in sent.items()]):
        (alone,) = MessageCodec(chunk.device, ReadOptions(time_unit="s")).feed(sent[chunk.device], NOW)
        np.testing.assert_equal(*map(msgspec.structs.astuple, (chunk, alone)))


def test_a_fleet_loses_no_window_when_its_settings_change(model):
    engine, events = Engine.of(model, StreamSettings(), "run"), []
    for second, chunks in enumerate(zip(*(chunks_of(number, 52, 1.0, {}) for number in range(N_DEVICES)), strict=True)):
        if second == 10:
            engine.registry.use(Profiles(Profile(model, StreamSettings(position="leg"))), second, NOW + second)
            engine.follow_profiles()
        for chunk in chunks:
            engine.feed(engine.registry.meet(chunk.device, 0, SourceKind.HUB, second), chunk)
        events += engine.step()
    ends = [event.t_end - NOW for event in events if event.device == "0"]
    assert events[-1].position == "leg"
    assert ends[-1] > SECONDS - 2
    assert 0 < np.diff(ends).min() <= np.diff(ends).max() < 1.69
