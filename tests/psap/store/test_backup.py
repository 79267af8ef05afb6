"""A backup is whole or absent."""

import os
import subprocess
import sys

import pytest

from psap.incidents.search import Filter
from psap.store.database import Store
from tests.psap.calls import add_note, ended_call, msd_of


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path / "data")
    store.save(ended_call(name, msd_of(), recording=f"{name}.wav") for name in "abc")
    add_note(store, "a", "two hurt")
    for name in "abc":
        store.recording_path(f"{name}.wav").write_text("audio")
    return store


def assert_whole(folder):
    copy = Store(folder, read_only=True)
    assert [copy.recording_path(call.recording).read_text() for call in copy.every_call(Filter())] == 3 * ["audio"]
    assert copy.call("a").notes


def test_a_backup_replaces_nothing(ecall, store, tmp_path, back_end):
    assert ecall("psap", "backup", tmp_path / "copy", *back_end.flags(store), "--json").json["calls"] == 3
    assert ecall("psap", "backup", tmp_path / "copy", *back_end.flags(store)).refused("in the way")
    assert_whole(tmp_path / "copy")


@pytest.mark.parametrize("folder_exists", [False, True])
@pytest.mark.parametrize("fault", ["raise OSError(28, 'No space left on device')", "os.kill(os.getpid(), 9)"])
def test_one_that_fails_is_no_store_and_a_retry_works(ecall, store, tmp_path, fault, folder_exists):
    target = tmp_path / "copy"
    if folder_exists:
        target.mkdir()
    program = f"""
import os, runpy, shutil
def copy_one(*files):
    shutil.copy2 = fail
    shutil.copy(*files)
def fail(*files):
    {fault}
shutil.copy2 = copy_one
runpy.run_module("harness", run_name="__main__")
"""
    command = [sys.executable, "-c", program, "psap", "backup", target, "--data", store.folder]
    failed = subprocess.run(command, capture_output=True, text=True)
    assert failed.returncode == -9 or "No space left" in failed.stderr
    assert ecall("psap", "calls", "--data", target).refused("holds no call store")
    assert ecall("psap", "backup", target, "--data", store.folder).status == 0
    assert_whole(target)
    assert sorted(os.listdir(tmp_path)) == ["copy", "data"]
