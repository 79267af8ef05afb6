"""In-band SIP calls that all begin within two seconds, with the whole PSAP on one core.

Our own IVS costs more than the PSAP does, so hundreds of them would measure themselves. These callers are a script.
They know the PSAP's messages by their packets' bytes. They send SEND, begin after three STARTs, and stop on two ACKs.
"""

import contextlib
import os
import re
import selectors
import socket
import time
from pathlib import Path

import numpy as np

from benchmarks.common import table
from benchmarks.release import trees
from benchmarks.sip import THEIRS, pinned_psap, processor_s
from harness.channel.call import random_payload
from modem import lab_tables
from modem.host.process import allow_many_files
from modem.phy.waveforms import FAST, MAX_SENDS, Message, link_message, uplink
from tests.modem.telephone.sip.far_end import HOST, alaw, header, rtp, sdp, tag_in, with_content

COUNTS = (1, 200, 300, 400)
ROUNDS = 3
BEGIN_WITHIN_S = 2.0
GIVE_UP_S = 30.0
STARTS_TO_BEGIN = 3
ACKS_TO_STOP = 2
# The last frame of a message's word.
WORD_FRAME = 18


def frames_of(audio: np.ndarray) -> list[bytes]:
    return [alaw(frame) for frame in audio.reshape(-1, 160)]


START = frames_of(link_message(Message.START))[WORD_FRAME]
ACK = frames_of(link_message(Message.ACK))[WORD_FRAME]
SENDS = MAX_SENDS * frames_of(link_message(Message.SEND))
SILENCE = alaw(np.zeros(160))


class Caller:
    def __init__(self, number: int, payload: bytes) -> None:
        self.call_id = f"call{number}"
        self.payload = payload.ljust(140, b"\0")
        self.audio = socket.socket(type=socket.SOCK_DGRAM)
        self.audio.bind((HOST, 0))
        self.audio.setblocking(False)
        self.dialled_at = 0.0
        self.connected_at: float | None = None
        self.acknowledged_s: float | None = None
        """From the INVITE on."""
        self._transmission = frames_of(uplink(lab_tables().code.symbols(payload), FAST))
        self._to_send = iter(SENDS)
        self._sent_frames = 0
        self._starts = 0
        self._acks = 0

    def request(self, method: str, port: int, to_tag: str = "") -> bytes:
        lines = [
            f"{method} sip:psap@{HOST} SIP/2.0",
            f"Via: SIP/2.0/UDP {HOST}:{port};branch=z9hG4bK{self.call_id}{method};rport",
            f"From: <sip:{self.call_id}@car.invalid>;tag=car",
            f"To: <sip:psap@{HOST}>{to_tag}",
            f"Call-ID: {self.call_id}",
            f"CSeq: 1 {method}",
            f"Contact: <sip:car@{HOST}:{port}>",
        ]
        return with_content(lines, sdp(address=self.audio.getsockname()) if method == "INVITE" else b"")

    def speak(self, now: float) -> None:
        while self.connected_at is not None and self._sent_frames <= 50 * (now - self.connected_at):
            self.audio.send(rtp(self._sent_frames, 160 * self._sent_frames, next(self._to_send, SILENCE)))
            self._sent_frames += 1

    def listen(self, now: float) -> None:
        frame = self.audio.recv(2000)[12:]
        if frame == START:
            self._starts += 1
            if self._starts == STARTS_TO_BEGIN:
                self._to_send = iter(self._transmission)
        elif frame == ACK:
            self._acks += 1
            if self._acks == ACKS_TO_STOP:
                self._to_send = iter(())
                self.acknowledged_s = now - self.dialled_at


def place_calls(address: str, callers: list[Caller]) -> None:
    by_call_id = {caller.call_id: caller for caller in callers}
    with socket.socket(type=socket.SOCK_DGRAM) as sip, selectors.DefaultSelector() as selector:
        sip.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        sip.connect((HOST, int(address.rpartition(":")[2])))
        port = sip.getsockname()[1]
        selector.register(sip, selectors.EVENT_READ)
        began = time.monotonic()
        dialled = 0
        speak_at = 0.0
        while (now := time.monotonic()) < began + GIVE_UP_S:
            while dialled < min(len(callers), 1 + len(callers) * (now - began) / BEGIN_WITHIN_S):
                callers[dialled].dialled_at = now
                sip.send(callers[dialled].request("INVITE", port))
                dialled += 1
            if now >= speak_at:
                speak_at = now + 0.01
                for caller in callers:
                    caller.speak(now)
                if all(caller.acknowledged_s for caller in callers):
                    return
            for key, _ in selector.select(0.005):
                if key.data:
                    key.data.listen(now)
                    continue
                response = sip.recv(4000)
                if response.startswith(b"SIP/2.0 200"):
                    caller = by_call_id[header(response, "Call-ID")]
                    sip.send(caller.request("ACK", port, tag_in(response)))
                    if caller.connected_at is None:
                        caller.connected_at = now
                        caller.audio.connect((HOST, int(re.search(rb"m=audio (\d+)", response)[1])))
                        selector.register(caller.audio, selectors.EVENT_READ, caller)


def pile_up(tree: Path, count: int) -> list[object]:
    rng = np.random.default_rng(count)
    with contextlib.ExitStack() as stack:
        callers = [Caller(number, random_payload("real", rng)) for number in range(count)]
        for caller in callers:
            stack.callback(caller.audio.close)
        _, service = stack.enter_context(pinned_psap(tree, "--sip", "127.0.0.1:0", "--max-calls", 1000))
        before_s = processor_s(service)
        place_calls(service.address, callers)
        used_s = processor_s(service) - before_s
        stored = {payload for _, payload in service.msds()}
    sent = {caller.payload for caller in callers}
    times_s = [caller.acknowledged_s or np.inf for caller in callers]
    counts = f"{len(stored & sent)} / {np.isfinite(times_s).sum()} / {len(stored - sent)}"
    return [counts, 1000 * used_s / count, float(np.median(times_s)), max(times_s)]


def main() -> None:
    os.sched_setaffinity(0, {THEIRS})
    allow_many_files()
    rows = []
    lone_s: dict[str, float] = {}
    for count in COUNTS:
        # The two take turns, since the machine's speed drifts. Each is shown by its middle round.
        rounds = [{name: pile_up(tree, count) for name, tree in trees().items()} for _ in range(ROUNDS)]
        for name in trees():
            row = sorted((each[name] for each in rounds), key=lambda each: each[-1])[ROUNDS // 2]
            rows.append([name, count, *row, row[-1] / lone_s.setdefault(name, row[-1])])
    headings = [
        "PSAP",
        "Calls",
        "Stored / acknowledged / wrong",
        "Processor ms a call",
        "s to the ACK: median",
        "worst",
    ]
    table([*headings, "times a lone call"], rows)
