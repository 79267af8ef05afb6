"""An NG-eCall IVS and PSAP that share no code with the tester: the standard library only, and SIP as plain text.

Each has one `fault` at a time, by name. As a program it runs on real sockets:

    python foreign_ng.py ivs TESTER_PORT [FAULT]     one eCall, as a trigger command
    python foreign_ng.py psap OWN_PORT [FAULT]
"""

import hashlib
import itertools
import re
import socket
import struct
import sys
import time

HOST = "127.0.0.1"
PASSWORD = "secret"
LATITUDE = 52.22123
LONGITUDE = 5.2387
PACKAGE = "EmergencyCallData.eCall.MSD"
MSD_TYPE = f"application/{PACKAGE}"
CONTROL = "EmergencyCallData.Control"
CONTROL_TYPE = f"application/{CONTROL}+xml"
INFO_HEADERS = [f"Info-Package: {PACKAGE}", "Content-Disposition: Info-Package"]
RECV_INFO = f"Recv-Info: {PACKAGE}"
# In A-law: a square wave of 500 Hz, and silence.
TONE = (b"\xb5" * 8 + b"\x35" * 8) * 10
SILENCE = b"\xd5" * 160
PIDF = (
    '<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10" '
    'xmlns:gml="http://www.opengis.net/gml" entity="pres:car@car.invalid"><tuple id="1"><status><gp:geopriv>'
    '<gp:location-info><gml:Point srsName="urn:ogc:def:crs:EPSG::4326"><gml:pos>{} {}</gml:pos></gml:Point>'
    "</gp:location-info><gp:usage-rules/></gp:geopriv></status></tuple></presence>"
)


def msd_bytes(identifier, timestamp, test_call=True, occupants=2, direction=45):
    """Version 3, of a petrol car that is driving east."""
    fields = [(0, 3), (1, 1), (identifier, 8), (0, 1), (test_call, 1), (1, 1), (0, 6)]
    fields += [("0123456789ABCDEFGHJKLMNPRSTUVWXYZ".index(letter), 6) for letter in "ECALLEXAMPLE02020"]
    fields += [(0, 1), (0b1000000, 7), (1, 1), (int(timestamp), 32)]
    fields += [(round(degrees * 3_600_000) + 2**31, 32) for degrees in (LATITUDE, LONGITUDE)]
    fields += [(direction, 8), (512, 10), (502, 10), (512, 10), (502, 10), (occupants, 8)]
    bits = "".join(f"{value:0{width}b}" for value, width in fields)
    size = (len(bits) + 7) // 8
    return bytes([3, size]) + int(bits.ljust(8 * size, "0"), 2).to_bytes(size)


def header(message, name):
    found = re.search(rf"(?im)^{name}: *([^\r]*)", message.partition("\r\n\r\n")[0])
    return found[1] if found else ""


def part(kind, name, body, disposition="by-reference"):
    return f"Content-Type: {kind}\r\nContent-ID: <{name}>\r\nContent-Disposition: {disposition}\r\n\r\n{body}"


def control(name, elements):
    xml = f'<{CONTROL} xmlns="urn:ietf:params:xml:ns:EmergencyCallData:control">{elements}</{CONTROL}>'
    return part(CONTROL_TYPE, name, xml)


def body(sdp="", parts=()):
    """Its type and its text."""
    if not parts:
        return "application/sdp", sdp
    pieces = [f"Content-Type: application/sdp\r\n\r\n{sdp}"] if sdp else []
    text = "".join(f"--edge\r\n{piece}\r\n" for piece in (*pieces, *parts))
    return "multipart/mixed;boundary=edge", f"{text}--edge--\r\n"


