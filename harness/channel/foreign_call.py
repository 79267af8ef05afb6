"""A simulated call with somebody else's modem at either end or both, on the lines that our own two ends would get."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from harness.channel.call import CallSettings, lines_for
from harness.channel.pipe import Program, UnitFault
from modem.arrays import Pcm, to_pcm
from modem.fec.code import padded
from modem.fec.sizes import MSD_BYTES
from modem.fec.tables import CodeTables
from modem.link.events import Event, HigherLayerAckHeard, MessageHeard, MsdReceived, SyncSent
from modem.link.receiver import Receiver
from modem.link.scale import ScaleWatch
from modem.link.stream import SILENCE
from modem.phy.waveforms import FRAME_SAMPLES, MESSAGE_SAMPLES, SAMPLE_RATE_HZ, Message

BYTES_AFTER_ACK_S = 1.0
_TOLD_MSD = re.compile(rb"(?m)^MSD ((?:[0-9A-Fa-f]{2}){1,140})\r?\n")


class End(Protocol):
    """A modem of the user's own, with the same method as ours."""

    def process(self, block: Pcm, /) -> tuple[ArrayLike, Iterable[object]]:
        """Take one frame, and return one to send and what happened. A PSAP gives an MSD as its bytes."""
        ...


class ForeignEnd(Protocol):
    def exchange(self, frame: Pcm) -> Pcm | None:
        """None once it has hung up."""
        ...

    def msd(self) -> bytes | None:
        """The one that it says it has received."""
        ...


class PipedEnd:
    def __init__(self, program: Program) -> None:
        self._program = program

    def exchange(self, frame: Pcm) -> Pcm | None:
        return self._program.exchange(frame)

    def msd(self) -> bytes | None:
        told = _TOLD_MSD.search(self._program.errors)
        return bytes.fromhex(told[1].decode()) if told else None


class ObjectEnd:
    def __init__(self, end: End) -> None:
        self._end = end
        self._msd: bytes | None = None
        self._scale = ScaleWatch()

    def exchange(self, frame: Pcm) -> Pcm:
        reply, events = self._end.process(frame)
        samples = np.asarray(reply)
        if samples.shape != frame.shape:
            raise ValueError(f"process() must return {len(frame)} samples, not an array of shape {samples.shape}")
        if not self._scale.is_settled:
            self._scale.look_at(samples)
        for event in events:
            payload = event.payload if isinstance(event, MsdReceived) else event
            if self._msd is None and isinstance(payload, bytes | bytearray):
                self._msd = bytes(payload)
        return to_pcm(samples.astype(np.float32))

    def msd(self) -> bytes | None:
        return self._msd


@dataclass(frozen=True)
class ForeignCall:
    connect_to_msd_s: float | None
    sent: bytes | None = None
    wrong: bool = False
    verified: bool = True
    """The bytes that were sent and those that arrived are both known."""
    restarts: int = 0
    fault: str | None = None


def foreign_call(
    tables: CodeTables,
    payload: bytes,
    settings: CallSettings,
    ends: tuple[ForeignEnd | None, ForeignEnd | None],
    rng: np.random.Generator,
) -> ForeignCall:
    """`ends` are the IVS and the PSAP. None stands for our own."""
    try:
        return _Race(tables, payload, settings, *ends).run(rng)
    except UnitFault as fault:
        return ForeignCall(None, fault=str(fault))


class _Race:
    def __init__(
        self,
        tables: CodeTables,
        payload: bytes,
        settings: CallSettings,
        vehicle: ForeignEnd | None,
        centre: ForeignEnd | None,
    ) -> None:
        self._settings = settings
        self._vehicle = vehicle
        self._centre = centre
        self._ivs, self._psap = settings.modems(tables, payload)
        # Each listens to a foreign end's output before the line does.
        self._sent = Receiver(tables)
        self._answered = Receiver(tables)
        # A program may send an MSD of its own making.
        self._payload = None if isinstance(vehicle, PipedEnd) else padded(payload)
        self._arrival: tuple[float, bytes | None] | None = None
        self._restarts = 0

    def run(self, rng: np.random.Generator) -> ForeignCall:
        uplink, downlink = lines_for(self._settings, rng)
        from_ivs = from_psap = SILENCE
        for sample in range(0, int(self._settings.limit_s * SAMPLE_RATE_HZ), FRAME_SAMPLES):
            if sample == self._settings.request_sample and not self._psap.busy:
                self._psap.request()
            # A foreign end must hear before it speaks, so the end that is ours goes first and no frame is added.
            if self._vehicle:
                from_psap = from_psap if self._centre else self._psap.upcoming()
                from_ivs = self._step_ivs(downlink.carry(from_psap, from_ivs))
                from_psap = self._step_psap(uplink.carry(from_ivs, from_psap), sample)
            else:
                from_ivs = self._ivs.upcoming()
                from_psap = self._step_psap(uplink.carry(from_ivs, from_psap), sample)
                self._step_ivs(downlink.carry(from_psap, from_ivs))
            if self._arrival and self._payload and not self._awaits_the_bytes(sample):
                break
        if not self._arrival:
            return ForeignCall(None, self._payload, restarts=self._restarts)
        at_s, arrived = self._arrival
        verified = arrived is not None and self._payload is not None
        wrong = verified and arrived != self._payload
        return ForeignCall(None if wrong else at_s, self._payload, wrong, verified, self._restarts)

    def _awaits_the_bytes(self, sample: int) -> bool:
        """A PSAP may acknowledge first, and hand the MSD over a moment later."""
        assert self._arrival
        at_s, arrived = self._arrival
        return arrived is None and sample / SAMPLE_RATE_HZ < at_s + BYTES_AFTER_ACK_S

    def _step_ivs(self, heard: Pcm) -> Pcm:
        if self._vehicle:
            sent = self._exchange(self._vehicle, heard)
            self._payload = self._payload or _payload_in(self._sent.process(sent))
            return sent
        sent, events = self._ivs.process(heard)
        self._restarts += sum(isinstance(event, SyncSent) and event.restart for event in events)
        return sent

    def _step_psap(self, heard: Pcm, sample: int) -> Pcm:
        now_s = (sample + FRAME_SAMPLES) / SAMPLE_RATE_HZ
        if self._centre:
            sent = self._exchange(self._centre, heard)
            told = self._centre.msd()
            arrived = None if told is None else told.ljust(MSD_BYTES, b"\0")
            if not (self._arrival or arrived) and any(map(_acknowledges, self._answered.process(sent))):
                self._arrival = round(now_s - MESSAGE_SAMPLES / SAMPLE_RATE_HZ, 3), None  # when that ACK began
        else:
            sent, events = self._psap.process(heard)
            arrived = _payload_in(events)
        if arrived and not self._arrival:
            self._arrival = now_s, arrived
        elif arrived and self._arrival and self._arrival[1] is None:
            self._arrival = self._arrival[0], arrived
        return sent

    def _exchange(self, end: ForeignEnd, heard: Pcm) -> Pcm:
        sent = end.exchange(heard)
        if sent is None and not self._arrival:
            raise UnitFault("it hung up before the MSD had arrived")
        return SILENCE if sent is None else sent


def _payload_in(events: list[Event]) -> bytes | None:
    return next((event.payload for event in events if isinstance(event, MsdReceived)), None)


def _acknowledges(event: Event) -> bool:
    if isinstance(event, MessageHeard):
        return event.reliable and event.message is Message.ACK
    return isinstance(event, HigherLayerAckHeard) and event.reliable
