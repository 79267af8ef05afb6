"""Listing and exporting from the command line, which never harms a store or an input."""

import csv
import io
import json
import os

import pytest
import soundfile

from psap.incidents.search import Filter
from psap.store.database import Store
from tests.psap.calls import add_note, ended_call, msd_of
from tests.support import EXAMPLE, call_record, sent

OTHER = msd_of("2" * 17)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and "sqlite-" not in path.name}


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path / "data")
    first = call_record("first", EXAMPLE, started=86400.0 * 365, caller="=cmd|'x'!A1", line="'); DROP TABLE calls; --")
    store.save([first, call_record("second", b"\xff", OTHER), call_record("silent", recording="silent.wav")])
    add_note(store, "first", "@SUM(1)\nsecond line")
    store.recording_path("silent.wav").write_text("audio")
    return store


def test_filters(ecall, store):
    def found(*flags):
        return [line["id"] for line in ecall("psap", "calls", "--data", store.folder, "--json", *flags).lines]

    assert found() == ["silent", "second", "first"]
    assert found("--until", "1971-01-01") == found("--vin", "ecallex") == ["first"]
    assert found("--since", "1971-01-01T00:00:01Z", "--vin", "2" * 17) == ["second"]
    assert found("--vin", "%") == found("--vin", "' OR 1 --") == []
    assert ecall("psap", "calls", "--data", store.folder, "--since", "01/02/2024").refused("2026-03-31")
    assert [call.id for call in store.every_call(Filter(before="silent"))] == ["second", "first"]


def test_exports(ecall, store):
    def export(kind):
        return ecall("psap", "export", "--data", store.folder, "--format", kind).out

    *_, unreadable, _, first = csv.DictReader(io.StringIO(export("csv")))
    assert (first["caller"], first["notes"]) == ("'=cmd|'x'!A1", "'@SUM(1)\nsecond line")
    assert unreadable["hex"].startswith("ff")
    assert unreadable["latitude_deg"] == ""
    assert json.loads(export("json"))[-1]["caller"] == "=cmd|'x'!A1"
    geometries = [feature["geometry"] for feature in json.loads(export("geojson"))["features"]]
    assert geometries[0] is None
    assert geometries[-1]["coordinates"] == [5.2387, 52.22123]


@pytest.mark.parametrize(
    "target",
    ["data/calls.sqlite", "data/recordings/../calls.sqlite-wal", "data/recordings/a.csv", "link.csv", "via/psap.log"],
)
def test_no_output_goes_into_a_store(ecall, tmp_path, target):
    Store(tmp_path / "data").save([call_record("a", EXAMPLE)])
    (tmp_path / "link.csv").symlink_to("data/calls.sqlite")
    (tmp_path / "via").symlink_to("data")
    for command in (["psap", "export", "--data", tmp_path / "data", "--format", "csv"], ["modulate", "--msd", "01"]):
        assert ecall(*command, "-o", tmp_path / target).refused("part of the call store")
    assert ecall("psap", "export", "--data", tmp_path / "data", "-o", tmp_path / "data/calls.csv").status == 0


def test_a_folder_may_hold_its_own_summary(ecall, tmp_path):
    soundfile.write(tmp_path / "call.wav", sent(), 8000)
    outputs = ["--csv", tmp_path / "calls.csv", "--report", tmp_path / "report.json"]
    assert [ecall("decode", tmp_path, *outputs).status for _ in range(2)] == [0, 0]


def test_no_output_replaces_an_input_or_has_an_unknown_suffix(ecall, tmp_path):
    (source := tmp_path / "calls.csv").write_text("mine")
    (tmp_path / "hard.json").hardlink_to(source)
    for arguments in (
        ["locate", source, "--geojson", source],
        ["locate", source, "--geojson", tmp_path / "hard.json"],
        ["toa", "a.cf32", "--stations", source, "-o", source],
        ["trial", "foreign", source, "--psap", "none", "--out", tmp_path],
        ["decode", "a.wav", "--tables", source, "--report", source],
        ["decode", "a.wav", "--expect", source, "--csv", source],
        ["decode", tmp_path, "--report", source],
        ["tables", "import", tmp_path, "-o", source],
        ["tables", "check", tmp_path.parent, "-o", source],
    ):
        assert ecall(*arguments).refused("would replace the input")
    assert ecall("psap", "export", "-o", tmp_path / "a.xlsx").refused(".xlsx is no format")
    assert ecall("modulate", "--msd", "01", "-o", tmp_path / "a.mp3").refused(".mp3 is no format")
    assert source.read_text() == "mine"


def test_an_export_that_fails_leaves_the_old_file(ecall, tmp_path):
    Store(tmp_path / "data").save([call_record("a", EXAMPLE)])
    Store(tmp_path / "data").database.execute("DROP TABLE journal")
    (tmp_path / "old.csv").write_text("mine")
    assert ecall("psap", "export", "--data", tmp_path / "data", "-o", tmp_path / "old.csv").status == 2
    assert (sorted(os.listdir(tmp_path)), (tmp_path / "old.csv").read_text()) == (["data", "old.csv"], "mine")


def test_control_characters_do_not_reach_the_csv(ecall, tmp_path):
    store = Store(tmp_path)
    store.save([ended_call("a", msd_of(), caller="bell\a\x00\x1b[2J")])
    add_note(store, "a", "two\nlines\x08\x9b")
    text = ecall("psap", "export", "--data", tmp_path, "--format", "csv").out
    (row,) = csv.DictReader(io.StringIO(text))
    assert row["notes"].startswith("two\nlines")
    assert all(character.isprintable() or character in "\r\n" for character in text)
