"""A far end that writes and reads SIP as plain text, without our parser."""

import re
import struct

import numpy as np

from harness.rig.memory_transport import MemoryTcp, MemoryUdp
from modem.audio.codecs import g711
from modem.telephone.sip.transport.interface import Received
from tests.support import EXAMPLE

HOST = "127.0.0.1"
OURS = (HOST, 5060)
THEIRS = (HOST, 5061)
THEIR_AUDIO = (HOST, 6000)
MSD_TYPE = "application/EmergencyCallData.eCall.MSD"
INFO_PACKAGE = "Info-Package: EmergencyCallData.eCall.MSD"
RECV_INFO = "Recv-Info: EmergencyCallData.eCall.MSD"
SHORT = EXAMPLE[:38]


def sdp(formats="8", *attributes, address=THEIR_AUDIO, protocol="RTP/AVP"):
    host, port = address
    lines = ["v=0", "o=- 1 1 IN IP4 x", "s=-", f"c=IN IP4 {host}", "t=0 0", f"m=audio {port} {protocol} {formats}"]
    return part("application/sdp", "".join(f"{line}\r\n" for line in [*lines, *attributes]).encode())


def part(kind, body, *headers):
    return "".join(f"{line}\r\n" for line in (f"Content-Type: {kind}", *headers, "")).encode() + body


def msd(payload=SHORT, ref="m1@car"):
    return part(MSD_TYPE, payload, f"Content-ID: <{ref}>")


def control(element):
    text = f"<EmergencyCallData.Control xmlns='urn:x'>{element}</EmergencyCallData.Control>"
    return part("application/EmergencyCallData.Control+xml", text.encode(), "Content-ID: <c1@far>")


def ack(invite, received="true"):
    """Of the MSD in an INVITE of ours."""
    return control(f'<ack ref="{header(invite, "Content-ID")[1:-1]}" received="{received}"/>')


def mixed(*parts):
    return part("multipart/mixed;boundary=b", b"".join(b"--b\r\n%b\r\n" % each for each in parts) + b"--b--\r\n")


def qos(local, remote="none", strength="optional"):
    """A handset's preconditions."""
    current = [f"a=curr:qos local {local}", f"a=curr:qos remote {remote}"]
    return [*current, "a=des:qos mandatory local sendrecv", f"a=des:qos {strength} remote sendrecv"]


NG = mixed(sdp(), msd())
ACKED = b'<ack received="true" ref="m1@car"/>'


def with_content(lines, content):
    length = len(content.partition(b"\r\n\r\n")[2])
    return "".join(f"{line}\r\n" for line in (*lines, f"Content-Length: {length}")).encode() + (content or b"\r\n")


def header(message, name):
    found = re.search(rf"(?im)^{name}: *(.*?)\r$".encode(), message)
    return found and found[1].decode("latin-1")


def kind(message):
    """Its status, or its method."""
    return message.split()[1 if message.startswith(b"SIP/") else 0].decode()


def tag_in(message, name="To"):
    return re.search(r";tag=\w+|$", header(message, name))[0]


def rtp(sequence, timestamp, payload, kind=8, ssrc=1, flags=0x80):
    return struct.pack("!BBHII", flags, kind, sequence % 2**16, timestamp % 2**32, ssrc) + payload


def alaw(samples):
    return g711.codes("alaw")[np.asarray(samples, np.int16).view(np.uint16)].tobytes()


def frames_of(audio):
    return np.pad(audio, (0, -len(audio) % 160)).reshape(-1, 160)


class FarEnd:
    """`step` lets 20 ms pass for our end."""

    def __init__(self, internet, step, address=THEIRS, tcp=False, audio_port=THEIR_AUDIO[1]):
        self.internet = internet
        self.step = step
        self.address = address
        self.socket = MemoryTcp(internet, address) if tcp else MemoryUdp(internet, address)
        self.audio = MemoryUdp(internet, (address[0], audio_port))
        self.via = f"SIP/2.0/{'TCP' if tcp else 'UDP'} {address[0]}:{address[1]};rport"
        self.sender = "<sip:+447700900123@car.invalid>;tag=far"
        self.call_id = "call"
        self.sequence = 0
        self.invite_sequence = 0
        self.our_tag = ""
        self.our_audio = None
        self.to = OURS

    def run(self, seconds=0.1):
        """What came meanwhile."""
        for _ in range(round(seconds * 50)):
            self.step()
        if isinstance(self.socket, MemoryTcp):
            messages = [each.data for each in self.socket.waiting if isinstance(each, Received)]
        else:
            messages = [data for data, _, _ in self.socket.waiting]
        self.socket.waiting.clear()
        for message in messages:
            if port := re.search(rb"m=audio ([1-9]\d*)", message):
                self.our_audio = HOST, int(port[1])
        return messages

    def statuses(self, seconds=0.1):
        return [kind(message) for message in self.run(seconds)]

    def request(self, method, content=b"", *headers, uri="urn:service:test.sos.ecall", again=False, branch=None):
        if method in ("ACK", "CANCEL"):
            sequence = self.invite_sequence
        else:
            if not again:
                self.sequence += 1
            sequence = self.sequence
        if method == "INVITE":
            self.invite_sequence = sequence
        lines = [
            f"{method} {uri} SIP/2.0",
            f"Via: {self.via};branch=z9hG4bK{branch or f'{self.call_id}{sequence}'}",
            f"From: {self.sender}",
            f"To: <{uri}>{self.our_tag}",
            f"Call-ID: {self.call_id}",
            f"CSeq: {sequence} {method}",
            *headers,
        ]
        if not any(each.startswith("Contact") for each in headers):
            lines.append(f"Contact: <sip:car@{self.address[0]}:{self.address[1]}>")
        return with_content(lines, content)

    def send(self, *arguments, **options):
        self.socket.send(self.request(*arguments, **options), self.to)

    def ask(self, *arguments, **options):
        """The last response."""
        self.send(*arguments, **options)
        return [message for message in self.run() if message.startswith(b"SIP/2.0 ")][-1]

    def call(self, content=None, *headers, answer=b""):
        response = self.ask("INVITE", sdp() if content is None else content, *headers)
        self.our_tag = tag_in(response)
        self.send("ACK", answer)
        return response

    def prack(self, provisional, content=b""):
        self.our_tag = tag_in(provisional)
        self.send("PRACK", content, f"RAck: {header(provisional, 'RSeq')} {header(provisional, 'CSeq')}")

    def another(self, call_id):
        self.call_id = call_id
        self.sequence = 0
        self.our_tag = ""
        return self

    def respond(self, request, status, content=b"", *headers, tag="far"):
        to = header(request, "To")
        if "tag=" not in to:
            to += f";tag={tag}"
        echoed = [f"{name}: {header(request, name)}" for name in ("Via", "From", "Call-ID", "CSeq")]
        lines = [f"SIP/2.0 {status} Whatever", *echoed, f"To: {to}", *headers]
        if not any(each.startswith("Contact") for each in headers):
            lines.append(f"Contact: <sip:far@{self.address[0]}:{self.address[1]}>")
        self.socket.send(with_content(lines, content), self.to)

    def play(self, audio, start=0, socket=None, ssrc=1):
        for number, frame in enumerate(frames_of(audio), start):
            (socket or self.audio).send(rtp(number, 160 * number, alaw(frame), ssrc=ssrc), self.our_audio)
            self.step()

    def heard(self):
        """Our RTP packets since the last time."""
        return [data for data, _, _ in self.audio.read(9999)]
