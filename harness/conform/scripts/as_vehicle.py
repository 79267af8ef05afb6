"""The scripts for a PSAP, in-band and by NG-eCall."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from harness.conform.psap_under_test import LISTEN_S, Psap, PsapCall
from harness.conform.scripts.bench import Bench
from harness.conform.scripts.media import listen_to_media
from harness.conform.units import example_msd
from modem.arrays import Pcm
from modem.fec.code import symbol_values
from modem.fec.sizes import CRC_BITS, INFO_BITS, MSD_BYTES, RV_COUNT
from modem.msd.codec import encode_msd
from modem.phy import waveforms
from modem.phy.waveforms import FRAGMENT_SAMPLES, SYNC_SAMPLES

# From the relative OIDs that no standard has given out.
FILLER_OID = "99.1"
FILLER_OVERHEAD_BYTES = 6
UNKNOWN_PACKAGE = "ecall-modem.unknown"
NO_MSD = b"\xff" + np.random.default_rng(1).bytes(MSD_BYTES - 1)


def push(psap: Psap, bench: Bench, robust: bool = False, inverted: bool = False) -> None:
    call = psap.call(inverted=inverted)
    _deliver(call, call.modulate(robust=robust))


def later_rvs(psap: Psap, bench: Bench) -> None:
    """No RV is enough by itself: the MSD has no padding to guess, and each RV lacks a data block or two."""
    call = psap.call()
    room = MSD_BYTES - len(encode_msd(example_msd())) - FILLER_OVERHEAD_BYTES
    samples = call.modulate(
        replace(example_msd(), oid=FILLER_OID, additional_data=np.random.default_rng(1).bytes(room))
    )
    mode = bench.tables.air.fast
    lost_blocks = [1, *(3 * rv + (rv + 2) % 3 for rv in range(RV_COUNT))]
    for block in lost_blocks:
        start = SYNC_SAMPLES + mode.block_start(block)
        end = SYNC_SAMPLES + mode.fragment_end(block) - FRAGMENT_SAMPLES
        samples[start:end] = 0
    _deliver(call, samples)


def bad_crc(psap: Psap, bench: Bench) -> None:
    """A perfect codeword of a good MSD, but for its CRC. It is sent until T8 is over."""
    code = bench.tables.code
    bits = code.encode(encode_msd(example_msd()))[:INFO_BITS].copy()
    bits[-CRC_BITS::3] ^= 1
    symbols = symbol_values(code.turbo.encode(bits), code.positions).reshape(RV_COUNT, -1)
    call = psap.call()
    call.trace.bad_crc = True
    was_asked = call.push()
    ends_s = call.now_s + bench.limits.latest(bench.limits.t8_s) + LISTEN_S
    if was_asked:
        call.transmit(waveforms.uplink(symbols, bench.tables.air.fast), ends_s - call.now_s)
    _hear_out(call, ends_s + LISTEN_S - call.now_s)


def bad_msd(psap: Psap, bench: Bench) -> None:
    call = psap.call()
    _deliver(call, call.modulate(NO_MSD))


def silent(psap: Psap, bench: Bench) -> None:
    psap.call().wait(bench.limits.latest(bench.limits.t4_s) + LISTEN_S)


def no_data(psap: Psap, bench: Bench) -> None:
    call = psap.call()
    call.push()
    _hear_out(call, bench.limits.latest(bench.limits.t8_s) + 2 * LISTEN_S)


def ng(psap: Psap, bench: Bench) -> None:
    listen_to_media(psap.call(ng=True), bench)


def ng_location(psap: Psap, bench: Bench) -> None:
    psap.call(ng=True, location=example_msd().position_deg).wait(1.0)


def ng_bad_msd(psap: Psap, bench: Bench) -> None:
    psap.call(NO_MSD, ng=True).wait(1.0)


def ng_no_msd(psap: Psap, bench: Bench) -> None:
    psap.call().wait(1.0)


def ng_info(psap: Psap, bench: Bench) -> None:
    call = psap.call(ng=True)
    call.wait(1.0)
    call.send_by_info()
    call.wait(1.0)


def ng_unsupported(psap: Psap, bench: Bench) -> None:
    call = psap.call(ng=True)
    call.wait(1.0)
    call.send_info(UNKNOWN_PACKAGE)
    call.wait(1.0)


def _deliver(call: PsapCall, samples: Pcm) -> None:
    if call.push():
        call.transmit(samples)
    _hear_out(call, 4 * LISTEN_S)


def _hear_out(call: PsapCall, limit_s: float) -> None:
    """Until the PSAP's modem has been silent for a while."""
    messages = call.trace.downlink.messages
    call.wait(limit_s, until=lambda: not messages or call.now_s > messages[-1].at_s + LISTEN_S)


SCRIPTS: dict[str, Callable[[Psap, Bench], None]] = {
    "push": push,
    "later-rvs": later_rvs,
    "robust": partial(push, robust=True),
    "inverted": partial(push, inverted=True),
    "bad-crc": bad_crc,
    "bad-msd": bad_msd,
    "silent": silent,
    "no-data": no_data,
    "ng": ng,
    "ng-location": ng_location,
    "ng-bad-msd": ng_bad_msd,
    "ng-no-msd": ng_no_msd,
    "ng-info": ng_info,
    "ng-unsupported": ng_unsupported,
}
