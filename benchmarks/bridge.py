"""Calls that are bridged to a PBX or a browser: the delay that we add, and the cost beside rtpengine's.

The relay has one core, and the callers and the PBX the other. All sound is A-law, on loopback.
"""

import contextlib
import os
import re
import select
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from websockets.sync.client import connect

from benchmarks.common import table
from benchmarks.network import in_own_network
from benchmarks.sip import OURS, THEIRS, processor_s
from modem.telephone.sip.config import SipConfig
from tests.interop.peers import Service, psap, running
from tests.modem.telephone.sip.far_end import alaw, kind, rtp, sdp
from tests.psap.desk.cars import Car, fresh_msd
from tests.psap.tones import tone

CALLS = 50
MEASURED_S = 30.0
FRAME_S = 0.02
MARK_EVERY_FRAMES = 25
MARK_LEVEL = 12000
SPEECH = alaw(tone(300, FRAME_S))
MARK = alaw(np.full(160, MARK_LEVEL))


class End:
    """One end of one call. It marks a frame now and then, and notes when its partner's marks come."""

    def __init__(self, port: socket.socket, to_port: int = 0) -> None:
        self.port = port
        self.to_port = to_port
        self.frames = 0
        self.marked_at = 0.0
        self.partner = self
        self.delays_s: list[float] = []

    def send(self) -> None:
        self.frames += 1
        is_mark = self.frames % MARK_EVERY_FRAMES == 0
        if is_mark:
            self.marked_at = time.monotonic()
        self.port.sendto(rtp(self.frames, 160 * self.frames, MARK if is_mark else SPEECH), ("127.0.0.1", self.to_port))

    def receive(self) -> None:
        if self.port.recv(2000)[12:] == MARK:
            self.delays_s.append(time.monotonic() - self.partner.marked_at)


def udp_port() -> socket.socket:
    port = socket.socket(type=socket.SOCK_DGRAM)
    port.bind(("127.0.0.1", 0))
    return port


def audio_port_in(message: bytes) -> int:
    return int(re.findall(rb"m=audio (\d+)", message)[0])


def paired(car: End, pbx: End) -> tuple[End, End]:
    car.partner = pbx
    pbx.partner = car
    return car, pbx


def talk(ends: list[End], seconds: float) -> None:
    """The ends send in turn, spread evenly over each frame's time."""
    by_number = {end.port.fileno(): end for end in ends}
    with select.epoll() as waiting:
        for number in by_number:
            waiting.register(number, select.EPOLLIN)
        began = time.monotonic()
        for turn in range(round(seconds / FRAME_S) * len(ends)):
            due = began + turn * FRAME_S / len(ends)
            while time.monotonic() < due:
                for number, _ in waiting.poll(0):
                    by_number[number].receive()
            ends[turn % len(ends)].send()


def measured(relay: Service, calls: list[tuple[End, End]], buffer_ms: float) -> list[object]:
    ends = [end for call in calls for end in call]
    talk(ends, 5.0)
    for end in ends:
        end.delays_s.clear()
    used_s = processor_s(relay)
    talk(ends, MEASURED_S)
    row: list[object] = [len(calls), (processor_s(relay) - used_s) / MEASURED_S]
    for side in (1, 0):
        row.append(in_words([delay for call in calls for delay in call[side].delays_s], buffer_ms))
    marks = sum(len(end.delays_s) for end in ends)
    return [*row, f"{marks} of {round(len(ends) * MEASURED_S / FRAME_S / MARK_EVERY_FRAMES)}"]


def in_words(delays_s: list[float], buffer_ms: float) -> str:
    return " / ".join(f"{1000 * each - buffer_ms:.0f}" for each in np.percentile(delays_s, [50, 99, 100]))


@contextlib.contextmanager
def pinned(folder: Path, *arguments: str) -> Iterator[Service]:
    with psap(folder, *arguments, before=["taskset", "-c", OURS]) as service:
        yield service


def dialled(service: Service) -> End:
    car = Car(service.address)
    answers = []
    ask = car.ask
    car.ask = lambda *arguments: answers.append(ask(*arguments)) or answers[-1]
    car.dial(fresh_msd())
    return End(car.audio, audio_port_in(answers[0]))


