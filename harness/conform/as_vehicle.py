"""The scripts in which the tester plays a vehicle. Its MSDs all say that they are tests."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from harness.conform.ear import ACK, HIGHER_ACK, MESSAGE_S, START
from harness.conform.tester import Call, Part, Script, Tester
from harness.conform.units import example_msd
from modem.arrays import Pcm
from modem.fec.code import symbol_values
from modem.fec.sizes import CRC_BITS, INFO_BITS, MSD_BYTES, RV_COUNT
from modem.link.ivs_modem import STARTS_TO_RESTART
from modem.msd.codec import encode_msd
from modem.phy import waveforms
from modem.phy.waveforms import FRAGMENT_SAMPLES, FRAME_SAMPLES, MAX_SENDS, SYNC_SAMPLES, Message

STARTS_TO_BEGIN = 2
LISTEN_S = 3.0
MOST_TRANSMISSIONS = 3
# From the relative OIDs that no standard has given out.
FILLER_OID = "99.1"

Uplink = Callable[[Call], Pcm]


def sound(call: Call, robust: bool = False, payload: bytes | None = None) -> Pcm:
    return waveforms.uplink(
        call.tables.code.symbols(payload or encode_msd(example_msd())), call.tables.air.modes[robust]
    )


def incomplete_rvs(call: Call) -> Pcm:
    """No RV is enough by itself: the MSD has no padding to guess, and each RV lacks a data block or two."""
    filler = np.random.default_rng(1).bytes(MSD_BYTES - len(encode_msd(example_msd())) - 6)
    audio = sound(call, payload=encode_msd(replace(example_msd(), oid=FILLER_OID, additional_data=filler)))
    mode = call.tables.air.fast
    for block in (1, *(3 * rv + (rv + 2) % 3 for rv in range(RV_COUNT))):
        audio[SYNC_SAMPLES + mode.block_start(block) : SYNC_SAMPLES + mode.fragment_end(block) - FRAGMENT_SAMPLES] = 0
    return audio


def bad_crc(call: Call) -> Pcm:
    """A perfect codeword of a good MSD, but for its CRC."""
    code, call.trace.bad_crc = call.tables.code, True
    bits = code.encode(encode_msd(example_msd()))[:INFO_BITS].copy()
    bits[-CRC_BITS::3] ^= 1
    return waveforms.uplink(
        symbol_values(code.turbo.encode(bits), code.positions).reshape(RV_COUNT, -1), call.tables.air.fast
    )


def bad_msd(call: Call) -> Pcm:
    return sound(call, payload=b"\xff" + np.random.default_rng(1).bytes(MSD_BYTES - 1))


def request(call: Call) -> Part:
    """SEND, and then wait until the PSAP has asked."""
    heard = call.trace.downlink
    yield from call.repeat(call.message(Message.SEND), MAX_SENDS * MESSAGE_S, lambda: heard.said(START))
    wait_s = call.limits.latest(call.limits.t4_s) + LISTEN_S - call.now_s
    yield from call.wait(wait_s, lambda: len(heard.said(START)) >= STARTS_TO_BEGIN)


def transmit(call: Call, audio: Pcm) -> Part:
    """As a standard IVS: until an ACK, and again from the start whenever the PSAP asks for that."""
    heard = call.trace.downlink

    def interrupted() -> bool:
        since = [said.kind for said in heard.messages if said.at_s > began_s + MESSAGE_S + call.limits.round_trip_s]
        return stopped() or since[-STARTS_TO_RESTART:] == [START] * STARTS_TO_RESTART

    def stopped() -> bool:
        return len(heard.said(ACK, HIGHER_ACK)) >= 2

    for _ in range(MOST_TRANSMISSIONS * bool(heard.said(START))):
        began_s = call.now_s
        for frame in audio.reshape(-1, FRAME_SAMPLES):
            if interrupted():
                break
            yield frame
        yield from call.wait(LISTEN_S + call.limits.round_trip_s, interrupted)
        if stopped() or not interrupted():
            return


def hear_out(call: Call, limit_s: float) -> Part:
    """Until the PSAP's modem has been silent for a while."""
    messages = call.trace.downlink.messages
    yield from call.wait(limit_s, lambda: not messages or call.now_s > messages[-1].at_s + LISTEN_S)


def deliver(call: Call, uplink: Uplink = sound, inverted: bool = False) -> Part:
    call.inverted = inverted
    yield from request(call)
    yield from transmit(call, uplink(call))
    yield from hear_out(call, 4 * LISTEN_S)


def outlast_t8(call: Call, uplink: Uplink | None = None) -> Part:
    yield from request(call)
    deadline_s = call.now_s + call.limits.latest(call.limits.t8_s) + LISTEN_S
    for signal in transmit(call, uplink(call)) if uplink else ():
        if call.now_s > deadline_s:
            break
        yield signal
    yield from hear_out(call, deadline_s + LISTEN_S - call.now_s)


def silent(call: Call) -> Part:
    yield from call.wait(call.limits.latest(call.limits.t4_s) + LISTEN_S)


def _one_call(script: Script, ng_ecall: bool = False) -> Callable[[Tester], object]:
    def place(tester: Tester) -> None:
        tester.msd = encode_msd(replace(example_msd(), message_id=2))
        tester.dial(tester.config.tester.number or "", script, encode_msd(example_msd()) if ng_ecall else None)

    return place


SCRIPTS: dict[str, Callable[[Tester], object]] = {
    "push": _one_call(deliver),
    "later-rvs": _one_call(partial(deliver, uplink=incomplete_rvs)),
    "robust": _one_call(partial(deliver, uplink=partial(sound, robust=True))),
    "inverted": _one_call(partial(deliver, inverted=True)),
    "bad-crc": _one_call(partial(outlast_t8, uplink=bad_crc)),
    "bad-msd": _one_call(partial(deliver, uplink=bad_msd)),
    "silent": _one_call(silent),
    "no-data": _one_call(outlast_t8),
    "ng": _one_call(lambda call: call.wait(1.0), ng_ecall=True),
}
