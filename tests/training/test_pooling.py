"""Several data sets in one config."""

import shutil

import numpy as np
import pytest

from harbpd_training.config import ProtocolConfig
from harbpd_training.data.batches import chances
from harbpd_training.data.loading import load_windows
from harbpd_training.data_config import DataConfig, SetConfig
from harbpd_training.protocols import make_folds
from tests.rigs.watch import watch_folder


@pytest.fixture(scope="module")
def pooled(tmp_path_factory):
    """Two labs with the same recordings. The second cannot tell two exercises apart, and weighs three times as much."""
    root = tmp_path_factory.mktemp("labs")
    for lab in ("north", "south"):
        shutil.copytree(watch_folder() / "subject1", root / lab / "ann")
    sets = [
        SetConfig(folder="north", place="wrist", labels={"pendulum": "swing", "abduction": "raise"}),
        SetConfig(folder="south", place="wrist", labels={"pendulum": "swing", "abduction": ["raise", "row"]}, weight=3),
    ]
    return load_windows(root, DataConfig(sets=sets, vocabulary=["row", "raise", "swing"]))


def test_labels_take_the_vocabularys_order_and_may_stand_for_several(pooled):
    assert (pooled.labels, pooled.subjects) == (("row", "raise", "swing"), ("north/ann", "south/ann"))
    allowed = {lab: {*map(tuple, pooled.allowed[pooled.set_titles() == lab].tolist())} for lab in ("north", "south")}
    assert allowed == {"north": {(0, 1, 0), (0, 0, 1)}, "south": {(1, 1, 0), (0, 0, 1)}}


def test_a_set_is_drawn_by_its_weight(pooled):
    assert chances(pooled, balance=True)[pooled.set_titles() == "south"].sum() == pytest.approx(0.75)


def test_each_fold_leaves_one_whole_set_out(pooled):
    titles = pooled.set_titles()
    sides = [
        (*np.unique(titles[f.train]), *np.unique(titles[f.test]))
        for f in make_folds(pooled, ProtocolConfig(name="sets"))
    ]
    assert sides == [("south", "north"), ("north", "south")]
