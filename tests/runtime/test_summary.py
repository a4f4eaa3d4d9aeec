import csv
import gzip
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from msgspec.structs import replace

from harbpd.history.bouts import BoutBuilder, find_pieces, whole_bouts
from harbpd.history.days import find_days
from harbpd.sinks.files import CsvFile, JsonLinesFile
from harbpd.tools.summary.pieces import read_pieces
from tests.rigs.events import event, events
from tests.rigs.programs import call

NOON = datetime(2026, 3, 1, 12, tzinfo=UTC).timestamp()
NAME = "=Zoë, $\\x$"
# Ten windows of walking, five of sitting, a gap, then five more of sitting.
EVENTS = [
    *events(10, device=NAME, start=NOON),
    *events(5, 10, device=NAME, activity="sitting", start=NOON),
    *events(5, 15, device=NAME, activity="sitting", start=NOON + 100),
]
BOUTS = [("walking", 0, 18.48), ("sitting", 18.48, 26.88), ("sitting", 125.2, 135.28)]


def write(path, what=EVENTS):
    sink = (CsvFile if path.suffix == ".csv" else JsonLinesFile)(path)
    sink.write(what)
    sink.close()
    return path


def bouts_in(*paths):
    bouts = list(whole_bouts(read_pieces(paths)))
    assert {bout.device for bout in bouts} == {NAME}
    return [(bout.activity, round(bout.start - NOON, 2), round(bout.end - NOON, 2)) for bout in bouts]


@pytest.mark.parametrize("name", ["log.jsonl", "log.csv"])
@pytest.mark.parametrize(
    "save",
    [str.encode, lambda text: text.replace("\n", "\r\n").encode("utf-16"), lambda text: gzip.compress(text.encode())],
    ids=["as written", "PowerShell", "gzip"],
)
def test_overlapping_windows_count_once_and_a_gap_ends_a_bout(tmp_path, name, save):
    path = write(tmp_path / name)
    path.write_bytes(save(path.read_text()))
    assert bouts_in(path) == BOUTS


def test_repeats_disorder_and_a_torn_line_change_nothing(tmp_path, caplog):
    path = write(tmp_path / "log.jsonl", EVENTS[::-1] + EVENTS[:7])
    path.write_text(path.read_text() + '{"device":"a","ru')
    assert bouts_in(path, write(tmp_path / "again.csv")) == BOUTS
    assert "left out 1 lines that are not events; the first is line 28" in caplog.text


def test_days_follow_the_time_zone_and_its_clock_changes():
    zone = ZoneInfo("Europe/Berlin")
    start, end = (datetime(2026, 3, day, hour, tzinfo=zone).timestamp() for day, hour in [(28, 23), (30, 2)])

    def hours(start, end):
        pieces = find_pieces(BoutBuilder("a"), [replace(event(), t_start=start, t_end=end)])
        return {day.name: day.wear_s / 3600 for day in find_days(pieces, zone)}

    assert hours(start, end) == {"2026-03-28": 1, "2026-03-29": 23, "2026-03-30": 2}
    assert hours(0, 90_000) == {"day 1": 24, "day 2": 1}


def test_the_table_the_files_and_the_plot(tmp_path, capfd):
    outputs = ["--csv", tmp_path / "days.csv", "--bouts", tmp_path / "bouts.csv", "--plot", tmp_path / "days.svg"]
    assert call("harbpd", "summary", write(tmp_path / "log.jsonl"), "--timezone", "Asia/Tokyo", *outputs) == 0
    assert capfd.readouterr().out.splitlines()[1].split()[-6:-1] == ["2026-03-01", "sitting", "0.3", "2", "0.2"]
    days, bouts = (list(csv.reader(path.read_text().splitlines())) for path in outputs[1:4:2])
    assert days[2][:6] == [f"'{NAME}", "2026-03-01", "walking", "0.308", "1", "0.308"]
    assert bouts[1][1:5] == ["walking", "2026-03-01T21:00:00+09:00", "2026-03-01T21:00:18+09:00", "18.48"]
    assert NAME in outputs[5].read_text()


def test_two_runs_over_the_same_time_are_pointed_out(tmp_path, caplog):
    assert call("harbpd", "summary", write(tmp_path / "log.jsonl", events(9) + events(9, run="r2"))) == 0
    assert "overlap in time" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.jsonl"], "Cannot read"),
        (["samples.csv"], "holds no events"),
        (["log.jsonl", "--device", "b"], "No event is from"),
        (["log.jsonl", "--timezone", "Mars/Base"], "no time zone"),
        (["log.jsonl", "--csv", "log.jsonl"], "would replace a log"),
        (["log.jsonl", "--since", "March"], "not a date"),
        (["log.jsonl", "--until", "2026-02-01"], "No event is in those days"),
        (["log.jsonl", "--plot", "days.doc"], ".png"),
    ],
)
def test_mistakes_get_a_message(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "log.jsonl")
    (tmp_path / "samples.csv").write_text("time,acc_x,acc_y,acc_z\n0,9.8,0,0\n")
    assert message in call("harbpd", "summary", *arguments)


def test_each_reason_for_no_answer_has_its_row_and_dates_choose_the_days(tmp_path):
    unknown = [
        event(seq, activity="unknown", quality=why, start=NOON) for seq, why in enumerate(["ok", "stuck", "not_worn"])
    ]
    walk = [replace(each, steps=3, enmo_mg=120, position="wrist") for each in events(50, 10, start=NOON)]
    log = write(tmp_path / "log.csv", unknown + walk + events(3, start=NOON - 40 * 86_400, run="older"))
    outputs = ["--csv", tmp_path / "rows.csv", "--days", tmp_path / "days.csv"]
    assert call("harbpd", "summary", log, "--since", "2026-03-01", "--timezone", "UTC", *outputs) == 0
    rows, (day,) = (list(csv.DictReader(path.read_text().splitlines())) for path in outputs[1::2])
    assert [row["activity"] for row in rows] == ["walking", "unfamiliar", "bad_signal", "not_worn", "no_data"]
    assert (day["steps"], day["moderate_minutes"], day["walking_bouts"], day["cadence"]) == (
        "150",
        "1.428",
        "1",
        "105.0",
    )


@pytest.mark.parametrize(
    ("course", "rises"),
    [
        ("sitting*9 standing*9 sitting*9 walking*9", 2),
        ("lying*9 sitting*9 standing*9", 1),
        ("sitting*9 standing*1 sitting*9", 0),
        ("standing*9 sitting*1 standing*9", 0),
        ("sitting*9 unknown*3 walking*9", 1),
        ("sitting*9 unknown*30 walking*9", 0),
        ("cycling*9 sitting*9 cycling*9", 0),
    ],
)
def test_a_rise_leads_from_a_real_seat_to_being_on_foot(course, rises):
    names = [name for name, count in (part.split("*") for part in course.split()) for _ in range(int(count))]
    pieces = find_pieces(BoutBuilder("a"), [event(seq, activity=name, start=NOON) for seq, name in enumerate(names)])
    assert [day.rises for day in find_days(pieces, UTC)] == [rises]
