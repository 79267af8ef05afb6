"""How urgent a call is, and in which order calls wait for an operator."""

import enum
from collections.abc import Iterable

from psap.incidents.call import CallRecord
from psap.incidents.msd import StoredMsd


class Kind(enum.IntEnum):
    """The most urgent comes first."""

    CRASH = 0
    MANUAL = 1
    NO_DATA = 2
    TEST = 3

    @property
    def label(self) -> str:
        return _LABELS[self]


_LABELS = {Kind.CRASH: "crash", Kind.MANUAL: "manual", Kind.NO_DATA: "no data", Kind.TEST: "test"}


class Standing(enum.IntEnum):
    """It counts for more than the kind: somebody is on the line of a live call."""

    LIVE = 0
    ENDED = 1
    HISTORY = 2


def kind_of_msd(msd: StoredMsd) -> Kind:
    values = msd.values
    if values is None:
        return Kind.NO_DATA
    if values["test_call"]:
        return Kind.TEST
    return Kind.CRASH if values["automatic"] else Kind.MANUAL


def most_urgent(kinds: Iterable[int]) -> Kind:
    """A crash stays a crash, and a test relabels nothing that is real. Having no data says nothing."""
    return Kind(min((kind for kind in kinds if kind != Kind.NO_DATA), default=Kind.NO_DATA))


def kind_of_call(call: CallRecord) -> Kind:
    return most_urgent(map(kind_of_msd, call.msds))


def standing_of(call: CallRecord) -> Standing:
    if call.is_history:
        return Standing.HISTORY
    return Standing.LIVE if call.ended is None else Standing.ENDED
