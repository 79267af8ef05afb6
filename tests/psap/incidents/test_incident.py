"""The rules of an incident, by example. They go through a store, as every view does."""

import pytest

from modem.telephone.interface import Located
from modem.telephone.location import Location
from psap.incidents import actions
from psap.incidents.actions import ConflictError
from psap.incidents.objects import call_object
from psap.incidents.search import Filter
from psap.incidents.times import DAY_S
from psap.store.database import Store
from tests.psap.calls import (
    MANUAL,
    NO_POSITION,
    NUMBER,
    RENAULT,
    START,
    TEST,
    VOLKSWAGEN,
    ended_call,
    msd_of,
    shown,
    write,
)
from tests.support import call_record


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path)


def file_in_turn(store, *calls):
    """Each is a caller with its MSDs. They are called a, b, c and so on, and come a minute apart."""
    for number, (caller, *payloads) in enumerate(calls):
        store.save([ended_call("abcdefgh"[number], *payloads, caller=caller, started=START + 60 * number)])


def do(store, changes, operator="Ana"):
    for call_id, event in changes:
        write(store, call_id, event, operator)


def incidents(store):
    return "".join(view.incident.id for view in store.every_view(Filter()))[::-1]


def alerts(store):
    with store.reading() as reader:
        return [(view.call.id, call_object(view)["alert"]) for view in reader.waiting(99)[0]]


@pytest.mark.parametrize(
    "caller", ["", "anonymous", "sip:anonymous@anonymous.invalid", "unavailable", "+266696687", "0000000000", "112"]
)
def test_an_identity_that_many_share_joins_nothing(store, caller):
    file_in_turn(store, (caller, msd_of()), (caller,))
    call = shown(store, "b")
    assert (call["incident"], call["vin"], call["position"], call["kind"]) == ("b", None, None, "no data")


def test_calls_join_by_vin_or_by_a_number_that_no_vin_contradicts(store):
    file_in_turn(store, (NUMBER, msd_of()), (NUMBER,), ("", msd_of()), (NUMBER, msd_of(RENAULT)))
    store.save([ended_call("e", msd_of(), started=START + 9999)])
    assert incidents(store) == "aaade"


def test_borrowed_data_is_marked_with_its_age_and_found_under_its_vin(store):
    file_in_turn(store, (NUMBER, msd_of()), (NUMBER,))
    call = shown(store, "b")
    for origin in (call["position"], call["incident_msd_from"], call["vehicle"]["readings"][0]):
        assert (origin["borrowed"], origin["call"], origin["age_s"]) == (True, "a", 57)
    assert [each.id for each in store.every_call(Filter(vin="123456"))] == ["b", "a"]


def test_a_crash_and_its_position_outlast_a_manual_call_and_a_test(store):
    later = msd_of(**MANUAL, **NO_POSITION)
    file_in_turn(store, (NUMBER, msd_of()), (NUMBER, later), (NUMBER, msd_of(**TEST)))
    call = shown(store, "b")
    assert incidents(store) == "aac"
    assert (call["kind"], call["vehicle"]["crash"]["call"], call["position"]["call"]) == ("crash", "a", "a")


def test_the_networks_position_is_the_fallback_and_a_disagreement_is_shown(store):
    file_in_turn(store, ("", msd_of(**NO_POSITION)), ("", msd_of(RENAULT)))
    for call_id in "ab":
        write(store, call_id, Located((Location(latitude_deg=48.0, longitude_deg=2.0, radius_m=300.0),)))
    assert [shown(store, call_id)["position"]["source"] for call_id in "ab"] == ["network", "msd"]
    assert "disagree" in shown(store, "b")["warnings"][0]


@pytest.mark.parametrize(("ahead_s", "flagged"), [(-60, False), (3600, True), (-400 * DAY_S, True)])
def test_an_implausible_time_is_flagged(store, ahead_s, flagged):
    file_in_turn(store, ("", msd_of(timestamp=int(START + ahead_s))))
    assert bool(shown(store, "a")["warnings"]) is flagged


def test_live_callers_come_first_and_history_last(store):
    store.save([ended_call("file", msd_of("1" * 17), source="file", started=START - 99)])
    store.save([ended_call("missed test", msd_of("2" * 17, **TEST)), ended_call("missed", msd_of("3" * 17))])
    store.save([call_record("live", ended=None, started=START + 99)])
    assert alerts(store) == [("live", "new"), ("missed", "missed"), ("missed test", "missed"), ("file", "new")]


def test_handled_applies_to_the_incident_and_a_redial_is_news(store):
    file_in_turn(store, (NUMBER, msd_of()), (NUMBER,))
    do(store, actions.set_handled(store.view("b").incident, True))
    assert shown(store, "a")["handled"]
    assert alerts(store) == []
    store.save([ended_call("c", caller=NUMBER, started=START + 200)])
    assert alerts(store) == [("c", "news")]
    assert not shown(store, "a")["incident_handled"]


def test_an_operator_splits_and_joins_but_never_a_test_to_a_real_call(store):
    file_in_turn(store, (NUMBER, msd_of()), (NUMBER,), ("", msd_of(RENAULT)), ("", msd_of(**TEST)))
    do(store, actions.split(store.view("b")))
    assert incidents(store) == "abcd"
    assert shown(store, "b")["vin"] is None
    do(store, actions.join(store.view("c").incident, store.view("a").incident))
    assert incidents(store) == "abad"
    assert [shown(store, call_id)["vin"] for call_id in "ac"] == [VOLKSWAGEN, RENAULT]
    with pytest.raises(ConflictError, match="test call"):
        actions.join(store.view("d").incident, store.view("a").incident)
