"""The one kind of telephone that call control sees. It carries one call at a time.

    IDLE --dial--> DIALLING --answered--> ACTIVE --hang_up, the far end--> IDLE, with an Ending
      '--a caller--> RINGING --answer-------^

What a telephone cannot do, it leaves to the defaults here.
"""

import enum
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from modem.arrays import Floats, Pcm
from modem.host.reports import Report
from modem.link.stream import QUIET

Processor = Callable[[Floats], Floats | Pcm | None]
"""Takes a frame that was heard, and gives the frame to send or None for silence."""


class CallState(enum.Enum):
    IDLE = enum.auto()
    DIALLING = enum.auto()
    RINGING = enum.auto()
    ACTIVE = enum.auto()


@dataclass(frozen=True)
class Ending:
    cause: str
    normal: bool


class Telephone:
    state = CallState.IDLE
    ending = Ending("", True)
    """Of the last call."""
    caller = ""
    heard: Floats = QUIET
    """The latest frame."""
    ready = registered = True
    signal_dbm: int | None = None
    problem: str | None = None
    can_dial = False

    @property
    def condition(self) -> str:
        """In a word or two, for people."""
        return self.state.name.lower() if self.ready else "out of order"

    def step(self, now: float) -> Sequence[Report]:
        """Only this changes `state` by itself."""
        raise NotImplementedError

    def carry(self, now: float, process: Processor) -> None:
        """Calls `process` for each frame that is due."""
        raise NotImplementedError

    def dial(self, target: str) -> None:
        """The caller has asked the emergency guard."""
        raise NotImplementedError

    def answer(self) -> None:
        raise NotImplementedError

    def hang_up(self) -> None:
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
