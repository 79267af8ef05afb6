"""All that came over the line in one call. Seconds count from connection, or from the start of a recording."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from harness.conform.ear import ACK, HIGHER_ACK, MESSAGE_S, SEND, Ear, Said, Sending
from modem.arrays import Pcm
from modem.audio.card import FRAME_S
from modem.errors import MsdError
from modem.link.psap_modem import CLEAR_DOWN_ACK
from modem.msd.codec import decode_msd
from modem.msd.model import Msd
from modem.phy.waveforms import MESSAGE_SAMPLES
from modem.telephone.sip.ecall import ng
from modem.telephone.sip.message.message import Entity, Message
from modem.telephone.sip.message.multipart import parts_of
from modem.telephone.sip.message.syntax import SipError

# Fades rarely take more than this many messages in a row.
LONGEST_HOLE_MESSAGES = 4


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

    def answers(self, request: "Signal") -> bool:
        same = self.message.cseq == request.message.cseq and self.from_vehicle != request.from_vehicle
        return same and bool(self.message.status)


@dataclass(eq=False)
class Trace:
    title: str
    uplink: Ear
    downlink: Ear
    """The same ear if a recording has both on one channel."""
    script: str = ""
    """Empty for a recording."""
    attempt: int = 1
    run: int = 1
    signals: list[Signal] = field(default_factory=list)
    connected: bool = True
    failure: str | None = None
    """The unit hung, died, wrote rubbish, or could not be reached."""
    our_limit: str | None = None
    """The call came to nothing, because the unit needs what the tester cannot do."""
    ending: str = ""
    """Why a call of ours was not answered."""
    hung_up_s: float | None = None
    """When the unit did, if it did."""
    triggered: tuple[float, float] | None = None
    """The earliest and the latest moment of the trigger, in seconds since 1970."""
    waited_s: float = 0.0
    """For the answer to a call of ours."""
    watched_s: float = 0.0
    """For a redial, after this call."""
    redial: "Trace | None" = None
    redial_s: float | None = None
    bad_crc: bool = False
    """The tester's transmissions have one."""
    is_redial: bool = False
    leads_to_our_call: bool = False
    """The script's point is the call-back that follows."""
    line_is_perfect: bool = False
    packets_lost: int = 0
    at_the_unit: tuple[list[Pcm], list[Pcm]] | None = None
    """The uplink's and the downlink's frames at the far end of a simulated line."""

    @cached_property
    def ears_at_the_unit(self) -> tuple[Ear, Ear]:
        assert self.at_the_unit
        tables = self.uplink.tables
        ears = Ear(tables, decodes=self.uplink.decodes), Ear(tables, uplink=False)
        for ear, frames in zip(ears, self.at_the_unit, strict=True):
            for frame in frames:
                ear.push(frame)
            ear.finish()
        return ears

    @property
    def length_s(self) -> float:
        return self.uplink.now_s

    def shows(self, until_s: float) -> bool:
        """Whether what has not happened by then was the unit's own doing, and not the end of our listening."""
        return self.length_s >= until_s or self.hung_up_s is not None

    @cached_property
    def sendings(self) -> list[Sending]:
        return self.uplink.sendings

    @cached_property
    def payloads(self) -> list[tuple[float, bytes]]:
        """Each that came from the vehicle, by either way."""
        beside = [
            (each.at_s, part.payload) for each in self.signals if each.from_vehicle for part in each.contents.msds
        ]
        return sorted([*beside, *((sending.at_s, sending.msd.payload) for sending in self.sendings if sending.msd)])

    @cached_property
    def msds(self) -> list[Msd]:
        return [msd for _, payload in self.payloads if (msd := readable_msd(payload))]

    @cached_property
    def cleared_down_s(self) -> float | None:
        return next((said.at_s for said in self.downlink.said(HIGHER_ACK) if said.value & CLEAR_DOWN_ACK), None)

    @cached_property
    def invite(self) -> Signal | None:
        return next((each for each in self.signals if each.message.method == "INVITE"), None)

    @cached_property
    def final(self) -> Signal | None:
        """The last response to the call's INVITE, which a challenge may have had sent twice."""
        invites = [each for each in self.signals if each.message.method == "INVITE" and not each.message.to_tag]
        finals = (each for each in self.signals if each.message.status >= 200 and each.answers(invites[-1]))
        return next(finals, None) if invites else None

    @cached_property
    def ng_msd(self) -> ng.MsdPart | None:
        return next(iter(self.invite.contents.msds), None) if self.invite and self.invite.from_vehicle else None

    @property
    def ng_acknowledged(self) -> bool:
        return bool(self.ng_msd and self.final and self.final.contents.verdict_on(self.ng_msd.ref))

    def first_ack(self, after_s: float = -1.0) -> Said | None:
        return next(iter(self.downlink.said(ACK, HIGHER_ACK, after_s=after_s)), None)

    def last_signal_s(self, before_s: float = math.inf) -> float:
        """The end of the vehicle's last modem signal among those that began before this."""
        sends = (said.at_s + MESSAGE_S for said in self.uplink.said(SEND, before_s=before_s))
        return max([*sends, *(sending.end_s for sending in self.sendings if sending.at_s < before_s)], default=0.0)

    def modem_frames(self, ear: Ear) -> np.ndarray:
        """For each frame, whether a modem's signal may be in it."""
        busy = np.zeros(len(ear.frames), bool)
        spans = [(run[0].at_s, run[-1].at_s + MESSAGE_S) for run in runs(ear.messages)]
        spans += [(sending.at_s, sending.end_s + sending.block_s) for sending in ear.sendings]
        for start_s, end_s in spans:
            busy[max(0, int(start_s / FRAME_S)) : math.ceil(end_s / FRAME_S)] = True
        return busy

    @cached_property
    def has_holes(self) -> bool:
        """Messages or fragments are missing from the middle of a run, so others may be missing from its ends."""
        gaps = (slots(run) > len(run) for ear in (self.uplink, self.downlink) for run in runs(ear.messages))
        blocks = (sending.fragments for sending in self.sendings if sending.fragments)
        return any(gaps) or any(max(each) - min(each) >= len(each) for each in blocks)


def readable_msd(payload: bytes) -> Msd | None:
    try:
        return decode_msd(payload)
    except MsdError:
        return None


def runs(messages: list[Said], by_kind: bool = False) -> list[list[Said]]:
    """Messages that follow each other closely."""
    grouped: list[list[Said]] = []
    for said in messages:
        last = grouped[-1][-1] if grouped else None
        near = last and said.at_s - last.at_s < (LONGEST_HOLE_MESSAGES + 1.5) * MESSAGE_S
        if last and near and (not by_kind or (last.kind, last.value) == (said.kind, said.value)):
            grouped[-1].append(said)
        else:
            grouped.append([said])
    return grouped


def slots(run: list[Said]) -> int:
    """How many messages were sent, counting those between that were not heard."""
    return max(len(run), round((run[-1].sample - run[0].sample) / MESSAGE_SAMPLES) + 1)
