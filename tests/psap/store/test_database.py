"""No call and no row breaks a reader."""

import math
import sqlite3

import pytest

from psap.incidents import events
from psap.incidents.objects import call_object
from psap.incidents.search import Filter
from psap.store.database import ImpossibleTimeError, Store
from tests.psap.calls import RENAULT, START, VOLKSWAGEN, ended_call, msd_of, write
from tests.support import FIXTURES, call_record


@pytest.mark.parametrize("started", [1.798e12, -1e12, math.nan])
def test_a_call_with_an_impossible_date_is_refused(tmp_path, started):
    with pytest.raises(ImpossibleTimeError, match="not filed"):
        Store(tmp_path).save([ended_call("a", started=started)])


@pytest.mark.parametrize(
    "harm",
    [
        "UPDATE journal SET time = 1.798e12 WHERE call = 'bad'",
        "UPDATE journal SET time = 'noon' WHERE call = 'bad'",
        "UPDATE journal SET data = '{' WHERE call = 'bad'",
        "UPDATE journal SET data = '[]' WHERE call = 'bad'",
        "UPDATE journal SET data = x'ff' WHERE call = 'bad'",
        "UPDATE journal SET kind = 'from the future' WHERE call = 'bad'",
        "DELETE FROM journal WHERE call = 'bad'",
    ],
)
def test_one_bad_row_hides_no_other_call(ecall, tmp_path, harm, back_end):
    store = Store(tmp_path)
    store.save([ended_call("good", msd_of()), ended_call("bad", msd_of(RENAULT))])
    store.database.execute(harm)
    with store.reading() as reader:
        assert {call_object(view)["id"] for view in reader.waiting(9)[0]} == {"good", "bad"}
    flags = back_end.flags(store)
    for command in (["calls"], ["calls", "--json"], ["export"], ["export", "--format", "csv"]):
        outcome = ecall("psap", *command, *flags)
        assert outcome.status == 0
        assert VOLKSWAGEN in outcome.out


def test_a_call_of_the_year_58950_in_an_old_store_is_flagged(tmp_path, back_end):
    old = sqlite3.connect(tmp_path / "calls.sqlite")
    old.executescript((FIXTURES / "formats/store-v2.sql").read_text() + "UPDATE calls SET started = 1.798e12;")
    (view,) = back_end.elsewhere(Store(tmp_path)).every_view(Filter())
    assert any("impossible" in warning for warning in call_object(view)["warnings"])


def test_a_clock_that_steps_back_ends_no_call_before_it_began(tmp_path, back_end):
    store = Store(tmp_path)
    store.save([call_record("a", ended=None)])
    write(store, "a", events.CallEnded("hung up"), at=START - 3600)
    assert back_end.elsewhere(store).call("a").ended == START


def test_an_order_does_not_outlive_the_service(tmp_path, back_end):
    store = Store(tmp_path)
    store.save([call_record("a", ended=None)])
    write(store, "a", events.OrderGiven("1", "call-back"), "Ana")
    store.close_interrupted()
    call = back_end.elsewhere(store).call("a")
    assert (call.orders[0].state, call.end_reason) == ("failed", "interrupted")
