"""Makes TETRA downlink signals, for tests and benchmarks."""

import numpy as np
import soxr

from harness.tetra import bsch
from harness.tetra.air import BSCH_BITS, FIELDS, SLOT_SYMBOLS, SYMBOL_RATE_HZ, as_bits, phase_steps, shaping_filter
from modem.arrays import Bits, Complexes

SLOTS_PER_FRAME = 4
FRAMES_PER_MULTIFRAME = 18
MULTIFRAMES_PER_HYPERFRAME = 60
_SAMPLES_PER_SYMBOL = 8


def downlink_bits(
    mcc: int, mnc: int, colour_code: int, slots: int, rng: np.random.Generator, sync_every: int = 2
) -> Bits:
    """Continuous bursts, with random bits wherever we decode nothing."""
    bursts = rng.integers(2, size=(slots, 2 * SLOT_SYMBOLS), dtype=np.uint8)
    for number, burst in enumerate(bursts):
        if number % sync_every == 0:
            names = ["frequency", "sync"]
            frames, slot = divmod(number, SLOTS_PER_FRAME)
            multiframes, frame = divmod(frames, FRAMES_PER_MULTIFRAME)
            multiframe = multiframes % MULTIFRAMES_PER_HYPERFRAME
            sync = bsch.Sync(colour_code, slot + 1, frame + 1, multiframe + 1, mcc, mnc)
            burst[BSCH_BITS] = bsch.encode(sync.bits())
        elif number % 3 == 0:
            names = ["one channel"]
        else:
            names = ["two channels"]
        for name in ("head", *names, "tail"):
            first_bit, digits = FIELDS[name]
            burst[first_bit : first_bit + len(digits)] = as_bits(digits)
    return bursts.ravel()


def modulate(
    bits: Bits, rate_hz: float, offset_hz: float = 0, clock_ppm: float = 0, on_air: Bits | None = None
) -> Complexes:
    """At unit power. `on_air` has 0 for each symbol that is left out."""
    impulses = np.zeros(len(bits) // 2 * _SAMPLES_PER_SYMBOL, complex)
    impulses[::_SAMPLES_PER_SYMBOL] = np.exp(1j * np.cumsum(np.angle(phase_steps(bits)), dtype=float))
    if on_air is not None:
        impulses[::_SAMPLES_PER_SYMBOL] *= on_air
    shaped = np.convolve(impulses, _SAMPLES_PER_SYMBOL * shaping_filter(_SAMPLES_PER_SYMBOL, 24)).astype(np.complex64)
    own_hz = _SAMPLES_PER_SYMBOL * SYMBOL_RATE_HZ * (1 + clock_ppm * 1e-6)
    as_two_channels = soxr.resample(shaped.view(np.float32).reshape(-1, 2), own_hz, rate_hz)
    signal = np.ascontiguousarray(as_two_channels).view(np.complex64).ravel()
    return np.asarray(signal * np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(len(signal))), np.complex64)


def with_noise(signal: Complexes, rate_hz: float, snr_db: float, rng: np.random.Generator) -> Complexes:
    """The SNR is a unit-power carrier's symbol energy over the noise density."""
    deviation = np.float32(np.sqrt(rate_hz / SYMBOL_RATE_HZ / 10 ** (snr_db / 10) / 2))
    return np.asarray(signal + deviation * rng.standard_normal(2 * len(signal), np.float32).view(np.complex64))


def as_cu8(signal: Complexes) -> bytes:
    """As rtl_sdr writes it, at a quarter of full scale."""
    values = np.ascontiguousarray(signal, np.complex64).view(np.float32)
    return bytes(np.rint(127.5 + values * (32 / values.std())).clip(0, 255).astype(np.uint8).tobytes())
