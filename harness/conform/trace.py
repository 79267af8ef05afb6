"""All that came over the line in one call. Seconds count from connection, or from the start of a recording."""

import contextlib
import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from harness.conform.bearers.interface import Packet
from harness.conform.monitor import ACK, HIGHER_ACK, MESSAGE_S, SEND, Monitor, Said, Sending
from modem.arrays import Pcm
from modem.audio.cards.card import FRAME_S
from modem.errors import MsdError
from modem.link.messages import CLEAR_DOWN_ACK
from modem.msd.codec import decode_msd
from modem.msd.model import Msd
from modem.phy.waveforms import MESSAGE_SAMPLES
from modem.telephone.sip.ecall import ng
from modem.telephone.sip.media.sdp import Media, parse_sdp, sdp_in
from modem.telephone.sip.message.message import Entity, Message
from modem.telephone.sip.message.multipart import parts_of
from modem.telephone.sip.message.syntax import SipError

# Fades rarely take more than this many messages in a row.
LONGEST_HOLE_MESSAGES = 4
_NOT_SPEECH = ("telephone-event", "cn")


@dataclass(frozen=True)
class Signal:
    """A SIP message."""

    at_s: float
    from_vehicle: bool
    message: Message

    @cached_property
    def parts(self) -> list[Entity]:
        try:
            return parts_of(self.message)
        except SipError:
            return []

    @cached_property
    def contents(self) -> ng.Contents:
        return ng.contents_of(self.message, self.parts)

    @cached_property
    def audio(self) -> Media | None:
        """As its SDP describes it."""
        with contextlib.suppress(SipError):
            return next((each for each in parse_sdp(sdp_in(self.parts)).media if each.kind == "audio"), None)
        return None

    @property
    def codecs(self) -> list[str]:
        """In lower case, each once."""
        formats = self.audio.formats if self.audio else []
        return list(dict.fromkeys(each.name for each in formats if each.name not in _NOT_SPEECH))

    @property
    def text(self) -> str:
        return bytes(self.message).decode(errors="backslashreplace")

    def answers(self, request: "Signal") -> bool:
        if not self.message.status or self.from_vehicle == request.from_vehicle:
            return False
        return self.message.get("cseq").split() == request.message.get("cseq").split()


