"""Every node comes to show the same, whatever was done where, and in whatever order it was copied."""

import math
import random
import time

import psycopg
import pytest

from psap.incidents import actions, events
from psap.incidents.actions import ConflictError
from psap.incidents.filing import entries_for
from psap.incidents.msd import StoredMsd
from psap.store.schema import StoreError
from psap.store.shared import copying
from psap.store.shared.journal import SharedJournal
from tests.psap.calls import NUMBER, RENAULT, START, VOLKSWAGEN, ended_call, msd_of
from tests.psap.store.shared.nodes import sync
from tests.support import call_record

pytestmark = pytest.mark.postgres


@pytest.fixture
def pair(member):
    """Both have the call "a", which is the first's."""
    north, south = member("north"), member("south")
    north.store.save([ended_call("a", msd_of(), caller=NUMBER, recording="a.wav")])
    north.store.recording_path("a.wav").write_bytes(100 * b"audio")
    sync(north, south)
    return north, south


def note(member, operator, text, corrects=None):
    member.act(operator, actions.add_note(member.store.view("a"), text, corrects))


def test_a_redial_on_another_node_joins_the_incident(pair):
    north, south = pair
    south.store.save([ended_call("b", started=START + 60, caller=NUMBER)])
    sync(south, north)
    redial = north.shown()["b"]
    assert (redial["incident"], redial["vin"], redial["node"]) == ("a", VOLKSWAGEN, "south")


def test_of_two_who_took_a_call_apart_the_first_to_share_has_it(pair):
    north, south = pair
    for member, operator in ((north, "Ana"), (south, "Ben")):
        member.act(operator, actions.take(member.store.view("a"), operator))
        note(member, operator, f"{operator}'s note")
    sync(south, north)
    call = north.shown()["a"]
    assert call == south.shown()["a"]
    assert call["taken_by"] == "Ben"
    assert "Ana also took this call" in call["warnings"][-1]
    assert [each["text"] for each in call["notes"]] == ["Ben's note", "Ana's note"]


def test_a_correction_finds_its_own_note_when_others_come_before_it(pair):
    north, south = pair
    note(north, "Ana", "two hurt")
    note(north, "Ana", "three hurt", corrects=0)
    note(south, "Ben", "fire")
    sync(south, north)
    assert [each["text"] for each in south.shown()["a"]["notes"]] == ["fire", "three hurt"]


def test_marking_as_handled_hides_no_msd_that_the_operator_never_saw(pair):
    north, south = pair
    north.act("", [("a", events.MsdAdded(StoredMsd.out_of_band(msd_of(occupants=5), 8)))])
    south.act("Ben", actions.set_handled(south.store.view("a").incident, True))
    sync(north, south)
    assert south.shown()["a"]["alert"] == "news"


def test_a_batch_that_is_sent_twice_counts_once(pair):
    north, south = pair
    note(north, "Ana", "once")
    SharedJournal(north.connection).append(north.replica.unsent(10, 0))  # and it dies before it hears the answer
    sync(north, south)
    assert len(south.shown()["a"]["notes"]) == 1
    assert not north.replica.unsent(10, 0)


def test_a_file_that_two_nodes_ingest_has_its_msd_once(pair):
    for member in pair:
        member.store.save([ended_call("file", msd_of(RENAULT), source="file")])
    sync(*pair)
    assert [len(member.shown()["file"]["msds"]) for member in pair] == [1, 1]


def test_a_purged_call_is_not_revived_by_a_node_that_was_away(pair, member, database):
    north, south = pair
    north.send_recordings()
    note(north, "Ana", "written while away")
    assert copying.purge(south.connection, south.store, math.inf, keep_unhandled=False).removed == 1
    north.replica.join(north.replica.membership.centre)  # even if it sends all that it has again
    late = member("late")
    sync(north, south, late)
    assert [each.shown() for each in (north, south, late)] == [{}, {}, {}]
    assert not list(north.store.recordings.iterdir())
    with psycopg.connect(database) as connection:
        assert connection.execute("SELECT kind FROM ecall_journal").fetchall() == [("purged",)]
        assert not connection.execute("SELECT 1 FROM ecall_recordings").fetchall()


