"""Training examples: random symbols sent over varied simulated lines, and heard through the real front end."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from harness.channel.fading import Dropouts, Rayleigh
from harness.channel.line import Line, LineSettings
from modem.arrays import Bits, Floats, lanczos, to_pcm
from modem.fec.sizes import RV_SYMBOLS
from modem.phy.framing import Evidence, Pitch
from modem.phy.frontend import FrontEnd
from modem.phy.learned import Demodulator
from modem.phy.matched import Matches
from modem.phy.network import CONTEXT_AFTER_SAMPLES, CONTEXT_BEFORE_SAMPLES
from modem.phy.waveforms import FAST, FRAME_SAMPLES, SYNC_SAMPLES, Message, Mode, link_message, uplink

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
# The kinds of codec that get a template of their own: each has another grid of pulse positions.
FRAMED_CODECS = ("amr-4.75", "amr-5.9", "amr-6.7", "amr-7.95")
BLOCK_SYMBOLS = 150
# Where an analogue wire joins the IVS to its module, the codec samples between the modem's samples.
ANALOGUE_SHARE = 0.25


@dataclass(frozen=True)
class Block:
    """A data block as the demodulator hears it."""

    audio: Floats
    symbols: Bits
    purity: float
    clues: Floats
    """To the framing, from this block and those before it. Their first column is at the block's first sample."""
    framing: tuple[int, int] | None
    """The true kind of codec, and that sample's place in its frame; None unless the line has just one such codec."""


class _Recorder(Demodulator):
    def __init__(self, mode: Mode) -> None:
        super().__init__(mode)
        self.runs: list[Floats] = []

    def hear(self, audio: Floats, nominal: int, matches: Matches) -> Floats:
        self.runs.append(audio)
        return self.hear_again(audio, nominal)

    def hear_again(self, audio: Floats, nominal: int) -> Floats:
        return np.zeros((len(audio[CONTEXT_BEFORE_SAMPLES:-CONTEXT_AFTER_SAMPLES]) // self._mode.symbol_samples, 8))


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


def mild_line(rng: np.random.Generator) -> LineSettings:
    """A high rate, and often deep fades: these leave a line looking clean, and symbols can still be read in them."""
    line = replace(random_line(rng), codec=str(rng.choice(["amr-12.2", "amr-12.2", "amr-7.95", "gsm-fr", "alaw"])))
    fading = Dropouts(rng.uniform(2, 8), rng.uniform(20, 90), rng.uniform(-70, -30))
    return replace(line, fading=fading) if rng.random() < 0.5 else line


def todays_line(rng: np.random.Generator) -> LineSettings:
    """For refining. Left out: Opus, G.726, AMR-WB above 6.6, the noise suppressor, time stretching and radio errors."""
    line, chance = random_line(rng), rng.random()
    if chance < 0.5:
        return line
    plain = LineSettings(line.codec if "-" in line.codec else "amr-wb-6.6", delay_ms=20)
    if chance < 0.78:
        band_hz = rng.uniform(200, 400), rng.uniform(3100, 3600)
        return replace(plain, input_band_hz=band_hz, band_order=int(rng.integers(2, 5)))
    codec = str(rng.choice(["amr-5.9", "amr-7.95", "amr-12.2"]))
    if chance < 0.9:
        return replace(plain, codec=codec, transcode="g729")
    if chance < 0.96:
        return replace(plain, codec="amr-12.2", room_s=rng.uniform(0.03, 0.4))
    return replace(plain, overdrive_db=rng.uniform(3, 18))


Lines = Callable[[np.random.Generator], LineSettings]


def heard_blocks(mode: Mode, seed: int, call: int, lines: Lines = random_line) -> list[Block]:
    """One RV's data blocks over a random line; none if the sync frame was missed."""
    rng = np.random.default_rng([seed, call])
    settings, lead = lines(rng), int(rng.integers(100, 1500))
    symbols = rng.integers(8, size=(1, RV_SYMBOLS), dtype=np.uint8)
    signal = rng.choice([-1.0, 1.0]) * np.pad(uplink(symbols, mode), (lead, 0))
    if rng.random() < ANALOGUE_SHARE:
        lags = np.arange(-12, 13) + rng.uniform(-0.5, 0.5)
        signal = np.convolve(signal, lanczos(lags, 13), "same")
    line, recorder = Line(settings, rng), _Recorder(mode)
    heard = line.carry_all(to_pcm(signal), np.roll(link_message(Message.NACK), rng.integers(3200)))
    front_end = FrontEnd(uplink=True, demodulator=lambda _: recorder, modes=(mode,))
    for frame in heard.astype(np.float32).reshape(-1, FRAME_SAMPLES):
        front_end.push(frame)
    framed = settings.codec in FRAMED_CODECS and not settings.transcode
    blocks, evidence = [], Evidence()
    for number, audio in enumerate(_joined(recorder.runs, mode)):
        nominal, stop = mode.block_start(number), len(audio) - CONTEXT_AFTER_SAMPLES
        evidence.add(Pitch.of(audio), CONTEXT_BEFORE_SAMPLES, stop, nominal)
        in_pulses, total = Matches.of(audio[CONTEXT_BEFORE_SAMPLES:stop], mode).energies
        sent = symbols[0, FAST.first_symbol(number) :][:BLOCK_SYMBOLS]
        clues = np.roll(evidence.clues, -nominal, axis=1).astype(np.float32)
        place = (line.framing_samples + lead + SYNC_SAMPLES + nominal) % FRAME_SAMPLES
        framing = (FRAMED_CODECS.index(settings.codec), place) if framed else None
        blocks.append(Block(audio, sent, in_pulses / (total + 1), clues, framing))
    return blocks


def _joined(runs: list[Floats], mode: Mode) -> list[Floats]:
    """Each block's runs as one, with the context of the first and the last."""
    cores = [run[CONTEXT_BEFORE_SAMPLES:-CONTEXT_AFTER_SAMPLES] for run in runs]
    starts = np.cumsum([0, *map(len, cores)]) // mode.symbol_samples
    if starts[-1] != RV_SYMBOLS:
        return []
    samples, blocks = CONTEXT_BEFORE_SAMPLES + BLOCK_SYMBOLS * mode.symbol_samples + CONTEXT_AFTER_SAMPLES, []
    for block in range(3):
        first, last = np.searchsorted(starts, [FAST.first_symbol(block), FAST.first_symbol(block + 1)])
        before, after = runs[first][:CONTEXT_BEFORE_SAMPLES], runs[last - 1][-CONTEXT_AFTER_SAMPLES:]
        blocks.append(np.concatenate([before, *cores[first:last], after])[:samples])
    return blocks