class Phone:
    """What both ends have. `open_port` gives a UDP port with `read` and `send`."""

    def __init__(self, open_port, port, wall_clock):
        self.fault = None
        self.now = 0.0
        self._wall_clock = wall_clock
        self._sip = open_port(port)
        self._rtp = open_port(0)
        self._rtcp = open_port(0)
        self._numbers = itertools.count(1)
        self._name = f"{self._sip.port}-{self._rtp.port}"
        self._timers = []
        self._peer = None
        self._dialog = None
        self._media_port = None
        self._media_began = 0.0
        self._packets = 0

    def step(self, now):
        self.now = now
        for data, sender, _ in self._sip.read(100):
            self._peer = sender
            self._take(data.decode("latin-1"))
        due = [timer for timer in self._timers if timer[0] <= now]
        self._timers = [timer for timer in self._timers if timer[0] > now]
        for _, action in due:
            action()
        self._rtp.read(100)
        self._rtcp.read(100)
        while self._media_port and self._packets < (now - self._media_began) * 50:
            self._send_media()

    def _take(self, message):
        raise NotImplementedError

    def _after(self, seconds, action):
        self._timers.append((self.now + seconds, action))

    def _sdp(self, formats="8", *more):
        lines = ["v=0", f"o=- 1 {next(self._numbers)} IN IP4 {HOST}", "s=-", f"c=IN IP4 {HOST}", "t=0 0"]
        lines += [f"m=audio {self._rtp.port} RTP/AVP {formats}", f"a=rtcp:{self._rtcp.port}", *more]
        return "\r\n".join([*lines, ""])

    def _start_media(self, message):
        found = re.search(r"m=audio (\d+)", message)
        if found:
            self._media_port = int(found[1])
            self._media_began = self.now
            self._packets = 0

    def _send_media(self):
        self._packets += 1
        payload_type = 18 if self.fault == "wrong codec" else 8
        start = struct.pack("!BBHII", 0x80, payload_type, self._packets, 160 * self._packets, 7)
        has_stopped = self.fault == "no RTP" or (self.fault == "RTP stops" and self._packets > 5)
        if not has_stopped:
            self._rtp.send(start + (SILENCE if self.fault == "silence" else TONE), (HOST, self._media_port))
        if self._packets % 200 == 100 and self.fault != "no RTCP":
            self._rtcp.send(struct.pack("!BBHI", 0x80, 201, 1, 7), (HOST, self._media_port + 1))

    def _send(self, first_line, headers, content=("", "")):
        kind, text = content
        lines = [first_line, *filter(None, headers)]
        if not any(line.startswith("Contact") for line in lines) and self.fault != "no contact":
            lines.append(f"Contact: <sip:unit@{HOST}:{self._sip.port}>")
        if text:
            lines.append(f"Content-Type: {kind}")
        message = "\r\n".join([*lines, f"Content-Length: {len(text)}", "", text])
        self._sip.send(message.encode("latin-1"), self._peer)

    def _request(self, method, headers=(), content=("", ""), dialog=None, sequence=None, branch=None):
        call_id, ours, theirs, uri = dialog or self._dialog
        sequence = sequence or next(self._numbers)
        via = branch or f"SIP/2.0/UDP {HOST}:{self._sip.port};branch=z9hG4bK{self._name}-{next(self._numbers)}"
        own = [f"Via: {via}", f"From: {ours}", f"To: {theirs}", f"Call-ID: {call_id}", f"CSeq: {sequence} {method}"]
        self._send(f"{method} {uri} SIP/2.0", [*own, "Max-Forwards: 70", *headers], content)

    def _respond(self, request, status, headers=(), content=("", "")):
        copied = [f"{name}: {header(request, name)}" for name in ("Via", "From", "Call-ID", "CSeq")]
        to = header(request, "To")
        self._send(
            f"SIP/2.0 {status}", [*copied, f"To: {to}" if "tag=" in to else f"To: {to};tag=unit", *headers], content
        )

    def _answer(self, invite, headers, parts=()):
        target = header(invite, "Contact").strip("<>").partition(">")[0]
        self._dialog = header(invite, "Call-ID"), f"{header(invite, 'To')};tag=unit", header(invite, "From"), target
        self._respond(invite, "200 OK", headers, body(self._sdp(), parts))
        self._start_media(invite)

    def _take_bye(self, request):
        self._media_port = None
        if self.fault != "BYE unanswered":
            self._respond(request, "200 OK")

    def _hang_up(self):
        self._media_port = None
        self._request("BYE")


