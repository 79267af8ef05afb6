"""The one kind of telephone that call control sees. It carries one call at a time.

    IDLE --dial--> DIALLING --answered--> ACTIVE --hang_up, the far end--> IDLE, with an Ending
      '--a caller--> RINGING --answer-------^

Some carry an MSD out of band, which means beside the sound. What a telephone cannot do, it leaves to the defaults.
"""

import enum
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from modem.arrays import Floats, Pcm
from modem.host.reports import Report
from modem.link.stream import QUIET
from modem.telephone.location import Cell, Location

Processor = Callable[[Floats], Floats | Pcm | None]
"""Takes a frame that was heard, and gives the frame to send or None for silence."""


class CallState(enum.Enum):
    IDLE = enum.auto()
    DIALLING = enum.auto()
    RINGING = enum.auto()
    ACTIVE = enum.auto()


class Refusal(enum.Enum):
    """What a caller is told, where the telephone can tell it."""

    BUSY = enum.auto()
    UNAVAILABLE = enum.auto()


@dataclass(frozen=True)
class Ending:
    """How a call ended."""

    cause: str
    normal: bool
    plain_words: str = ""
    """For a call of ours that was not answered: why, as one would tell an operator."""


@dataclass(frozen=True)
class ServingNetwork:
    """Where a mobile telephone is registered. None stands for what it does not say."""

    operator: str | None = None
    technology: str | None = None
    cell: str | None = None
    """The area and the cell in hexadecimal, as in `C3/A13F`."""


INTERNAL_ERROR = Ending("an internal error ended the call", normal=False)


@dataclass(frozen=True)
class Rang:
    """A caller is waiting for an answer."""

    text: str


@dataclass(frozen=True)
class EarlyAudio:
    """A frame from before the answer, such as a ringing tone or an announcement. It is for people, not the modem."""

    frame: Floats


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
    """In a vehicle: the PSAP has the MSD that went out of band."""


@dataclass(frozen=True)
class Referred:
    """A telephone to which a caller was passed on wants that caller passed on again."""

    target: str
    replaces: str
    """The call that the new one is to take the place of, if any. Only the telephone reads it."""


@dataclass(frozen=True)
class Located:
    """The network says where the caller is."""

    locations: tuple[Location, ...] = ()
    references: tuple[str, ...] = ()
    """Where a location could be asked for. We never ask."""
    cell: Cell | None = None


@dataclass(frozen=True)
class Attachment:
    """Data that came with the call, and that we do not read."""

    type: str
    name: str
    content: bytes


@dataclass(frozen=True)
class AudioQuality:
    """How the sound of a call has travelled so far. None stands for a figure that is not known."""

    codec: str
    encrypted: bool
    packets: int
    lost: int
    jitter_ms: float | None
    far_end_lost: int | None = None
    """Of our packets, by the far end's own report."""
    far_end_jitter_ms: float | None = None
    round_trip_ms: float | None = None


News = (
    Report
    | Rang
    | EarlyAudio
    | MsdArrived
    | MsdUnavailable
    | MsdWanted
    | MsdConfirmed
    | Referred
    | Located
    | Attachment
    | AudioQuality
)


class Telephone:
    """A module with a sound card, a line that only listens, a call over IP, or a pipe."""

    state = CallState.IDLE
    ending = Ending("", normal=True)
    """Of the last call."""
    caller = ""
    return_address = ""
    """What to dial to reach the caller, where that is not `caller`. Only the telephone reads it."""
    dialled_as_real_crash = False
    """The caller said so in setting the call up, whatever an MSD may say."""
    heard: Floats = QUIET
    """The latest frame, or batch of frames."""
    in_batches = False
    """Its user may set this. Each `carry` then calls `process` at most once, with one frame or with several."""
    frame_due_at: float | None = None
    """Until then `carry` has nothing to do. None if it does not keep its own time, or does not know."""
    ready = True
    registered = True
    signal_dbm: int | None = None
    network = ServingNetwork()
    problem: str | None = None
    sim_is_ready: bool | None = None
    """None for a telephone that has no SIM."""
    sim_problem: str | None = None
    registration_text = "not registered"
    """For people, while it is not `registered`."""
    audio_problem: str | None = None
    """Why the far end of this call cannot be heard, where the telephone knows that."""
    can_dial = False
    has_signalling = True
    """Without, `step` has no news and may be called seldom."""
    sends_msds = False
    """`dial` can take an MSD along."""
    carries_msds = False
    """Both ends of this call can pass MSDs out of band."""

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

    def dial(self, target: str, msd: bytes | None = None, location: Location | None = None) -> None:
        """Raises EcallError for a target that it cannot dial. Ask the emergency guard first."""
        raise NotImplementedError

    def answer(self) -> None:
        raise NotImplementedError

    def hang_up(self) -> None:
        raise NotImplementedError

    def refuse(self, refusal: Refusal, cause: str) -> None:
        """A ringing call. Its MSDs are still acknowledged."""
        self.hang_up()

    def drop(self, ending: Ending) -> None:
        """Hangs up because of a failure. Where the far end can be told that, a vehicle may call again."""
        self.hang_up()

    def abort(self) -> None:
        """Ends the call after an exception that nobody expected. The telephone must then be fit for the next."""
        self.drop(INTERNAL_ERROR)

    def confirm_msds(self, stored: bool) -> None:
        """For all that have arrived. If the call is ringing, the vehicle learns of it with the answer."""

    def request_msd(self) -> None:
        raise NotImplementedError

    def send_msd(self, payload: bytes) -> None:
        raise NotImplementedError

    def begin_on_modem_signal(self) -> bool:
        """The modem seems to hear a new caller. True if this telephone knows no better, and takes that for a call."""
        return False

    def use_voice(self, voice: bool) -> None:
        """Whether people have the line, or the modem."""

    def stay_attached(self, attached: bool) -> None:
        """Whether to be on the network."""

    def close(self) -> None:
        """The service is stopping."""
