"""A far end that writes and reads SIP as plain text, without our parser, and a PSAP for it on a virtual clock."""

import random
import re
import struct

import numpy as np

from harness.rig.memory import MemoryCard
from harness.rig.memory_transport import MemoryInternet, MemoryTransport, MemoryUdp
from modem.audio import g711
from modem.audio.voice import Switchboard, VoiceConfig
from modem.telephone.sip.agent import Agent
from psap.config import CallsConfig, PsapConfig, TrunkConfig
from psap.service import Devices, PsapService
from psap.store.database import Filter, Store
from tests.support import EXAMPLE, LAB

HOST = "127.0.0.1"
OURS, THEIRS, THEIR_AUDIO = (HOST, 5060), (HOST, 5061), (HOST, 6000)
MSD_TYPE = "application/EmergencyCallData.eCall.MSD"
INFO_PACKAGE = "Info-Package: EmergencyCallData.eCall.MSD"
RECV_INFO = "Recv-Info: EmergencyCallData.eCall.MSD"
SHORT = EXAMPLE[:38]


def sdp(formats="8", *attributes, place=THEIR_AUDIO):
    lines = ["v=0", "o=- 1 1 IN IP4 x", "s=-", f"c=IN IP4 {place[0]}", "t=0 0", f"m=audio {place[1]} RTP/AVP {formats}"]
    return part("application/sdp", "".join(f"{line}\r\n" for line in [*lines, *attributes]).encode())


def part(kind, body, *headers):
    return "".join(f"{line}\r\n" for line in (f"Content-Type: {kind}", *headers, "")).encode() + body


def msd(payload=SHORT, ref="m1@car"):
    return part(MSD_TYPE, payload, f"Content-ID: <{ref}>")


def control(element):
    text = f"<EmergencyCallData.Control xmlns='urn:x'>{element}</EmergencyCallData.Control>"
    return part("application/EmergencyCallData.Control+xml", text.encode(), "Content-ID: <c1@far>")


def mixed(*parts):
    return part("multipart/mixed;boundary=b", b"".join(b"--b\r\n%b\r\n" % each for each in parts) + b"--b--\r\n")


def with_content(lines, content):
    length = len(content.partition(b"\r\n\r\n")[2])
    return "".join(f"{line}\r\n" for line in (*lines, f"Content-Length: {length}")).encode() + (content or b"\r\n")


def header(message, name):
    found = re.search(rf"(?im)^{name}: *(.*?)\r$".encode(), message)
    return found and found[1].decode("latin-1")


def rtp(sequence, timestamp, payload, kind=8, ssrc=1, flags=0x80):
    return struct.pack("!BBHII", flags, kind, sequence % 2**16, timestamp % 2**32, ssrc) + payload


def alaw(samples):
    return g711.codes("alaw")[np.asarray(samples, np.int16).view(np.uint16)].tobytes()


class FarEnd:
    def __init__(self, internet, step, place=THEIRS):
        self.internet, self.step, self.place = internet, step, place
        self.socket, self.audio = MemoryUdp(internet, place), MemoryUdp(internet, (place[0], THEIR_AUDIO[1]))
        self.call_id, self.sequence, self.our_tag, self.our_audio, self.to = "call", 0, "", None, OURS
        self.sender = "<sip:+447700900123@car.invalid>;tag=far"

    def run(self, seconds=0.1):
        """What came meanwhile."""
        for _ in range(round(seconds * 50)):
            self.step()
        messages = [data for data, _ in self.socket.read(9999)]
        for message in messages:
            if port := re.search(rb"m=audio ([1-9]\d*)", message):
                self.our_audio = HOST, int(port[1])
        return messages

    def statuses(self, seconds=0.1):
        return [message.split()[1 if message.startswith(b"SIP") else 0].decode() for message in self.run(seconds)]

    def request(self, method, content=b"", *headers, uri="urn:service:test.sos.ecall", again=False):
        self.sequence += not again and method not in ("ACK", "CANCEL")
        lines = [
            f"{method} {uri} SIP/2.0",
            f"Via: SIP/2.0/UDP {self.place[0]}:{self.place[1]};branch=z9hG4bK{self.call_id}{self.sequence};rport",
            *(f"From: {self.sender}", f"To: <{uri}>{self.our_tag}", f"Call-ID: {self.call_id}"),
            *(f"CSeq: {self.sequence} {method}", *headers),
            *[f"Contact: <sip:car@{self.place[0]}:{self.place[1]}>"] * ("Contact" not in str(headers)),
        ]
        return with_content(lines, content)

    def send(self, *arguments, **options):
        self.socket.send(self.request(*arguments, **options), self.to)

    def ask(self, *arguments, **options):
        """The final response."""
        self.send(*arguments, **options)
        return [message for message in self.run() if message.startswith(b"SIP/2.0 ")][-1]

    def call(self, content=None, *headers, answer=b""):
        response = self.ask("INVITE", sdp() if content is None else content, *headers)
        self.our_tag = re.search(r";tag=\w+|$", header(response, "To"))[0]
        self.send("ACK", answer)
        return response

    def another(self, call_id):
        self.call_id, self.sequence, self.our_tag = call_id, 0, ""
        return self

    def respond(self, request, status, content=b"", *headers, tag="far"):
        to = header(request, "To")
        echoed = [f"{name}: {header(request, name)}" for name in ("Via", "From", "Call-ID", "CSeq")]
        lines = [f"SIP/2.0 {status} Whatever", *echoed, f"To: {to}{f';tag={tag}' * ('tag=' not in to)}", *headers]
        lines += [f"Contact: <sip:far@{self.place[0]}:{self.place[1]}>"] * ("Contact" not in str(headers))
        self.socket.send(with_content(lines, content), self.to)

    def play(self, audio, start=0, socket=None):
        for number, frame in enumerate(np.pad(audio, (0, -len(audio) % 160)).reshape(-1, 160), start):
            (socket or self.audio).send(rtp(number, 160 * number, alaw(frame)), self.our_audio)
            self.step()


class Centre:
    """A PSAP with SIP alone, and a headset."""

    def __init__(self, folder, calls=None, **sip):
        self.now, self.log, self.writes = 1000.0, [], True
        self.card, internet = MemoryCard(1), MemoryInternet()
        self.microphone = np.zeros((160, 1), np.float32)
        config = PsapConfig(folder, calls=calls or CallsConfig(), sip=TrunkConfig(**sip))
        agent = Agent(config.sip, MemoryTransport(internet, OURS), rng=random.Random(1))
        devices = Devices(Switchboard(self.card, VoiceConfig()), wall_clock=lambda: 1.78e9 + self.now, sip=agent)
        self.service = PsapService(config, LAB, devices, self.log.append)
        self.far = FarEnd(internet, self.step)

    def step(self):
        self.now += 0.02
        self.card.incoming.append(self.microphone)
        self.service.step(self.now)
        if self.writes:
            self.service.clerk.flush()

    def said(self, name):
        return [report.text for report in self.log if report.name == name]

    def calls(self):
        return list(Store(self.service.config.data).every_call(Filter()))[::-1]

    def payloads(self):
        return [stored.payload for call in self.calls() for stored in call.msds]

    def order(self, name, number=-1):
        future = self.service.order(name, self.calls()[number])
        self.step()
        future.result()
