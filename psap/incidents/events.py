"""All that can happen to a call, by its line or by an operator. The journal is a list of these, and nothing else."""

import random
from dataclasses import dataclass, field
from typing import Any

from modem.telephone.interface import Attachment, AudioQuality, Located
from psap.incidents.msd import StoredMsd

# Whoever acts on a desk that has no named operators.
UNNAMED_OPERATOR = "desk"
_RANDOM = random.SystemRandom()


@dataclass(frozen=True, slots=True)
class CallBegan:
    source: str
    """One of line, sip, call-back, file and demo."""
    line: str
    """The line's name, or the file's."""
    tables: str
    caller: str = ""
    return_address: str = ""
    recording: str | None = None
    calls_back: str = ""
    """For a call-back, the call that was called back."""
    is_stand_in: bool = False
    """Recovery made it up for a recording that had no call. If the true beginning comes, that replaces it."""


@dataclass(frozen=True, slots=True)
class CallerIdentified:
    """A module may give the number late."""

    caller: str


@dataclass(frozen=True, slots=True)
class NumberIsShared:
    """The configuration says that many callers have this call's number."""


@dataclass(frozen=True, slots=True)
class Step:
    """A line of the timeline. It is for people to read, and no rule depends on it."""

    at_s: float
    name: str
    text: str


@dataclass(frozen=True, slots=True)
class SyncFound:
    """A modem is sending."""


@dataclass(frozen=True, slots=True)
class TransferFailed:
    """The modem was lost, or its time ran out."""


@dataclass(frozen=True, slots=True)
class MsdAdded:
    msd: StoredMsd
    requested: bool = False
    """An operator asked for it, so it is no surprise."""


@dataclass(frozen=True, slots=True)
class EstimateAdded:
    """From `ecall locate`."""

    estimate: dict[str, Any]
    measurements: str


@dataclass(frozen=True, slots=True)
class CallEnded:
    reason: str


@dataclass(frozen=True, slots=True)
class CutOff:
    """The call's node has stopped, or seems to have. Whatever that node says later counts for more."""

    reason: str


@dataclass(frozen=True, slots=True)
class StillUp:
    """The call's node had only lost the database, and the call goes on."""


@dataclass(frozen=True, slots=True)
class Unattended:
    """Whoever heard the caller has gone, or nobody came. The call alerts again, also if it was taken."""

    why: str


@dataclass(frozen=True, slots=True)
class Attended:
    """Somebody hears the caller again, or a telephone has answered for the desk."""

    phone: str = ""


@dataclass(frozen=True, slots=True)
class ClearedAutomatically:
    """It needs no operator, unless more comes."""

    why: str


@dataclass(frozen=True, slots=True)
class Recovered:
    """The call was brought back after damage to the store."""


@dataclass(frozen=True, slots=True)
class Taken:
    """The entry's operator has the call, and has seen its news. On another node, somebody may have been quicker."""

    seen_taker: str | None = None
    """Who had it as the operator saw it; empty for nobody. With None, it is taken from whoever has it."""
    seen_msds: int | None = None
    """Any more are still news."""


@dataclass(frozen=True, slots=True)
class NoteAdded:
    text: str
    corrects: int | None = None
    """Counts the call's notes from 0."""
    corrects_id: int | None = None
    """That note's entry. Its place may change when another node's notes come in."""


@dataclass(frozen=True, slots=True)
class HandledSet:
    handled: bool
    seen_msds: int | None = None


@dataclass(frozen=True, slots=True)
class OrderGiven:
    order_id: str
    name: str


@dataclass(frozen=True, slots=True)
class OrderEnded:
    order_id: str
    done: bool
    result: str


@dataclass(frozen=True, slots=True)
class Joined:
    """An operator says that this call belongs with an earlier one."""

    to: str


@dataclass(frozen=True, slots=True)
class Split:
    """An operator says that this call belongs with no earlier one."""


@dataclass(frozen=True, slots=True)
class Unreadable:
    """Stands for a row of the journal that cannot be read. It is never written."""


Event = (
    CallBegan
    | CallerIdentified
    | NumberIsShared
    | Step
    | SyncFound
    | TransferFailed
    | MsdAdded
    | Located
    | Attachment
    | AudioQuality
    | EstimateAdded
    | CallEnded
    | CutOff
    | StillUp
    | Unattended
    | Attended
    | ClearedAutomatically
    | Recovered
    | Taken
    | NoteAdded
    | HandledSet
    | OrderGiven
    | OrderEnded
    | Joined
    | Split
    | Unreadable
)


def new_entry_id() -> int:
    return _RANDOM.getrandbits(63)


@dataclass(frozen=True, slots=True)
class Entry:
    """An event in the journal: to which call it happened, when, where, and by whom."""

    call: str
    time: float
    node: str
    event: Event
    operator: str = ""
    id: int = field(default_factory=new_entry_id)
    """Unique within the call. An entry that is written twice counts once."""
