"""Whatever a release has stored opens whole."""

import os
import shutil
import sqlite3
import subprocess
import sys

import pytest

from psap.incidents.search import Filter
from psap.store.database import Store
from psap.store.journal import Journal
from tests.psap.calls import shown
from tests.support import EXAMPLE, FIXTURES


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and "sqlite-" not in path.name}


def test_a_version_1_store_opens_whole_and_a_later_one_is_refused(ecall, tmp_path):
    database = sqlite3.connect(tmp_path / "calls.sqlite")
    database.executescript((FIXTURES / "formats/store-v1.sql").read_text())
    call = ecall("psap", "calls", "--data", tmp_path, "--json").json
    assert (call["msds"][0]["hex"], call["notes"][0]["text"], call["handled"]) == (EXAMPLE.hex(), "a note", True)
    database.execute("PRAGMA user_version = 99")
    assert ecall("psap", "calls", "--data", tmp_path).refused("newer")


def test_a_version_2_store_opens_whole(tmp_path):
    sqlite3.connect(tmp_path / "calls.sqlite").executescript((FIXTURES / "formats/store-v2.sql").read_text())
    (call,) = Store(tmp_path).every_call(Filter())
    assert (call.msds[0].mode, call.msds[0].payload) == ("ng", EXAMPLE)
    assert call.return_address == "sip:car@127.0.0.1:5061 sip:127.0.0.1:5061"


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_read_only_store_of_each_version_is_listed_and_left_alone(tmp_path, version):
    database = sqlite3.connect(tmp_path / "calls.sqlite")
    database.executescript("PRAGMA journal_mode = WAL;" + (FIXTURES / f"formats/store-v{version}.sql").read_text())
    database.close()
    before = contents(tmp_path)
    (tmp_path / "calls.sqlite").chmod(0o400)
    tmp_path.chmod(0o500)
    unprivileged = ["setpriv", "--bounding-set=-dac_override"] * (os.geteuid() == 0)
    for command in (["calls", "--json"], ["export"]):
        done = subprocess.run(
            [*unprivileged, sys.executable, "-m", "harness", "psap", *command, "--data", tmp_path],
            capture_output=True,
            text=True,
        )
        assert EXAMPLE.hex() in done.stdout, done.stderr
    assert (contents(tmp_path), os.listdir(tmp_path)) == (before, ["calls.sqlite"])
    tmp_path.chmod(0o700)


def test_a_version_3_store_opens_whole(tmp_path):
    sqlite3.connect(tmp_path / "calls.sqlite").executescript((FIXTURES / "formats/store-v3.sql").read_text())
    call = shown(Store(tmp_path), "redial")
    assert (call["incident"], call["node"], call["taken_by"], call["handled"]) == ("first", "north", "Ana", True)
    assert call["incident_calls"][0]["msds"][0]["hex"] == EXAMPLE.hex()
    assert call["notes"][0]["history"][0]["text"] == "two hurt"
    assert call["orders"][0]["result"] == "no answer"
    assert call["vehicle"]["network_position"]["radius_m"] == 300
    assert call["attachments"] == [{"type": "text/plain", "name": "a", "bytes": 4}]
    assert "Part of this call's record cannot be read." not in call["warnings"]


def test_version_1_of_the_unsaved_entries_is_taken_in(tmp_path):
    Store(tmp_path).close()
    shutil.copy(FIXTURES / "formats/unsaved-v1.jsonl", tmp_path / "unsaved-1.jsonl")
    assert Journal(tmp_path).store.call("first").msds[0].payload == EXAMPLE
    assert not list(tmp_path.glob("unsaved-*"))
