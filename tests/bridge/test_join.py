import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from harbpd_bridge.chunk import ACC, GYRO, Chunk
from harbpd_bridge.join import Joiner, join_recordings
from tests.rigs.recordings import whole


def ramp(channels, start, end, rate_hz):
    """Each value is its own time, so a joined sample shows the time that it was taken for."""
    times = np.arange(start, end, 1 / rate_hz)
    factors = {"acc_factor": 2.0} if channels == ACC else {"gyro_factor": 3.0}
    return Chunk("d", channels, np.tile(times[:, None], 3).astype(np.float32), times, rate_hz, **factors)


def seconds(channels, start, end, rate_hz, step=1):
    return [ramp(channels, at, at + step - 1e-9, rate_hz) for at in np.arange(start, end, step)]


def join(chunks):
    joiner = Joiner()
    return whole([joined for chunk in chunks for joined in joiner.push(chunk)] + joiner.finish())


@given(st.permutations([ACC] * 4 + [GYRO] * 5))
def test_the_order_of_arrival_changes_nothing(order):
    packets = {ACC: seconds(ACC, 0.5, 4.5, 50), GYRO: seconds(GYRO, 0, 5, 26)}
    found = join(packets[sensor].pop(0) for sensor in order)
    assert found.channels == ACC + GYRO
    np.testing.assert_allclose(found.times, 0.5 + np.arange(200) / 50)
    np.testing.assert_allclose(found.values, np.tile(found.times[:, None], 6), atol=1e-6)
    assert (found.first.rate_hz, found.first.acc_factor, found.first.gyro_factor) == (50, 2, 3)


def test_a_hole_in_the_follower_is_nan_and_never_a_made_up_line():
    found = join([ramp(GYRO, 0, 1, 50), ramp(GYRO, 2, 3, 50), ramp(ACC, 0, 3, 50)])
    missing = found.times[np.isnan(found.values[:, 3])]
    np.testing.assert_allclose([missing[0], missing[-1], len(missing)], [1.04, 1.94, 46])


def test_a_silent_follower_holds_the_lead_back_only_so_long():
    joiner = Joiner(max_wait_s=2)
    found = whole(joined for chunk in seconds(ACC, 0, 10, 50) for joined in joiner.push(chunk))
    assert 7.9 < found.times[-1] < 8
    assert np.isnan(found.values[:, 3:]).all()


def test_a_restarted_clock_is_followed():
    chunks = [ramp(sensor, at, at + 1, 50) for at in (100, 101, 0, 1) for sensor in (ACC, GYRO)]
    found = join(chunks)
    assert len(found.times) == 200
    np.testing.assert_allclose(found.values[:, 3], found.times, atol=1e-5)


def test_recordings_are_joined_whatever_their_pieces_and_without_reading_far_ahead():
    follower = iter(seconds(GYRO, 0, 2000, 20, step=10))
    found = whole(join_recordings(seconds(ACC, 900, 1500, 50, step=300), follower, GYRO))
    np.testing.assert_allclose(found.values[:, 3], found.times, atol=1e-3)
    assert len(found.times) == 30_000
    assert next(follower).times[0] == 1510
