"""Cars that call a running PSAP by SIP, on real sockets."""

import queue
import secrets
import socket
import threading
import time

from tests.modem.telephone.sip import far_end
from tests.modem.telephone.sip.far_end import HOST, INFO_PACKAGE, RECV_INFO, header, kind, mixed, msd, sdp, tag_in
from tests.psap.calls import NUMBER, VOLKSWAGEN, msd_of

ANONYMOUS = "sip:anonymous@anonymous.invalid"


def fresh_msd(vin=VOLKSWAGEN, **changes):
    return msd_of(vin, **{"timestamp": int(time.time()), **changes})


class _Socket(socket.socket):
    def __init__(self):
        super().__init__(type=socket.SOCK_DGRAM)
        self.bind((HOST, 0))

    def send(self, data, to):
        self.sendto(data, to)


class Car(far_end.FarEnd):
    """It answers by itself all but a call-back, which rings until `answer`."""

    def __init__(self, psap_address, caller=f"sip:{NUMBER}@car.invalid"):
        self.socket = _Socket()
        self.audio = _Socket()
        self.address = self.socket.getsockname()
        self.via = f"SIP/2.0/UDP {HOST}:{self.address[1]};rport"
        self.sender = f"<{caller}>;tag=far"
        self.to = (HOST, int(psap_address.rpartition(":")[2]))
        self.requests = queue.SimpleQueue()
        self._responses = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def dial(self, payload=None, *parts):
        self.another(secrets.token_hex(8))
        content = mixed(self._sdp(), *([msd(payload)] if payload else []), *parts)
        self.our_tag = tag_in(self.ask("INVITE", content, RECV_INFO))
        self.send("ACK")
        return self

    def hang_up(self):
        self.ask("BYE")
        return self

    def send_msd(self, payload):
        self.ask("INFO", mixed(msd(payload, f"m{self.sequence}@info")), INFO_PACKAGE)

    def gets(self, method):
        while kind(request := self.requests.get(timeout=30)) != method:
            pass
        return request

    def answer(self):
        invite = self.gets("INVITE")
        self.respond(invite, 200, self._sdp(), RECV_INFO)
        self.another(header(invite, "Call-ID"))
        self.our_tag = tag_in(invite, "From")

    def ask(self, *arguments):
        self.send(*arguments)
        while True:
            response = self._responses.get(timeout=30)
            if header(response, "CSeq") == f"{self.sequence} {arguments[0]}" and int(kind(response)) >= 200:
                assert kind(response) == "200", response
                return response

    def _sdp(self):
        return sdp(address=self.audio.getsockname())

    def _listen(self):
        ringing = None
        while True:
            message = self.socket.recv(65535)
            method = kind(message)
            if method.isdigit():
                self._responses.put(message)
                continue
            if method == "INVITE":
                ringing = message
                self.respond(message, 180)
            elif method != "ACK":
                self.respond(message, 200)
            if method == "CANCEL":
                self.respond(ringing, 487)
            self.requests.put(message)