def test_an_incident_with_news_that_the_purging_node_lacks_stays(pair):
    north, south = pair
    note(north, "Ana", "reopened")
    north.sync()
    assert copying.purge(south.connection, south.store, math.inf, keep_unhandled=False).removed == 0


def test_a_call_is_as_old_on_every_node_as_on_the_first(member):
    north, south = member("north"), member("south")
    north.store.restore(entries_for(ended_call("old"), None, "north"), filed={"old": START})
    north.store.save([ended_call("new")])
    sync(north, south)
    assert copying.purge(south.connection, south.store, time.time() - 3600, keep_unhandled=False).removed == 1
    south.sync()
    assert list(south.shown()) == ["new"]


def test_what_a_fail_over_lost_is_sent_again(pair, member, database, postgres_server):
    north, south = pair
    north.close()
    south.close()
    standby = postgres_server.new_database(template=database.rpartition("/")[2])
    north.connect(database)
    note(north, "Ana", "only the old primary has this")
    north.sync()
    assert not south.connect(standby)
    note(south, "Ben", "in the same position")
    south.sync()
    assert north.connect(standby)
    sync(north, south)
    assert north.shown() == south.shown()
    assert len(south.shown()["a"]["notes"]) == 2


def test_an_empty_database_is_filled_again_but_another_centres_is_refused(pair, member, postgres_server):
    north, south = pair
    other = postgres_server.new_database()
    member("stranger", other)
    with pytest.raises(StoreError, match="another centre"):
        south.connect(other)
    empty = postgres_server.new_database()
    north.connect(empty)
    late = member("late", empty)
    sync(north, late)
    assert list(late.shown()) == ["a"]


def incidents_of(member):
    return {call_id: call["incident"] for call_id, call in member.shown().items()}


def random_step(rng, member, number):
    calls = list(member.shown())
    if not calls or rng.random() < 0.2:
        payloads = rng.choice([[], [msd_of()], [msd_of(RENAULT)], [msd_of(test_call=True)]])
        started = START + rng.uniform(0, 9000)
        caller = rng.choice(["", NUMBER, "+447700900001"])
        member.store.save([call_record(f"call{number}", *payloads, started=started, ended=started + 9, caller=caller)])
        return
    view = member.store.view(rng.choice(calls))
    operator = rng.choice(["Ana", "Ben"])
    deeds = [
        lambda: actions.take(view, operator, take_over=rng.random() < 0.5),
        lambda: actions.add_note(view, f"note {number}", 0 if view.call.notes and rng.random() < 0.5 else None),
        lambda: actions.set_handled(view.incident, rng.random() < 0.7),
        lambda: actions.split(view),
        lambda: actions.join(view.incident, member.store.view(rng.choice(calls)).incident),
    ]
    try:
        member.act(operator, rng.choice(deeds)(), at=START + number)
    except ConflictError:
        return


@pytest.mark.parametrize("seed", [0, 1, 5, 20, 25, 28, 45, 47])
def test_any_history_comes_out_the_same_on_every_node(member, monkeypatch, seed):
    monkeypatch.setattr(copying, "ROWS_SENT_AT_ONCE", 2)
    monkeypatch.setattr(copying, "ROWS_READ_AT_ONCE", 3)
    rng = random.Random(seed)
    members = [member(name) for name in ("north", "south", "west")]
    for number in range(120):
        chosen = rng.choice(members)
        if rng.random() < 0.6:
            copying.exchange(chosen.replica, SharedJournal(chosen.connection))
        else:
            random_step(rng, chosen, number)
    late = member("late")
    sync(*members, late)
    for each in members:
        assert incidents_of(each) == incidents_of(late)
        assert each.shown() == late.shown()
