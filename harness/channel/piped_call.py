"""A simulated call with a program at either end or both, on the very lines that our own two ends would get."""

import contextlib
import re
from dataclasses import dataclass

import numpy as np

from harness.channel.call import CallSettings, lines_for, random_payload
from harness.channel.pipe import Program, UnitFault
from modem.arrays import Pcm
from modem.fec.code import padded
from modem.fec.tables import CodeTables
from modem.link.events import Event, HigherLayerAckHeard, MessageHeard, MsdReceived, SyncSent
from modem.link.receiver import Receiver
from modem.link.stream import SILENCE
from modem.phy.waveforms import FRAME_SAMPLES, MESSAGE_SAMPLES, SAMPLE_RATE_HZ, Message

_TOLD_MSD = re.compile(rb"(?m)^MSD ((?:[0-9A-Fa-f]{2}){1,140})\r?\n")


@dataclass(frozen=True)
class PipedCall:
    connect_to_msd_s: float | None
    wrong: bool = False
    verified: bool = True
    """The bytes that were sent and those that arrived are both known."""
    restarts: int = 0
    fault: str | None = None
    connect_to_voice_s: None = None
    """A program does not tell when it opens its microphone."""


def piped_call(
    tables: CodeTables,
    payload_kind: str,
    settings: CallSettings,
    commands: tuple[list[str] | None, list[str] | None],
    seed: int,
    number: int,
) -> PipedCall:
    """`commands` are the IVS's and the PSAP's."""
    rng = np.random.default_rng([seed, number])
    payload = random_payload(payload_kind, rng)
    with contextlib.ExitStack() as stack:
        told = {"ECALL_PULL": str(int(settings.pull))}
        vehicle, centre = (
            stack.enter_context(contextlib.closing(Program(command, None, told | more))) if command else None
            for command, more in zip(commands, ({"ECALL_MSD": payload.hex()}, {}), strict=True)
        )
        try:
            return _Race(tables, payload, settings, vehicle, centre).run(rng)
        except UnitFault as fault:
            return PipedCall(None, fault=str(fault))


class _Race:
    def __init__(
        self,
        tables: CodeTables,
        payload: bytes,
        settings: CallSettings,
        vehicle: Program | None,
        centre: Program | None,
    ) -> None:
        self._settings, self._vehicle, self._centre = settings, vehicle, centre
        self._ivs, self._psap = settings.modems(tables, payload)
        # Each listens to a program's output before the line does.
        self._sent, self._answered = Receiver(tables), Receiver(tables)
        self._payload = None if vehicle else padded(payload)
        self._arrival: tuple[float, bytes | None] | None = None
        self._restarts = 0

    def run(self, rng: np.random.Generator) -> PipedCall:
        uplink, downlink = lines_for(self._settings, rng)
        from_ivs = from_psap = SILENCE
        for sample in range(0, int(self._settings.limit_s * SAMPLE_RATE_HZ), FRAME_SAMPLES):
            if sample == self._settings.request_sample and not self._psap.busy:
                self._psap.request()
            # A program must hear before it speaks, so the end that is ours goes first and no frame is added.
            if self._vehicle:
                from_psap = from_psap if self._centre else self._psap.upcoming()
                from_ivs = self._step_ivs(downlink.carry(from_psap, from_ivs))
                from_psap = self._step_psap(uplink.carry(from_ivs, from_psap), sample)
            else:
                from_ivs = self._ivs.upcoming()
                from_psap = self._step_psap(uplink.carry(from_ivs, from_psap), sample)
                self._step_ivs(downlink.carry(from_psap, from_ivs))
            if self._arrival and self._payload:
                break
        if not self._arrival:
            return PipedCall(None, restarts=self._restarts)
        at_s, arrived = self._arrival
        wrong = bool(arrived and self._payload and arrived != self._payload)
        return PipedCall(None if wrong else at_s, wrong, bool(arrived and self._payload), self._restarts)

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
            told = _TOLD_MSD.search(self._centre.errors)
            arrived = padded(bytes.fromhex(told[1].decode())) if told else None
            if not (self._arrival or arrived) and any(map(_acknowledges, self._answered.process(sent))):
                self._arrival = round(now_s - MESSAGE_SAMPLES / SAMPLE_RATE_HZ, 3), None  # when that ACK began
        else:
            sent, events = self._psap.process(heard)
            arrived = _payload_in(events)
        if arrived and not self._arrival:
            self._arrival = now_s, arrived
        return sent

    def _exchange(self, program: Program, heard: Pcm) -> Pcm:
        sent = program.exchange(heard)
        if sent is None and not self._arrival:
            raise UnitFault("it hung up before the MSD had arrived")
        return SILENCE if sent is None else sent


def _payload_in(events: list[Event]) -> bytes | None:
    return next((event.payload for event in events if isinstance(event, MsdReceived)), None)


def _acknowledges(event: Event) -> bool:
    is_ack = isinstance(event, HigherLayerAckHeard) or (
        isinstance(event, MessageHeard) and event.message is Message.ACK
    )
    return is_ack and event.reliable  # type: ignore[attr-defined]
