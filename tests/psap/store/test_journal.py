"""What the disk refuses is shown, kept, and stored later."""

import pytest

from psap.config import CallsConfig
from psap.incidents import events
from psap.incidents.events import Entry
from psap.incidents.filing import entries_for
from psap.store.database import Store
from psap.store.journal import Journal
from psap.store.schema import StoreError
from tests.psap.calls import START, VOLKSWAGEN, ended_call, msd_of, refuse_writes, shown
from tests.support import virtual_bench


def test_no_ack_leaves_before_the_msd_is_on_disk(tmp_path):
    with virtual_bench(tmp_path) as bench:
        flush = bench.psap.journal.flush
        bench.psap.journal.flush = lambda: None
        bench.perform("crash")
        assert bench.reaches("psap msd_received")
        assert not bench.reaches("psap message_sent ACK", 1.5)
        bench.psap.journal.flush = flush
        assert bench.reaches("psap message_sent ACK", 0.5)
        assert bench.stored_payloads()


@pytest.mark.parametrize("acknowledge", [False, True])
def test_a_full_disk_raises_the_alarm_frees_the_line_and_loses_nothing(tmp_path, acknowledge):
    with virtual_bench(tmp_path, psap=CallsConfig(acknowledge_unstored=acknowledge)) as bench:
        store = bench.psap.journal.store
        refuse_writes(store)
        bench.perform("crash")
        assert bench.reaches("psap operator", 12)
        assert bool(bench.count("ivs acknowledged")) is acknowledge
        assert "NOT being stored" in bench.psap.alarms()[0]
        assert not bench.stored_payloads()
        refuse_writes(store, False)
        bench.pause(0.1)
        assert len(bench.stored_payloads()) == 1
        assert not bench.psap.alarms()


def test_stopping_on_a_full_disk_fails_aloud_and_the_next_start_has_the_calls(tmp_path, back_end):
    journal = Journal(tmp_path)
    refuse_writes(journal.store)
    journal.add(*entries_for(ended_call("a", msd_of()), None, "north"))
    journal.add(Entry("a", START, "north", events.NoteAdded("two hurt"), "Ana"))
    with pytest.raises(StoreError, match=r"disk is full.*unsaved-"):
        journal.close()
    refuse_writes(Store(tmp_path), False)
    call = shown(back_end.elsewhere(Journal(tmp_path).store), "a")
    assert (call["vin"], call["notes"][0]["text"], call["node"]) == (VOLKSWAGEN, "two hurt", "north")


def test_a_store_that_was_deleted_raises_the_alarm_before_the_next_call(tmp_path):
    journal = Journal(tmp_path)
    journal.flush(probe=True)
    assert journal.problem is None
    (tmp_path / "calls.sqlite").unlink()
    journal.flush(probe=True)
    assert "removed or replaced" in journal.problem
