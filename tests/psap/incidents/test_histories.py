"""Random histories of several cars. Each MSD has a latitude of its own, so any position shown can be traced."""

from hypothesis import given, settings
from hypothesis import strategies as st

from psap.incidents import actions
from psap.incidents.filing import entries_for
from psap.incidents.joining import clues_of, grouped
from psap.incidents.objects import detailed_call_object
from psap.incidents.search import Filter
from psap.store.database import Store
from tests.psap.calls import NO_POSITION, START, ended_call, msd_of, write

VINS = [digit * 17 for digit in "123"]
HIDDEN = ["", "anonymous", "+266696687"]
MSD = st.fixed_dictionaries(
    {"automatic": st.booleans(), "test_call": st.sampled_from([False, False, True]), "position_trusted": st.booleans()}
)
CALL = st.fixed_dictionaries(
    {
        "car": st.integers(0, len(VINS) - 1),
        "hidden_as": st.none() | st.sampled_from(HIDDEN),
        "gap_s": st.sampled_from([1, 60, 3000, 4000]),
        "msds": st.lists(st.tuples(MSD, st.booleans()), max_size=2),
        "action": st.sampled_from([None, "take", "handle", "split"]),
    }
)


class History:
    def __init__(self, calls):
        self.entries = {}
        self.sent = {}
        """By latitude: the car, and the call."""
        started = START
        for number, call in enumerate(calls):
            started += call["gap_s"]
            payloads = [self._payload(call["car"], str(number), *each) for each in call["msds"]]
            caller = f"+44770090012{call['car']}" if call["hidden_as"] is None else call["hidden_as"]
            record = ended_call(str(number), *payloads, caller=caller, started=started)
            self.entries[record.id] = entries_for(record, None, "north")

    def _payload(self, car, call_id, values, has_position):
        if not has_position:
            return msd_of(VINS[car], **values, **NO_POSITION)
        latitude = len(self.sent) + 1
        self.sent[latitude] = (car, call_id)
        return msd_of(VINS[car], **values, latitude_mas=3_600_000 * latitude)


def changes_for(action, view):
    if action == "take":
        return actions.take(view, "Ana")
    if action == "handle":
        return actions.set_handled(view.incident, True)
    if action == "split" and len(view.incident.calls) > 1:
        return actions.split(view)
    return []


def everything(reader):
    waiting, count = reader.waiting(99)
    return (
        [detailed_call_object(view) for view in reader.newest(Filter(), 99)],
        [each.call.id for each in waiting],
        count,
    )


@settings(max_examples=200, deadline=None)
@given(st.lists(CALL, min_size=1, max_size=9), st.randoms())
def test_no_view_mixes_vehicles_or_loses_a_crash_or_a_position(tmp_path_factory, calls, random):
    history = History(calls)
    store = Store(tmp_path_factory.mktemp("store"))
    store.database.execute("PRAGMA synchronous = OFF")
    for call_id in random.sample(list(history.entries), len(calls)):
        # An entry counts the same before it is saved as after.
        with store.reading(history.entries[call_id]) as reader:
            before = everything(reader)
        for entry in history.entries[call_id]:
            store.append([entry])
        with store.reading() as reader:
            assert everything(reader) == before
    for number, call in enumerate(calls):
        for call_id, event in changes_for(call["action"], store.view(str(number))):
            write(store, call_id, event, "Ana")

    views = list(store.every_view(Filter()))
    by_the_rules = grouped(clues_of(view.call) for view in views)
    expected = {each.id: group.calls[0].id for group in by_the_rules for each in group.calls}
    assert {view.call.id: view.incident.id for view in views} == expected
    for view in views:
        check(view, calls, history)
    store.close()


def check(view, calls, history):
    own = calls[int(view.call.id)]
    others = [calls[int(call.id)] for call in view.incident.calls]
    content = detailed_call_object(view)
    assert {call["car"] for call in others} == {own["car"]}
    assert content["vin"] in (None, VINS[own["car"]])
    if content["position"]:
        car, call_id = history.sent[round(content["position"]["latitude_deg"])]
        assert (car, call_id != view.call.id) == (own["car"], content["position"]["borrowed"])

    real = [(values, placed) for call in others for values, placed in call["msds"] if not values["test_call"]]
    if any(values["automatic"] for values, _ in real):
        assert content["kind"] == "crash"
        assert content["vehicle"]["crash"]
    if real:
        assert content["kind"] != "test"
    if any(placed for _, placed in real):
        assert content["position"]
    if any(placed and values["position_trusted"] for values, placed in real):
        assert content["position"]["trusted"]
    if own["action"] in ("take", "handle"):
        assert content["taken"]
        assert content["alert"] is None
