import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from harbpd_bridge.chunk import ACC, GYRO
from harbpd_bridge.codecs.json_samples import BadMessageError, decode_message, encode_batch, follows, to_chunk


def decode(payload):
    return to_chunk([decode_message(payload)], "a", None)


def batch(t, rate=50, count=2):
    return decode_message(json.dumps({"t": t, "rate": rate, "samples": [[t, 0, 0]] * count}).encode())


def test_a_batch():
    chunk = decode(b'{"t": 12.4, "rate": 50, "channels": ["acc_z", "acc_y", "acc_x"], "samples": [[9.5,-1,0],[9,1,2]]}')
    assert (chunk.channels, chunk.rate_hz, chunk.values.dtype) == (ACC[::-1], 50, np.float32)
    assert chunk.values.tolist() == [[9.5, -1, 0], [9, 1, 2]]
    assert chunk.times.tolist() == pytest.approx([12.4, 12.42])


@pytest.mark.parametrize(
    ("payload", "channels", "values", "times"),
    [
        (b'{"gz":6,"gy":5,"gx":4,"az":3,"ay":2,"ax":1}', ACC + GYRO, [1, 2, 3, 4, 5, 6], None),
        (b'{"ax":1,"ay":2,"az":3,"t":7,"battery":"low"}', ACC, [1, 2, 3], [7]),
        (b'{"ax":1,"ay":null,"az":3}', ACC, [1, np.nan, 3], None),
        (b'{"ax":1,"ay":NaN,"az":3}', ACC, [1, np.nan, 3], None),
        (b'\xef\xbb\xbf {"ax":1,"ay":2,"az":3}\r\n\0', ACC, [1, 2, 3], None),
        (b'{"samples":[[1,2,3,4,5,6]]}', ACC + GYRO, [1, 2, 3, 4, 5, 6], None),
        (b'{"channels":["ay","ax","az"],"samples":[[1,2,3]]}', ("acc_y", "acc_x", "acc_z"), [1, 2, 3], None),
    ],
)
def test_the_forms_that_senders_use(payload, channels, values, times):
    chunk = decode(payload)
    assert chunk.channels == channels
    np.testing.assert_array_equal(chunk.values, [values])
    np.testing.assert_array_equal(chunk.times, times)


@pytest.mark.parametrize(
    ("payload", "why"),
    [
        (b"", "neither JSON nor a frame"),
        (b'{"samples":[[1,2,', "neither JSON nor a frame"),
        (b'{"x":' + b"[" * 100_000, "neither JSON nor a frame"),
        (b'{"temperature":20}', "without numbers"),
        (b'{"samples":[["1","2","3"]]}', "without numbers"),
        (b'{"samples":[]}', "without samples"),
        (b'{"samples":[[1,2],[3,4,5,6]]}', "unequal length"),
        (b'{"samples":[[1,2,3,4]]}', "do not match"),
        (b'{"channels":["ax","acc_x","az"],"samples":[[1,2,3]]}', "do not match"),
        (b'{"rate":0,"samples":[[1,2,3]]}', "above zero"),
        (b'{"t":1,"rate":1e-320,"samples":[[1,2,3],[1,2,3]]}', "above zero"),
    ],
    ids=range(11),
)
def test_a_bad_message_says_why(payload, why):
    with pytest.raises(BadMessageError, match=why):
        decode(payload)


def test_only_batches_that_follow_one_another_are_joined_and_each_keeps_its_times():
    assert follows(batch(1.041), batch(1))
    assert not any(follows(other, batch(1)) for other in [batch(1), batch(0.96), batch(9), batch(1.04, rate=25)])
    chunk = to_chunk([batch(1), batch(1.041)], "a", None)
    assert chunk.times.tolist() == pytest.approx([1, 1.02, 1.041, 1.061])
    assert chunk.values[:, 0].tolist() == pytest.approx([1, 1, 1.041, 1.041])


@given(arrays(np.float32, (4, 3), elements=st.floats(width=32, allow_infinity=False)))
def test_encoding_loses_nothing(values):
    np.testing.assert_array_equal(decode(encode_batch(values, 0, 50, ACC)).values, values)


KEYS = st.sampled_from(["t", "rate", "channels", "samples", "ax", "ay", "az", "gx"])
ANYTHING = st.recursive(st.none() | st.floats(width=32) | st.integers() | st.text(max_size=3), st.lists, max_leaves=8)


@given(st.binary() | st.dictionaries(KEYS, ANYTHING).map(lambda message: json.dumps(message).encode()))
def test_garbage_is_refused_or_read_and_never_crashes(payload):
    try:
        chunk = decode(payload)
    except BadMessageError:
        return
    assert chunk.values.shape[1] == len(chunk.channels)
