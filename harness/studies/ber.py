"""Raw bit errors: behind each codec, and against SNR on fading lines."""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.stats import norm

from harness.channel.codecs import SPEECH_CODECS
from harness.channel.fading import ENVIRONMENTS, Fading, Rayleigh
from harness.channel.line import Line, LineSettings
from harness.plotting import new_figure
from harness.studies import Findings, Setup, Table, crossing
from modem.arrays import Bits, Floats
from modem.fec.sizes import RV_SYMBOLS
from modem.phy import learned
from modem.phy.frontend import FrontEnd
from modem.phy.waveforms import FAST, FRAME_SAMPLES, MODES, Mode, uplink

TRIALS = 40
SNRS_DB = tuple(range(0, 41, 2))
TARGET = 1e-3
FRAMES_PER_TRIAL = 1000
# Li's fades at 500 Hz pass -10 dB often and -19 dB hardly ever.
MEASURED = replace(ENVIRONMENTS["freeway"], depth_db=-15)
_LI_CODEC = {("amr-4.75", "fast"): 0.14, ("amr-4.75", "robust"): 0.041}
_LI_SNR_DB = {"white noise": 9.6, "measured fading": 24.6, "Rayleigh": 35.0}
DISCUSSION = """\
Behind the codecs, random symbols go through our own sync and timing recovery. The matched filter is the like of \
Li's quoted figures, which come from another paper and another AMR implementation; the learned demodulator is what \
the receiver uses. Against SNR there is no codec and the timing is given. SNR is a symbol's mean energy over the \
noise density, and Theory is the closed form for the wire's eight biorthogonal symbols. Li uses a formula for \
4-PPM with 2 bits a symbol, which accounts for a difference of about 1 dB, but not for 35 dB in Rayleigh fading. \
That number is also the end of the range that Li computed, and its sentence is garbled in our copy. Li's measured \
distribution is published only as a plot: in its place stands the freeway profile with fades 15 dB deep, or your \
own profile from --fading, and that row follows the depth chosen."""


def theory(rayleigh: bool) -> Floats:
    """The bit error rate at each SNR. The opposite symbol has every bit wrong, and the other six have half."""
    powers = np.geomspace(1e-7, 20, 400) if rayleigh else np.ones(1)
    weights = powers * np.exp(-powers)  # an exponential density, on a logarithmic grid
    amplitudes = np.sqrt(2 * np.outer(10 ** (np.array(SNRS_DB) / 10), powers))[..., None]
    outputs, step = np.linspace(0, 12, 240, retstep=True)
    # The density of the largest of the three outputs that hold only noise.
    rival = 6 * norm.pdf(outputs) * (2 * norm.cdf(outputs) - 1) ** 2 * step
    right, opposite = (norm.sf(outputs - sign * amplitudes) @ rival for sign in (1, -1))
    return np.asarray((opposite + (rival.sum() - right - opposite) / 2) @ weights / weights.sum())


def _needed_db(errors: Floats) -> float | None:
    return crossing(SNRS_DB, (-np.log10(np.maximum(errors, 1e-9))).tolist(), -np.log10(TARGET))


def _error_rate(scores: Floats, symbols: Bits) -> float:
    return float(np.unpackbits(scores.argmax(axis=1).astype(np.uint8) ^ symbols).sum() / (3 * len(symbols)))


def behind_codec(seed: int, job: tuple[str, Mode, int]) -> tuple[float, float]:
    codec, mode, trial = job
    rng = np.random.default_rng([seed, trial])
    symbols = rng.integers(8, size=(2, RV_SYMBOLS), dtype=np.uint8)
    front_end = FrontEnd(uplink=True, demodulator=learned.Demodulator)
    heard = Line(LineSettings(codec, 20), rng).carry_all(np.pad(uplink(symbols, mode), 800))
    for frame in heard.astype(np.float32).reshape(-1, FRAME_SAMPLES):
        front_end.push(frame)
    if front_end.transmission is None or front_end.transmission.end_symbol < symbols.size:
        return 0.5, 0.5
    readings = front_end.transmission.matched, front_end.transmission.learned
    matched, network = (_error_rate(scores[: symbols.size], symbols.ravel()) for scores in readings)
    return matched, network


def in_noise(seed: int, job: tuple[Fading | None, int]) -> list[float]:
    fading, trial = job
    rng = np.random.default_rng([seed, trial])
    alphabet = FAST.alphabet / np.linalg.norm(FAST.alphabet[0].astype(float))
    symbols = rng.integers(8, size=FRAMES_PER_TRIAL * FRAME_SAMPLES // FAST.symbol_samples, dtype=np.uint8)
    signal = alphabet[symbols]
    if fading:
        gains = np.concatenate(list(itertools.islice(fading.gains(rng), FRAMES_PER_TRIAL)))
        signal = signal * gains.reshape(signal.shape) / np.sqrt(np.mean(gains**2))
    clean = signal @ alphabet.T
    noise = rng.normal(0, np.sqrt(0.5), signal.shape) @ alphabet.T
    return [_error_rate(clean + noise / 10 ** (snr_db / 20), symbols) for snr_db in SNRS_DB]


def run(setup: Setup) -> Findings:
    trials = setup.trials or TRIALS
    cases = list(itertools.product(SPEECH_CODECS, MODES))
    results = setup.map(partial(behind_codec, setup.seed), [(*case, n) for case in cases for n in range(trials)])
    rates = np.reshape(results, (len(cases), trials, 2)).mean(axis=1)
    per_codec = [
        [codec, mode.name, *pair, _LI_CODEC.get((codec, mode.name))]
        for (codec, mode), pair in zip(cases, rates, strict=True)
    ]
    figure, (codecs, curves) = new_figure(1, 2, (13, 5))
    for column, name in enumerate(("matched", "learned")):
        for first, mode in enumerate(MODES):
            codecs.plot(
                SPEECH_CODECS,
                rates[first::2, column],
                "o" + ":-"[column],
                color=f"C{first}",
                label=f"{mode.name}, {name}",
            )
    codecs.plot(2 * ["amr-4.75"], list(_LI_CODEC.values()), "k*", markersize=11, label="Li")
    codecs.set_ylabel("raw bit error rate")
    codecs.tick_params(axis="x", rotation=45)
    per_line = []
    for name, fading in zip(_LI_SNR_DB, (None, setup.fading or MEASURED, Rayleigh(10)), strict=True):
        errors = np.mean(setup.map(partial(in_noise, setup.seed), [(fading, n) for n in range(trials)]), axis=0)
        curves.semilogy(SNRS_DB, np.where(errors > 0, errors, np.nan), ".-", label=name)
        expected = None if name == "measured fading" else _needed_db(theory(rayleigh=fading is not None))
        per_line.append([name, _needed_db(errors), expected, _LI_SNR_DB[name]])
    curves.plot(list(_LI_SNR_DB.values()), 3 * [TARGET], "k*", markersize=11, label="Li")
    curves.set_xlabel("symbol SNR, dB")
    codecs.legend()
    curves.legend()
    tables = [
        Table("Raw bit error rate", ["Codec", "Mode", "Matched filter", "Learned", "Li"], per_codec),
        Table(f"SNR for a bit error rate of {TARGET:g}", ["Line", "dB", "Theory", "Li"], per_line),
    ]
    return Findings(tables, DISCUSSION, figure)
