"""Studies as they come: labels beside the recording, a file for each sensor, and `harbpd score`."""

import itertools
import json

import numpy as np
import pytest

from harbpd.tools.study.diary import Span, is_diary, read_diary
from harbpd.tools.study.person import read_person
from harbpd_bridge.errors import HarbpdError
from harbpd_bridge.text.options import ReadOptions
from tests.rigs.programs import call
from tests.rigs.shared import as_text, hapt_recordings


@pytest.mark.parametrize(
    "text",
    [
        "start,end,label\n2,12.5,standing\n",
        "Ann's diary,,\n,,\nstart,end,label\n2,12.5,standing\n",
        "Week 3\nStart;End;Activity\n2,0;12,5;Standing\n",
        "Begin Time - msec\tEnd Time - msec\tDuration - msec\tposture\n2000\t12500\t10500\tstanding\n",
    ],
    ids=["plain", "under a title", "decimal commas", "ELAN"],
)
def test_a_diary_reads_the_same_however_it_is_saved(tmp_path, text):
    (path := tmp_path / "labels.csv").write_text(text)
    assert is_diary(path)
    assert read_diary(path).spans == [Span(2, 12.5, "standing")]


def test_a_loggers_preamble_is_no_diary(tmp_path):
    (path := tmp_path / "walk.csv").write_text("Logger 7\nStart,10:00,End,11:00\ntime,x,y,z\n0,0,0,1\n")
    assert not is_diary(path)


def test_a_diary_without_labels_is_named(tmp_path):
    (path := tmp_path / "labels.csv").write_text("start,end,label\n2,12.5,\n")
    with pytest.raises(HarbpdError, match="has a label under 'label'"):
        read_diary(path)


def test_labels_beside_a_recording_score_as_labels_inside_it(tmp_path, capfd):
    samples, labels = hapt_recordings(28)[0]
    for folder in ("inside", "beside"):
        (tmp_path / folder / "ann").mkdir(parents=True)
    (tmp_path / "inside/ann/day.csv").write_text(as_text(samples, labels=labels))
    (tmp_path / "beside/ann/day.csv").write_text(as_text(samples))
    runs = [(label, list(rows)) for label, rows in itertools.groupby(range(len(labels)), labels.__getitem__)]
    spans = [f"{rows[0] / 50},{(rows[-1] + 0.5) / 50},{label}\n" for label, rows in runs if label]
    (tmp_path / "beside/ann/labels.csv").write_text("".join(["start,end,label\n", *spans]))
    found = []
    for folder in ("inside", "beside"):
        assert call("harbpd", "score", "--data", tmp_path / folder, "--json") == 0
        found.append(json.loads(capfd.readouterr().out))
    assert found[0] == found[1]
    walking = next(each for each in found[0]["classes"] if each["activity"] == "walking")
    assert walking["f1"] > 0.95
    assert walking["given_minutes"] == pytest.approx(walking["true_minutes"], rel=0.1)


def test_a_file_for_each_sensor_is_joined_by_time(tmp_path):
    ramp = np.arange(500, dtype=np.float32)[:, None].repeat(3, axis=1)
    (tmp_path / "thigh.csv").write_text(as_text(ramp))
    (tmp_path / "back.csv").write_text(as_text(ramp[100::2], rate_hz=25, start=2))
    ((chunk,),) = (each.chunks for each in read_person(sorted(tmp_path.iterdir()), "ann", ReadOptions()))
    assert chunk.channels[::3] == ("back.acc_x", "thigh.acc_x")
    np.testing.assert_allclose(chunk.values[:, 0], 50 * chunk.times, atol=1e-3)
    np.testing.assert_allclose(chunk.values[:, 3], 50 * chunk.times, atol=1e-3)
