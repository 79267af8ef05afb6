"""The one kind of telephone that call control sees. It carries one call at a time.

    IDLE --dial--> DIALLING --answered--> ACTIVE --hang_up, the far end--> IDLE, with an Ending
      '--a caller--> RINGING --answer-------^

Some carry an MSD beside the sound. What a telephone cannot do, it leaves to the defaults here.
"""

import enum
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from modem.arrays import Floats, Pcm
from modem.host.reports import Report
from modem.link.stream import QUIET

Processor = Callable[[Floats], Floats | Pcm | None]
"""Takes a frame that was heard, and gives the frame to send or None for silence."""


NORMAL_CLEARING = (16, 31)  # the causes of Q.850 and TS 24.008


class CallState(enum.Enum):
    IDLE = enum.auto()
    DIALLING = enum.auto()
    RINGING = enum.auto()
    ACTIVE = enum.auto()


@dataclass(frozen=True)
class Ending:
    cause: str
    normal: bool


@dataclass(frozen=True)
class Rang:
    text: str


@dataclass(frozen=True)
class MsdArrived:
    """At a PSAP. The vehicle hears nothing of it until `confirm_msds`."""

    payload: bytes


@dataclass(frozen=True)
class MsdUnavailable:
    """At a PSAP, after `request_msd`."""

    why: str
    try_in_band: bool


@dataclass(frozen=True)
class MsdWanted:
    """In a vehicle, which answers with `send_msd`."""


@dataclass(frozen=True)
class MsdConfirmed:
    """In a vehicle: the PSAP has the MSD that went beside the call."""


News = Report | Rang | MsdArrived | MsdUnavailable | MsdWanted | MsdConfirmed


class Telephone:
    state = CallState.IDLE
    ending = Ending("", True)
    """Of the last call."""
    caller = ""
    return_address = ""
    """What to dial to reach the caller, where that is not `caller`."""
    heard: Floats = QUIET
    """The latest frame."""
    ready = registered = True
    signal_dbm: int | None = None
    problem: str | None = None
    can_dial = False
    has_signalling = True
    """Without, `step` has no news and may be called seldom."""
    sends_msds = False
    """`dial` can take an MSD along."""
    carries_msds = False
    """Both ends of this call can pass MSDs beside it."""

    @property
    def condition(self) -> str:
        """In a word or two, for people."""
        return self.state.name.lower() if self.ready else "out of order"

    def step(self, now: float) -> Sequence[News]:
        """Only this changes `state` by itself."""
        raise NotImplementedError

    def carry(self, now: float, process: Processor) -> None:
        """Calls `process` for each frame that is due."""
        raise NotImplementedError

    def dial(self, target: str, msd: bytes | None = None) -> None:
        """Raises EcallError for a target that it cannot dial. Ask the emergency guard first."""
        raise NotImplementedError

    def answer(self) -> None:
        raise NotImplementedError

    def hang_up(self) -> None:
        raise NotImplementedError

    def refuse(self, status: int) -> None:
        """A ringing call, with this SIP status where there is such a thing."""
        self.hang_up()

    def drop(self) -> None:
        """Hangs up as a failing network would, where the telephone can say that."""
        self.hang_up()

    def confirm_msds(self, stored: bool) -> None:
        """For all that have arrived. If the call is ringing, the vehicle learns of it with the answer."""

    def request_msd(self) -> None:
        raise NotImplementedError

    def send_msd(self, payload: bytes) -> None:
        raise NotImplementedError

    def begin_on_hearsay(self) -> bool:
        """The modem seems to hear a new caller. True if this telephone knows no better, and takes that for a call."""
        return False

    def use_voice(self, voice: bool) -> None:
        """Whether people have the line, or the modem."""

    def stay_attached(self, attached: bool) -> None:
        """Whether to be on the network."""

    def close(self) -> None:
        """The service is stopping."""
