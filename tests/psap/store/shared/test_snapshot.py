"""The commands, on a centre's calls."""

import shutil
import sqlite3

import pytest

from psap.store.database import Store
from tests.psap.calls import ended_call, msd_of
from tests.support import FIXTURES

pytestmark = pytest.mark.postgres


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_folder_of_any_release_is_brought_in_whole_and_once(ecall, database, tmp_path, version):
    old = tmp_path / "old"
    old.mkdir()
    sqlite3.connect(old / "calls.sqlite").executescript((FIXTURES / f"formats/store-v{version}.sql").read_text())
    ecall("psap", "ingest", FIXTURES / "gsm610.wav", "--data", old)
    shutil.copytree(old, tmp_path / "twin")
    before = ecall("psap", "calls", "--data", old, "--json").lines
    for folder in (old, old, tmp_path / "twin"):
        assert ecall("psap", "share", "--data", folder, "--database", database, "--json").json == {"calls": len(before)}
    assert ecall("psap", "calls", "--database", database, "--json").lines == before
    ecall("psap", "backup", tmp_path / "copy", "--database", database)
    (recording,) = (old / "recordings").iterdir()
    assert (tmp_path / "copy/recordings" / recording.name).read_bytes() == recording.read_bytes()


def test_a_nodes_folder_is_purged_only_with_its_centre_and_its_backup_stands_alone(ecall, member, database, tmp_path):
    north = member("north")
    north.store.save([ended_call("a", msd_of())])
    north.sync()
    purge = ("psap", "purge", "--older-than-days", 0, "--data", north.store.folder, "--json")
    assert ecall(*purge).refused("belongs to a centre")
    ecall("psap", "backup", tmp_path / "copy", "--data", north.store.folder, "--database", database)
    assert not Store(tmp_path / "copy").is_shared
    assert ecall(*purge, "--database", database).json["removed"] == 1
    assert ecall("psap", "calls", "--data", north.store.folder, "--database", database).status == 1
    north.sync()
    assert north.shown() == {}