class Ivs(Phone):
    def __init__(self, open_port, tester_port, wall_clock, redial_s=2.0):
        super().__init__(open_port, 0, wall_clock)
        self._peer = HOST, tester_port
        self._uri = f"sip:tester@{HOST}:{tester_port}"
        self._redial_s = redial_s
        self._identifier = 1
        self._triggered_at = 0
        self._redials = 0
        self._is_called_back = False
        self._registration = None

    def trigger(self):
        self._timers = []
        self._identifier = 1
        self._redials = 0
        self._triggered_at = self._wall_clock()
        self._registration = (
            f"reg{next(self._numbers)}-{self._name}",
            "<sip:car@car.invalid>;tag=1",
            "<sip:car@car.invalid>",
        )
        self._register()
        if self.fault == "calls while it registers":
            self._invite()

    def _register(self, *headers):
        self._request("REGISTER", ["Expires: 600", *headers], dialog=(*self._registration, "sip:car.invalid"))

    def _take_registration(self, status, response):
        if status == 401 and self.fault != "ignores the challenge":
            nonce = re.search(r'nonce="(\w+)"', response)[1]
            password = "wrong" if self.fault == "wrong password" else PASSWORD
            secret = hashlib.md5(f"car:tester:{password}".encode()).hexdigest()
            request = hashlib.md5(b"REGISTER:sip:car.invalid").hexdigest()
            digest = hashlib.md5(f"{secret}:{nonce}:{request}".encode()).hexdigest()
            fields = f'username="car", realm="tester", nonce="{nonce}", uri="sip:car.invalid", response="{digest}"'
            if self.fault == "calls while it registers":
                self._after(0.5, lambda: self._register(f"Authorization: Digest {fields}"))
            else:
                self._register(f"Authorization: Digest {fields}")
        elif self.fault != "calls while it registers":
            self._after(12 if self.fault == "slow to call" else 0.2, self._invite)

    def _msd_part(self, name, disposition="by-reference"):
        faults = {
            "wrong occupants": {"occupants": 5},
            "wrong heading": {"direction": 135},
            "not a test": {"test_call": False},
        }
        options = faults.get(self.fault, {})
        if self.fault == "retries as a real call" and self._redials:
            options = {"test_call": False}
        msd = msd_bytes(self._identifier, self._triggered_at, **options)
        return part(MSD_TYPE, name, msd.hex() if self.fault == "MSD in hex" else msd.decode("latin-1"), disposition)

    def _offer(self, bearer="none"):
        qos = [f"a=curr:qos local {bearer}", "a=curr:qos remote none", "a=des:qos mandatory local sendrecv"]
        if self.fault == "no AMR":
            return self._sdp("8", *qos)
        return self._sdp("8 97", "a=rtpmap:97 AMR-WB/16000", *qos)

    def _invite(self):
        fault = self.fault
        self._is_called_back = False
        self._dialog = (
            f"call{next(self._numbers)}-{self._name}",
            "<sip:car@car.invalid>;tag=car",
            f"<{self._uri}>",
            self._uri,
        )
        headers = [
            "Supported: 100rel, precondition",
            "Geolocation: <cid:where@car>",
            f"Call-Info: <cid:{'other' if fault == 'wrong cid' else 'msd'}@car>;purpose={PACKAGE}",
            "" if fault == "no Recv-Info" else RECV_INFO,
            "" if fault == "no Accept" else f"Accept: application/sdp, {CONTROL_TYPE}",
        ]
        pidf = PIDF.format(LONGITUDE, LATITUDE) if fault == "swapped PIDF-LO" else PIDF.format(LATITUDE, LONGITUDE)
        parts = [
            self._msd_part("msd@car", "by-reference" if fault == "MSD required" else "by-reference;handling=optional"),
            part("application/pidf+xml", "where@car", pidf[:-20] if fault == "broken PIDF-LO" else pidf),
        ]
        if fault == "no MSD" or (fault == "retries with no MSD" and self._redials):
            headers = [each for each in headers if not each.startswith("Call-Info")]
            del parts[0]
        self._request("INVITE", headers, body(self._offer(), parts))

    def _redial(self):
        self._redials += 1
        if self._redials <= 1:
            self._after(self._redial_s, self._invite)

    def _take(self, message):
        first, second = message.split(" ", 2)[:2]
        method = header(message, "CSeq").split()[1]
        if first == "SIP/2.0" and method == "REGISTER":
            self._take_registration(int(second), message)
        elif first == "SIP/2.0" and method == "INVITE":
            self._take_response(int(second), message)
        elif first == "INVITE":
            self._take_call_back(message)
        elif first == "INFO":
            self._take_info(message)
        elif first == "BYE":
            self._take_bye(message)
            if self.fault == ("redials after a drop" if header(message, "Reason") else "redials after BYE"):
                self._redial()

    def _take_response(self, status, response):
        if status == 100:
            return
        call_id, ours, _, uri = self._dialog
        self._dialog = call_id, ours, header(response, "To"), uri
        sequence = header(response, "CSeq").split()[0]
        if status == 183:
            self._start_media(response)
            if self.fault != "no PRACK":
                self._request("PRACK", [f"RAck: {header(response, 'RSeq')} {sequence} INVITE"])
            if self.fault not in ("no PRACK", "no UPDATE"):
                self._after(0.3, lambda: self._request("UPDATE", [], body(self._offer("sendrecv"))))
        elif status == 200:
            if self.fault != "no ACK":
                self._request("ACK", sequence=sequence)
            if not self._media_port:
                self._start_media(response)
            if self.fault == "hangs up":
                self._after(0.5, self._hang_up)
        elif status >= 300:
            self._media_port = None
            self._request("ACK", sequence=sequence, branch=header(response, "Via"))
            if 'received="true"' not in response or self.fault == f"redials after {status}":
                self._redial()

    def _take_call_back(self, invite):
        self._is_called_back = True
        if self.fault == "refuses a call-back":
            self._respond(invite, "486 Busy Here")
        else:
            self._answer(invite, ["" if self.fault == "no Recv-Info in a call-back" else RECV_INFO])

    def _take_info(self, request):
        fault = self.fault
        if "send-data" not in request and fault == "refuses other requests":
            self._respond(request, "500 Server Internal Error")
            return
        self._respond(request, "200 OK")
        if "send-data" not in request:
            self._refuse_action(request)
        elif fault != ("no MSD in a call-back" if self._is_called_back else "ignores the request"):
            if fault != "same identifier":
                self._identifier += 1
            headers = [f"Call-Info: <cid:new@car>;purpose={PACKAGE}", *INFO_HEADERS[fault == "no Info-Package" :]]
            self._request("INFO", headers, body(parts=[self._msd_part("new@car")]))

    def _refuse_action(self, request):
        if self.fault == "ignores other requests":
            return
        block = re.search(r"Content-ID: <([^>]*)>", request)[1]
        outcome = 'success="true"' if self.fault == "claims success" else 'success="false" reason="unsupported"'
        result = control("result@car", f'<ack ref="{block}"><actionResult action="x" {outcome}/></ack>')
        self._request("INFO", [f"Call-Info: <cid:result@car>;purpose={CONTROL}", *INFO_HEADERS], body(parts=[result]))


