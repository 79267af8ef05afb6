"""Long jobs leave the store to live calls in between."""

import contextlib
import math
from types import SimpleNamespace

import pytest

from psap.incidents.filing import entries_for
from psap.incidents.search import Filter
from psap.ingest import recover
from psap.store import connection, turns
from psap.store.database import Store
from psap.store.purge import purge
from tests.support import LAB, call_record


@pytest.fixture
def old_calls_at_each_pause(tmp_path, monkeypatch):
    """In each pause of a long job a call is stored, which fails if the job still holds the store."""
    monkeypatch.setattr(connection, "BUSY_TIMEOUT_S", 0)
    live = Store(tmp_path)
    counts = []

    def take_a_call(seconds):
        counts.append(sum(call.id.startswith("old") for call in live.every_call(Filter())))
        live.save([call_record(f"new {len(counts)}")])

    monkeypatch.setattr(turns, "time", SimpleNamespace(sleep=take_a_call, monotonic=lambda: 0))
    return counts


def test_calls_are_stored_while_many_are_filed(tmp_path, old_calls_at_each_pause):
    Store(tmp_path).save(call_record(f"old {number}") for number in range(250))
    assert old_calls_at_each_pause == [100, 200]


def test_calls_are_stored_while_others_are_recovered(tmp_path, old_calls_at_each_pause):
    with contextlib.closing(Store(tmp_path / "damaged-1")) as old:
        old.append([entry for n in range(1200) for entry in entries_for(call_record(f"old {n}", b"x"), None, "a")])
    store = Store(tmp_path)
    assert recover.recover(store, LAB)["from_database"] == 1200
    assert 0 < old_calls_at_each_pause[0] < 1200


def test_calls_are_stored_while_others_are_purged(tmp_path, old_calls_at_each_pause):
    store = Store(tmp_path)
    store.append([entry for n in range(500) for entry in entries_for(call_record(f"old {n}"), None, "a")])
    assert purge(store, math.inf, keep_unhandled=False).removed == 500
    assert old_calls_at_each_pause == [300, 100]
