import contextlib
import hashlib
import sqlite3

import pytest

from harbpd.sinks import outbox as module
from harbpd.sinks.outbox import Message, Outbox
from harbpd_bridge.errors import HarbpdError
from tests.rigs.full_disk import files_limited_to


def messages(first, end):
    return [Message("topic", b"%200d" % number, False) for number in range(first, end)]


def numbers(outbox):
    return [int(row[2]) for row in outbox.after(0, 1_000_000)]


def test_only_what_was_not_acknowledged_is_there_after_a_restart():
    outbox = Outbox("sink")
    outbox.append(messages(0, 10))
    outbox.remove(outbox.after(0, 4))
    outbox.close()
    outbox = Outbox("sink")
    outbox.append(messages(10, 12))
    assert (numbers(outbox), outbox.waiting) == (list(range(4, 12)), 8)
    assert numbers(Outbox("another sink")) == []


def test_past_the_size_limit_the_oldest_are_dropped_and_counted(monkeypatch):
    monkeypatch.setattr(module, "MAX_BYTES", 200_000)
    outbox = Outbox("sink")
    in_flight = []
    for first in range(0, 10_000, 100):
        outbox.append(messages(first, first + 100))
        in_flight = in_flight or outbox.after(0, 5)
    outbox.remove(in_flight)
    assert numbers(outbox) == list(range(outbox.dropped, 10_000))
    assert 700 < outbox.waiting == 10_000 - outbox.dropped < 1000
    outbox.close()
    assert outbox.path.stat().st_size < 1.3 * 200_000


def test_on_a_full_disk_delivery_goes_on_from_memory_in_order(caplog):
    outbox = Outbox("sink")
    outbox.append(messages(0, 10))
    with files_limited_to(8192):
        outbox.append(messages(10, 100))
        outbox.append(messages(100, 200))
        assert numbers(outbox) == list(range(200))
        outbox.remove(outbox.after(0, 5))
        assert numbers(outbox) == list(range(5, 200))
    assert caplog.text.count("Free some space") == 1
    outbox.close()
    assert numbers(Outbox("sink"))[-195:] == list(range(5, 200))


def test_what_a_full_disk_never_took_counts_as_dropped():
    outbox = Outbox("sink")
    with files_limited_to(8192):
        outbox.append(messages(0, 100))
        outbox.close()
    assert (outbox.dropped, outbox.waiting) == (100, 0)


def test_an_outbox_of_format_1_is_read():
    empty = Outbox("sink")
    empty.close()
    empty.path.unlink()
    with contextlib.closing(sqlite3.connect(empty.path)) as database:
        database.executescript(
            "PRAGMA user_version = 1;"
            "CREATE TABLE messages (id INTEGER PRIMARY KEY, topic TEXT, payload BLOB, retain INTEGER);"
            "INSERT INTO messages VALUES (7, 'harbpd/a/change', x'7b7d', 1);"
        )
    assert empty.path.name == f"{hashlib.sha256(b'sink').hexdigest()[:16]}-0.sqlite"
    assert Outbox("sink").after(0, 9) == [(7, "harbpd/a/change", b"{}", True)]


def test_a_later_format_or_a_damaged_file_is_refused_and_kept():
    outbox = Outbox("sink")
    outbox.close()
    with contextlib.closing(sqlite3.connect(outbox.path)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(HarbpdError, match=r"format 2.*Upgrade"):
        Outbox("sink")
    outbox.path.write_text("not a database " * 100)
    with pytest.raises(HarbpdError, match="Move it away"):
        Outbox("sink")
    assert outbox.path.read_text().startswith("not a database")


def test_a_state_folder_that_cannot_be_made_is_one_message(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "file"))
    with pytest.raises(HarbpdError, match="XDG_STATE_HOME"):
        Outbox("sink")