class Psap(Phone):
    def __init__(self, open_port, port, wall_clock, on_call=lambda: None):
        super().__init__(open_port, port, wall_clock)
        self._on_call = on_call

    def _take(self, message):
        method = message.split(" ", 1)[0]
        if method == "INVITE":
            self._on_call()
            self._respond(message, "100 Trying")
            self._after(7 if self.fault == "slow to answer" else 0.1, lambda: self._take_invite(message))
        elif method == "INFO":
            self._take_info(message)
        elif method == "BYE":
            self._take_bye(message)

    def _take_invite(self, invite):
        fault = self.fault
        msd = re.search(rf"(?is)Content-Type: {MSD_TYPE}\r\nContent-ID: <([^>]*)>.*?\r\n\r\n(.)", invite)
        is_readable = bool(msd) and msd[2] in "\1\2\3"
        refusals = {
            "refuses a location": "Geolocation" in invite,
            "refuses a bad MSD": bool(msd) and not is_readable,
            "refuses a plain call": not msd,
        }
        if refusals.get(fault):
            self._respond(invite, "400 Bad Request")
            return
        headers = ["" if fault == "no Recv-Info" else RECV_INFO]
        is_confused = fault == "no ack beside a location" and "Geolocation" in invite
        if fault == "no ack" or is_confused or not (msd or fault == "acks anything"):
            self._answer(invite, headers)
            return
        ref = msd[1] if msd and fault != "wrong ref" else "other@car"
        received = (is_readable and fault != "negative ack") or fault == "acks anything"
        ack = control("ack@psap", f'<ack ref="{ref}" received="{str(received).lower()}"/>')
        self._answer(invite, [*headers, f"Call-Info: <cid:ack@psap>;purpose={CONTROL}"], [ack])

    def _take_info(self, request):
        is_known = header(request, "Info-Package") == PACKAGE
        if self.fault == "refuses INFO":
            self._respond(request, "501 Not Implemented")
        elif is_known or self.fault == "takes any package":
            self._respond(request, "200 OK")
        else:
            self._respond(request, "469 Bad Info Package", [RECV_INFO])
        if self.fault == "hangs up on INFO":
            self._hang_up()


class Socket:
    def __init__(self, port):
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind((HOST, port))
        self._socket.setblocking(False)
        self.port = self._socket.getsockname()[1]

    def read(self, limit):
        datagrams = []
        try:
            while len(datagrams) < limit:
                datagrams.append((*self._socket.recvfrom(65535), None))
        except BlockingIOError:
            pass
        return datagrams

    def send(self, data, to):
        self._socket.sendto(data, to)


def main(side, port, fault=None):
    unit = {"ivs": Ivs, "psap": Psap}[side](Socket, int(port), time.time)
    unit.fault = fault
    if side == "ivs":
        unit.trigger()
    while True:
        unit.step(time.monotonic())
        time.sleep(0.005)


if __name__ == "__main__":
    main(*sys.argv[1:])