def through_us(folder: Path) -> list[object]:
    pbx = Car("127.0.0.1:5060")
    forward_to = f"sip:desk@127.0.0.1:{pbx.address[1]}"
    (folder / "psap.toml").write_text(f'[sip]\nlisten = "127.0.0.1:5060"\n[calls]\nforward_to = "{forward_to}"')
    with pinned(folder, "--config", "psap.toml") as service:
        calls = []
        for _ in range(CALLS):
            car = dialled(service)
            invite = pbx.gets("INVITE")
            phone = End(udp_port(), audio_port_in(invite))
            pbx.respond(invite, 200, sdp(address=phone.port.getsockname()))
            assert kind(pbx.gets("ACK")) == "ACK"
            calls.append(paired(car, phone))
        for end in (end for call in calls for end in call):
            end.port.setblocking(False)
            with contextlib.suppress(BlockingIOError):
                while True:
                    end.port.recv(2000)
        return measured(service, calls, SipConfig.jitter_ms)


def through_rtpengine(folder: Path) -> list[object]:
    control = udp_port()

    def ask(cookie: str, **values: str | bytes) -> int:
        """rtpengine's own protocol, which is bencoded. Gives the port in the SDP that it returns."""
        texts = [each if isinstance(each, bytes) else each.encode() for pair in values.items() for each in pair]
        body = b"".join(b"%d:%b" % (len(text), text) for text in texts).replace(b"_", b"-")
        control.sendto(b"%b d%be" % (cookie.encode(), body), ("127.0.0.1", 2223))
        return audio_port_in(control.recv(9000))

    def description(end: End) -> bytes:
        return sdp(address=end.port.getsockname()).partition(b"\r\n\r\n")[2].replace(b"IP4 x", b"IP4 127.0.0.1")

    options = ["--config-file=none", "-f", "-E", "-t", -1, "-i", "127.0.0.1", "-n", "127.0.0.1:2223", "-L", 3]
    with running(folder, "rtpengine", "taskset", "-c", OURS, "rtpengine", *options, port=2223) as child:
        calls = []
        for number in range(CALLS):
            car, phone = paired(End(udp_port()), End(udp_port()))
            names = {"call_id": f"call{number}", "from_tag": "car"}
            phone.to_port = ask(f"o{number}", command="offer", sdp=description(car), **names)
            car.to_port = ask(f"a{number}", command="answer", sdp=description(phone), to_tag="pbx", **names)
            calls.append((car, phone))
        return measured(Service(child, folder, folder), calls, 0)


def through_the_desk(folder: Path) -> list[object]:
    """A program stands for the page, so the browser's own buffers and its sound card are not counted."""
    with pinned(folder) as service:
        car = dialled(service)
        page = End(car.port)
        paired(car, page)
        call_id = service.wait_for("operator")["call"]
        url = service.wait_for("desk_ready")["url"].replace("http", "ws") + f"api/calls/{call_id}/voice"
        with connect(url, proxy=None) as voice:
            voice.recv()

            def listen() -> None:
                for frame in voice:
                    if np.frombuffer(frame, "<i2").min() > MARK_LEVEL / 2:
                        page.delays_s.append(time.monotonic() - car.marked_at)

            def hear_the_page() -> None:
                while True:
                    car.receive()

            for work in (listen, hear_the_page):
                threading.Thread(target=work, daemon=True).start()
            used_s = processor_s(service)
            began = time.monotonic()
            for number in range(1, round(MEASURED_S / FRAME_S)):
                time.sleep(max(0.0, began + number * FRAME_S - time.monotonic()))
                car.send()
                is_mark = number % MARK_EVERY_FRAMES == 0
                if is_mark:
                    page.marked_at = time.monotonic()
                voice.send(np.full(160, MARK_LEVEL if is_mark else 0, "<i2").tobytes())
            share = (processor_s(service) - used_s) / MEASURED_S
    return [share, in_words(page.delays_s, SipConfig.jitter_ms), in_words(car.delays_s, 0)]


@in_own_network
def main() -> None:
    os.sched_setaffinity(0, {THEIRS})
    with tempfile.TemporaryDirectory() as scratch:
        ours = through_us(Path(scratch))
        theirs = through_rtpengine(Path(scratch))
        rows = [[name, *row, row[1] / theirs[1]] for name, row in (("ecall-modem", ours), ("rtpengine", theirs))]
        delays = ["To the PBX, ms above the buffer: median / 99 % / worst", "To the caller, likewise"]
        table(["Relay", "Calls", "Share of a core", *delays, "Marks heard", "Cost ratio"], rows)
    with tempfile.TemporaryDirectory() as scratch:
        delays = ["To the page, ms above the buffer", "To the caller, ms in all"]
        table(["One call in a browser: share of a core", *delays], [through_the_desk(Path(scratch))])
