"""The index finds the calls that the rules of a search admit."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from psap.incidents import events
from psap.incidents.search import Filter
from psap.store.database import Store
from tests.psap.calls import NUMBER, RENAULT, START, ended_call, msd_of, write

CALLERS = [NUMBER, "07700900165", "007700900165", "+4477009001", "900165", "sip:234150999912345@ims.invalid", ""]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    store = Store(tmp_path_factory.mktemp("index"))
    store.save(ended_call(f"call{number}", caller=caller) for number, caller in enumerate(CALLERS))
    return store


@given(st.sampled_from(CALLERS), st.integers(0, 12), st.integers(1, 30), st.sampled_from(["", "+44", "9"]))
def test_any_part_of_a_number(store, caller, start, length, before):
    wanted = Filter(caller=before + caller[start : start + length])
    assert {call.caller for call in store.every_call(wanted)} == set(filter(wanted.admits_caller, CALLERS))


def test_searches_and_alerts(tmp_path, back_end):
    store = Store(tmp_path / "data")
    store.save([ended_call("manual", msd_of(RENAULT, automatic=False)), ended_call("crash", msd_of(), caller=NUMBER)])
    store.save([ended_call("redial", started=START + 60, caller=NUMBER)])
    shown = back_end.elsewhere(store)
    for wanted in (Filter(vin="RW123456"), Filter(caller="07700 900165")):
        assert [call.id for call in shown.every_call(wanted)] == ["redial", "crash"]
    with shown.reading() as reader:
        assert [view.call.id for view in reader.waiting(9)[0]] == ["crash", "redial", "manual"]


def incidents_after(path, calls, links, rng):
    store = Store(path)
    store.database.execute("PRAGMA synchronous = OFF")
    for call in rng.sample(calls, len(calls)):
        store.save([call])
        if call.id in links:
            write(store, call.id, links[call.id], "Ana")
    return {view.call.id: view.incident.id for view in store.every_view(Filter())}


@pytest.mark.parametrize("seed", range(40))
def test_incidents_do_not_depend_on_the_order_in_which_calls_come(tmp_path, seed):
    rng = random.Random(seed)
    payloads = [[], [], [msd_of()], [msd_of(RENAULT)], [msd_of(test_call=True)]]
    calls = []
    for number in range(rng.randint(3, 16)):
        caller = rng.choice(["", NUMBER, "+447700900001", "+447700900002"])
        started = START + rng.uniform(0, 15000)
        calls.append(ended_call(f"call{number}", *rng.choice(payloads), started=started, caller=caller))
    links = {call.id: rng.choice([events.Split(), events.Joined(rng.choice(calls).id)]) for call in calls[::4]}
    first, second = (incidents_after(tmp_path / name, calls, links, rng) for name in ("first", "second"))
    assert first == second
