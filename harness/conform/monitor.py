"""Listens to one direction of a call, and notes what was said and when. It takes no part."""

from dataclasses import dataclass, field

import numpy as np

from modem.arrays import Floats, Pcm, to_pcm
from modem.audio.cards.card import FRAME_S
from modem.fec.tables import CodeTables
from modem.link.events import Event, MsdReceived
from modem.link.listener import Listener
from modem.link.proposals import STANDARD
from modem.link.stream import QUIET
from modem.phy.frontend import FrontEnd
from modem.phy.transmission import BLOCKS, Transmission
from modem.phy.waveforms import FRAME_SAMPLES, MESSAGE_SAMPLES, SAMPLE_RATE_HZ, SYNC_SAMPLES, Message

START, NACK, ACK, SEND = (message.name for message in Message)
HIGHER_ACK = "higher-layer ACK"
DATA = "a transmission"
MESSAGE_S = MESSAGE_SAMPLES / SAMPLE_RATE_HZ
# The receiver keeps its timing on weaker fragments, but speech passes for one of those now and then.
CERTAIN_FRAGMENT_Z = 5.0
_SEARCH_SAMPLES = 3
_FRAMES_TO_FINISH = 15
_SILENCE_POWER = 0.27  # -96 dBFS


def dbfs(power: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(power, _SILENCE_POWER) / 32768**2))


@dataclass(frozen=True)
class Said:
    """A control message."""

    kind: str
    sample: int
    """Its first."""
    value: int

    @property
    def at_s(self) -> float:
        return self.sample / SAMPLE_RATE_HZ


@dataclass
class Sending:
    """One transmission of an MSD, from its sync frame to its last fragment."""

    transmission: Transmission
    fragments: dict[int, int] = field(default_factory=dict)
    """Where each ended, by its block."""
    msd: MsdReceived | None = None

    @property
    def at_s(self) -> float:
        return self.transmission.start_sample / SAMPLE_RATE_HZ

    @property
    def end_s(self) -> float:
        """It may have gone on for up to a block more."""
        return max(self.fragments.values(), default=self.transmission.start_sample + SYNC_SAMPLES) / SAMPLE_RATE_HZ

    @property
    def block_s(self) -> float:
        return self.transmission.mode.rv_samples / 3 / SAMPLE_RATE_HZ

    @property
    def mode(self) -> str:
        return self.transmission.mode.name

    @property
    def has_sync(self) -> bool:
        return self.transmission.has_sync_frame

    @property
    def whole(self) -> bool:
        """It reached the last RV."""
        return self.has_sync and max(self.fragments, default=0) >= BLOCKS - 2

    @property
    def certain(self) -> bool:
        return bool(self.msd) or len(self.fragments) >= (2 if self.has_sync else 3)


class Monitor:
    """For one direction of one call."""

    def __init__(self, tables: CodeTables, uplink: bool = True, decodes: bool = True) -> None:
        self.tables = tables
        self.decodes = decodes
        self.messages: list[Said] = []
        self.frames: list[Pcm] = []
        self._sendings: list[Sending] = []
        self._front_end = FrontEnd(
            uplink=uplink, join_on_fragments=uplink, modes=tables.air.modes, words=tables.air.control
        )
        self._listener = Listener(tables, "learned", STANDARD) if uplink and decodes else None

    @property
    def now_s(self) -> float:
        return len(self.frames) * FRAME_S

    @property
    def sendings(self) -> list[Sending]:
        return [sending for sending in self._sendings if sending.certain]

    @property
    def latest(self) -> Sending | None:
        """Certain or not."""
        return self._sendings[-1] if self._sendings else None

    def said(self, *kinds: str, after_s: float = -1.0, before_s: float = np.inf) -> list[Said]:
        return [said for said in self.messages if said.kind in kinds and after_s < said.at_s < before_s]

    def audio(self) -> Pcm:
        return np.concatenate(self.frames) if self.frames else np.zeros(0, np.int16)

    def levels_dbfs(self) -> Floats:
        """Of each frame, without its DC."""
        power = self.audio().reshape(-1, FRAME_SAMPLES).astype(np.float32).var(axis=1)
        return dbfs(power)

    def push(self, frame: Floats | Pcm) -> None:
        self.frames.append(to_pcm(frame).copy())
        self._hear(np.ascontiguousarray(frame, np.float32))

    def finish(self) -> None:
        """What was said at the very end is read only a little later."""
        for _ in range(_FRAMES_TO_FINISH):
            self._hear(QUIET)

    def _hear(self, frame: Floats) -> None:
        front_end = self._front_end
        latest = self.latest
        block = latest.transmission.block if latest else 0
        control = front_end.push(frame)
        if control and control.reliable and control.value is not None:
            kind = HIGHER_ACK if control.higher_layer else Message(control.value).name
            self.messages.append(Said(kind, control.end - SYNC_SAMPLES, control.value))
        if latest and latest.transmission.block > block:
            self._note_fragment(latest, block)
        if front_end.transmission and not (latest and latest.transmission is front_end.transmission):
            self._sendings.append(Sending(front_end.transmission))
        if self._listener:
            events: list[Event] = []
            self._listener.hear(frame, events)
            for event in events:
                if isinstance(event, MsdReceived) and self._sendings:
                    self._sendings[-1].msd = self._sendings[-1].msd or event

    def _note_fragment(self, sending: Sending, block: int) -> None:
        transmission = sending.transmission
        first = round(transmission.clock.heard_at(transmission.mode.fragment_end(block))) - 1 - _SEARCH_SAMPLES
        scores = np.sign(transmission.sync_z) * self._front_end.scanner.fragment_scores(first, 2 * _SEARCH_SAMPLES + 1)
        if scores.max() > CERTAIN_FRAGMENT_Z:
            sending.fragments[block] = first + 1 + int(scores.argmax())
