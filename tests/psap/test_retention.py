"""Retention removes only what is handled, and only by a clock that it believes."""

import time

import pytest

from psap.incidents import events
from psap.incidents.search import Filter
from psap.incidents.times import DAY_S
from psap.retention import Retention
from psap.store.database import Store
from psap.store.purge import purge
from tests.psap.calls import RENAULT, ended_call, msd_of, write


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path)
    store.save([ended_call("done", msd_of(), recording="done.wav"), ended_call("open", msd_of(RENAULT))])
    store.recording_path("done.wav").write_text("audio")
    write(store, "done", events.HandledSet(True), "Ana")
    return store


def ids(store):
    return {call.id for call in store.every_call(Filter())}


def test_old_handled_calls_go_and_the_log_says_so(store):
    log = []
    retention = Retention(store, 3, log.append)
    retention.run(time.time() + 2 * DAY_S, 0)
    assert ids(store) == {"done", "open"}
    retention.run(time.time() + 4 * DAY_S, 2 * DAY_S)
    assert ids(store) == {"open"}
    assert not list(store.recordings.iterdir())
    assert [report.text for report in log] == ["retention removed 1 calls, and keeps 1 old ones that are not handled"]


def test_a_clock_400_days_ahead_removes_nothing_even_after_a_restart(store):
    log = []
    Retention(store, 30, log.append).run(time.time(), 0)
    restarted = Retention(store, 30, log.append)
    for elapsed_s in (0, 600, 1200):
        restarted.run(time.time() + 400 * DAY_S + elapsed_s, elapsed_s)
    assert ids(store) == {"done", "open"}
    assert [report.name for report in log] == ["clock_doubted"]


def test_a_purge_by_hand_leaves_no_row_behind(store):
    assert purge(store, time.time() + 1, keep_unhandled=False).removed == 2
    for table in ("journal", "calls", "vin_keys", "caller_keys"):
        assert not store.database.execute(f"SELECT * FROM {table}").fetchall()
