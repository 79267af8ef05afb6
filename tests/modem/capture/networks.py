"""Made-up calls as they cross a network, for the tests and the benchmark. Each is a list of (time, IP packet)."""

from functools import cache

import numpy as np

from harness.channel.call import CallSettings, simulate_call
from modem.capture.reader import Capture
from tests.modem.captures import RAW_IP, ip, pcap, udp
from tests.modem.telephone.sip.far_end import alaw, mixed, msd, rtp, sdp, with_content
from tests.support import EXAMPLE, LAB

CAR, RELAY, CENTRE, OTHER_CAR = (f"127.0.0.{number}" for number in (1, 2, 3, 4))
HOP_S = 0.004


@cache
def sides(payload=EXAMPLE):
    """The A-law frames of a whole call: up, and down."""
    settings = CallSettings(until_acknowledged=True, record=True, ivs_pace="quick", psap_pace="quick")
    audio = simulate_call(LAB, payload, settings, np.random.default_rng(1)).psap_audio
    return [[alaw(frame) for frame in side.reshape(-1, 160)] for side in audio.T]


def datagram(time, source, destination, payload):
    hosts = [bytes(map(int, host.split("."))) for host, _ in (source, destination)]
    return time, next(ip(udp(payload, (source[1], destination[1])), hosts))


def stream(began, source, destination, frames, ssrc=1, lost=()):
    return [
        datagram(began + number / 50, source, destination, rtp(number, 160 * number, frame, ssrc=ssrc))
        for number, frame in enumerate(frames)
        if number not in lost
    ]


def sound(began, car=(CAR, 6000), centre=(CENTRE, 7000), payload=EXAMPLE, lost=()):
    """One hop, both ways."""
    up, down = sides(payload)
    return stream(began, car, centre, up, 1, lost) + stream(began + 0.01, centre, car, down, 2)


def relayed_sound(began, lost_before=(), lost_after=()):
    up, down = sides()
    return [
        *stream(began, (CAR, 6000), (RELAY, 30000), up, 1, lost_before),
        *stream(began + HOP_S, (RELAY, 30002), (CENTRE, 7000), up, 1, lost_after),
        *stream(began + 0.01, (CENTRE, 7000), (RELAY, 30002), down, 2),
        *stream(began + 0.01 + HOP_S, (RELAY, 30000), (CAR, 6000), down, 2),
    ]


def dialog(began, call_id, car=(CAR, 6000), centre=(CENTRE, 7000), ng=False, lasts_s=5, caller="+447700900123"):
    """`car` and `centre` are where the SDP asks for sound. SIP goes between the same hosts."""

    def message(first_line, sequence, content=b"", to_tag=";tag=centre"):
        lines = [
            first_line,
            f"Via: SIP/2.0/UDP {car[0]};branch=z9hG4bK{sequence[0]}",
            f"From: <sip:{caller}@car.invalid>;tag=car",
            f"To: <urn:service:test.sos.ecall>{to_tag}",
            f"Call-ID: {call_id}",
            f"CSeq: {sequence}",
        ]
        return with_content(lines, content)

    offer = mixed(sdp(address=car), msd()) if ng else sdp(address=car)
    there = (car[0], 5060), (centre[0], 5060)
    return [
        datagram(began, *there, message("INVITE urn:service:test.sos.ecall SIP/2.0", "1 INVITE", offer, "")),
        datagram(began + 0.05, *there[::-1], message("SIP/2.0 200 OK", "1 INVITE", sdp(address=centre))),
        datagram(began + lasts_s, *there, message("BYE sip:psap@centre.invalid SIP/2.0", "2 BYE")),
    ]


def write(path, packets):
    with path.open("wb") as file:
        file.writelines(pcap((time, RAW_IP, data) for time, data in sorted(packets, key=lambda pair: pair[0])))
    return path


def calls_in(folder, packets):
    return list(Capture(write(folder / "calls.pcap", packets)).calls())