@dataclass(eq=False)
class Trace:
    """One call, as the judges see it."""

    title: str
    uplink: Monitor
    downlink: Monitor
    """The same monitor if a recording has both on one channel."""
    script: str = ""
    """Empty for a recording."""
    attempt: int = 1
    run: int = 1
    channels: list[Monitor] = field(default_factory=list)
    """All that a recording has, with a modem on them or not."""
    signals: list[Signal] = field(default_factory=list)
    registration: list[Signal] = field(default_factory=list)
    """The unit's latest that began before this call."""
    packets: list[Packet] = field(default_factory=list)
    connected: bool = True
    failure: str | None = None
    """The unit hung, died, wrote rubbish, or could not be reached."""
    our_limit: str | None = None
    """The call came to nothing, because the unit needs what the tester cannot do."""
    ending: str = ""
    """Why a call of ours was not answered."""
    hung_up_s: float | None = None
    """When the unit did, if it did."""
    ended_at: float = 0.0
    """By the tester's clock."""
    unrecorded_s: float = 0.0
    """For how long the call went on after its sound was no longer kept."""
    caller: str = ""
    """What to dial for a call-back."""
    triggered: tuple[float, float] | None = None
    """The earliest and the latest moment of the trigger, in seconds since 1970."""
    after_trigger_s: float | None = None
    """When the call came. None if a person did the triggering."""
    waited_s: float = 0.0
    """For the answer to a call of ours."""
    watched_s: float = 0.0
    """For a redial, after this call."""
    redial: "Trace | None" = None
    redial_s: float | None = None
    earlier: "Trace | None" = None
    """The call that this one is the call-back for."""
    bad_crc: bool = False
    """The tester's transmissions have one."""
    is_redial: bool = False
    leads_to_our_call: bool = False
    """The script's point is the call-back that follows."""
    line_is_perfect: bool = False
    packets_lost: int = 0
    late_frames: int = 0
    """Of its own messages, which the tester was too busy to send."""
    at_the_unit: tuple[list[Pcm], list[Pcm]] | None = None
    """The uplink's and the downlink's frames at the far end of a simulated line."""

    @cached_property
    def monitors_at_the_unit(self) -> tuple[Monitor, Monitor]:
        assert self.at_the_unit
        tables = self.uplink.tables
        monitors = Monitor(tables, decodes=self.uplink.decodes), Monitor(tables, uplink=False)
        for monitor, frames in zip(monitors, self.at_the_unit, strict=True):
            for frame in frames:
                monitor.push(frame)
            monitor.finish()
        return monitors

    @property
    def length_s(self) -> float:
        return self.uplink.now_s + self.unrecorded_s

    def shows(self, until_s: float) -> bool:
        """Whether what has not happened by then was the unit's own doing, and not the end of our listening."""
        return self.length_s >= until_s or self.hung_up_s is not None

    @property
    def sendings(self) -> list[Sending]:
        return self.uplink.sendings

    @property
    def payloads(self) -> list[tuple[float, bytes]]:
        """Each that came from the vehicle, by either way, with its time."""
        found = [(sending.at_s, sending.msd.payload) for sending in self.sendings if sending.msd]
        for signal in self.signals:
            if signal.from_vehicle:
                found += [(signal.at_s, part.payload) for part in signal.contents.msds]
        return sorted(found)

    @property
    def msds(self) -> list[Msd]:
        decoded = (readable_msd(payload) for _, payload in self.payloads)
        return [msd for msd in decoded if msd]

    @property
    def latest_msd_as_read(self) -> Msd | None:
        return readable_msd(self.payloads[-1][1]) if self.payloads else None

    @property
    def cleared_down_s(self) -> float | None:
        return next((said.at_s for said in self.downlink.said(HIGHER_ACK) if said.value & CLEAR_DOWN_ACK), None)

    def requests(self, method: str, from_vehicle: bool) -> list[Signal]:
        return [each for each in self.signals if each.message.method == method and each.from_vehicle == from_vehicle]

    def response_to(self, request: Signal) -> Signal | None:
        """The final one."""
        return next((each for each in self.signals if each.message.status >= 200 and each.answers(request)), None)

    @property
    def invite(self) -> Signal | None:
        return next((each for each in self.signals if each.message.method == "INVITE"), None)

    @property
    def final(self) -> Signal | None:
        """The last response to the call's INVITE, which a challenge may have had sent twice."""
        invites = [each for each in self.signals if each.message.method == "INVITE" and not each.message.to_tag]
        return self.response_to(invites[-1]) if invites else None

    @property
    def ng_msd(self) -> ng.MsdPart | None:
        invite = self.invite
        if invite and invite.from_vehicle and invite.contents.msds:
            return invite.contents.msds[0]
        return None

    @property
    def ng_msd_as_read(self) -> Msd | None:
        return readable_msd(self.ng_msd.payload) if self.ng_msd else None

    @property
    def ng_acknowledged(self) -> bool:
        return bool(self.ng_msd and self.final and self.final.contents.verdict_on(self.ng_msd.ref))

    def units_media(self) -> list[Packet]:
        return [packet for packet in self.packets if not (packet.is_sip or packet.is_ours)]

    def first_ack(self, after_s: float = -1.0) -> Said | None:
        return next(iter(self.downlink.said(ACK, HIGHER_ACK, after_s=after_s)), None)

    def last_signal_s(self, before_s: float = math.inf) -> float:
        """The end of the vehicle's last modem signal among those that began before this."""
        ends = [said.at_s + MESSAGE_S for said in self.uplink.said(SEND, before_s=before_s)]
        ends += [sending.end_s for sending in self.sendings if sending.at_s < before_s]
        return max(ends, default=0.0)

    def modem_frames(self, monitor: Monitor) -> np.ndarray:
        """For each frame, whether a modem's signal may be in it."""
        busy = np.zeros(len(monitor.frames), bool)
        spans = [(run[0].at_s, run[-1].at_s + MESSAGE_S) for run in runs(monitor.messages)]
        spans += [(sending.at_s, sending.end_s + sending.block_s) for sending in monitor.sendings]
        for start_s, end_s in spans:
            busy[max(0, int(start_s / FRAME_S)) : math.ceil(end_s / FRAME_S)] = True
        return busy

    @property
    def has_holes(self) -> bool:
        """Messages or fragments are missing from the middle of a run, so others may be missing from its ends."""
        for run in (*runs(self.uplink.messages), *runs(self.downlink.messages)):
            if slots(run) > len(run):
                return True
        for sending in self.sendings:
            blocks = sending.fragments
            if blocks and max(blocks) - min(blocks) >= len(blocks):
                return True
        return False


def readable_msd(payload: bytes) -> Msd | None:
    try:
        return decode_msd(payload)
    except MsdError:
        return None


def runs(messages: list[Said], by_kind: bool = False) -> list[list[Said]]:
    """Messages that follow each other closely."""
    grouped: list[list[Said]] = []
    for said in messages:
        if grouped and _continues(grouped[-1][-1], said, by_kind):
            grouped[-1].append(said)
        else:
            grouped.append([said])
    return grouped


def _continues(last: Said, said: Said, by_kind: bool) -> bool:
    if by_kind and (last.kind, last.value) != (said.kind, said.value):
        return False
    return said.at_s - last.at_s < (LONGEST_HOLE_MESSAGES + 1.5) * MESSAGE_S


def slots(run: list[Said]) -> int:
    """How many messages were sent, counting those between that were not heard."""
    return max(len(run), round((run[-1].sample - run[0].sample) / MESSAGE_SAMPLES) + 1)
