"""Training examples: random symbols sent over varied simulated lines, and heard through the real front end."""

import numpy as np

from harness.channel.fading import Dropouts, Rayleigh
from harness.channel.line import Line, LineSettings
from modem.arrays import Bits, Floats
from modem.phy.frontend import FrontEnd
from modem.phy.transmission import CONTEXT_AFTER_SAMPLES, CONTEXT_BEFORE_SAMPLES, RV_SYMBOLS, first_symbol
from modem.phy.waveforms import FRAME_SAMPLES, Message, Mode, link_message, uplink

# Left out, to judge the network on: AMR 5.15, 7.4 and 10.2, mu-law, and filters of an order above 4.
CODEC_SHARES = {
    "amr-4.75": 0.32,
    "amr-5.9": 0.18,
    "amr-6.7": 0.14,
    "amr-7.95": 0.11,
    "amr-12.2": 0.09,
    "gsm-fr": 0.09,
    "alaw": 0.03,
    "none": 0.04,
}
BLOCK_SYMBOLS = 150


def random_line(rng: np.random.Generator) -> LineSettings:
    """Half the lines have only a codec; on the others each fault has its own chance."""
    codecs, shares = list(CODEC_SHARES), list(CODEC_SHARES.values())
    codec = str(rng.choice(codecs, p=shares))
    if codec.startswith(("amr", "gsm")) and rng.random() < 0.5:
        return LineSettings(codec, delay_ms=20)

    def sometimes(chance: float) -> bool:
        return bool(rng.random() < chance)

    overdrive_db = rng.uniform(3, 24) if sometimes(0.12) else 0
    fadings = (Dropouts(rng.uniform(2, 6), rng.uniform(20, 70), rng.uniform(-50, -10)), Rayleigh(rng.uniform(2, 20)))
    return LineSettings(
        codec,
        delay_ms=20 + rng.random() / 8,
        frame_loss=rng.uniform(0.03, 0.3) if sometimes(0.35) else 0,
        loss_burst_frames=rng.choice([1, 1, 3]),
        transcode=str(rng.choice(codecs, p=shares)) if sometimes(0.12) else None,
        fading=fadings[sometimes(0.3)] if sometimes(0.2) else None,
        band_hz=(rng.uniform(100, 450), rng.uniform(2600, 3800)) if sometimes(0.35) else None,
        band_order=int(rng.integers(1, 5)),
        snr_db=rng.uniform(-10, 8) if sometimes(0.15 if "-" in codec else 0.8) else rng.uniform(8, 60),
        hum_db=rng.uniform(-20, 6) if sometimes(0.1) else None,
        hum_hz=rng.choice([50, 60]) + rng.uniform(-0.3, 0.3),
        gain_db=overdrive_db or rng.uniform(-40, 0),
        gain_steps=((rng.uniform(0.3, 1.4), rng.uniform(-20, 12)),) if sometimes(0.1) else (),
        clock_ppm=rng.uniform(-500, 500) if sometimes(0.1) else 0,
        echo_db=rng.uniform(-25, -6) if sometimes(0.15) else None,
    )


def heard_blocks(mode: Mode, settings: LineSettings, rng: np.random.Generator) -> list[tuple[Floats, Bits]]:
    """One RV's data blocks as a demodulator sees them, each with its symbols; none if the sync frame was missed."""
    symbols = rng.integers(8, size=(1, RV_SYMBOLS), dtype=np.uint8)
    signal = np.pad(uplink(symbols, mode), (int(rng.integers(100, 1500)), 0))
    signal = signal if rng.random() < 0.5 else -signal
    heard = Line(settings, rng).carry_all(signal, np.roll(link_message(Message.NACK), rng.integers(3200)))
    runs: list[Floats] = []

    def keep(audio: Floats, mode: Mode) -> Floats:
        runs.append(audio)
        return np.zeros(((len(audio) - CONTEXT_BEFORE_SAMPLES - CONTEXT_AFTER_SAMPLES) // mode.symbol_samples, 8))

    front_end = FrontEnd(uplink=True, demodulator=keep, modes=(mode,))
    for frame in heard.astype(np.float32).reshape(-1, FRAME_SAMPLES):
        front_end.push(frame)
    cores = [run[CONTEXT_BEFORE_SAMPLES:-CONTEXT_AFTER_SAMPLES] for run in runs]
    starts = np.cumsum([0, *map(len, cores)]) // mode.symbol_samples
    if starts[-1] != RV_SYMBOLS:
        return []
    blocks = []
    for block in range(3):
        first, last = np.searchsorted(starts, [first_symbol(block), first_symbol(block + 1)])
        audio = np.concatenate([runs[first][:CONTEXT_BEFORE_SAMPLES], *cores[first:last]])
        audio = np.concatenate([audio, runs[last - 1][-CONTEXT_AFTER_SAMPLES:]])
        samples = CONTEXT_BEFORE_SAMPLES + BLOCK_SYMBOLS * mode.symbol_samples + CONTEXT_AFTER_SAMPLES
        blocks.append((audio[:samples], symbols[0, first_symbol(block) :][:BLOCK_SYMBOLS]))
    return blocks


def examples(mode: Mode, calls: range, seed: int) -> tuple[Floats, Bits]:
    """Blocks of audio and their symbols, one row each."""
    rngs = (np.random.default_rng([seed, call]) for call in calls)
    audio, symbols = zip(*(block for rng in rngs for block in heard_blocks(mode, random_line(rng), rng)), strict=True)
    return np.array(audio), np.array(symbols)
