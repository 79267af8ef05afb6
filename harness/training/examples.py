"""Training examples: random symbols sent over varied simulated lines, and heard through the real front end."""

from dataclasses import dataclass

import numpy as np

from harness.channel.line import Line
from harness.training.lines import Lines, random_line
from modem.arrays import Bits, Floats, lanczos, to_pcm
from modem.fec.sizes import RV_SYMBOLS
from modem.phy.framing import Evidence, Pitch
from modem.phy.frontend import FrontEnd
from modem.phy.learned import Demodulator
from modem.phy.matched import Matches
from modem.phy.network import CONTEXT_AFTER_SAMPLES, CONTEXT_BEFORE_SAMPLES
from modem.phy.waveforms import FAST, FRAME_SAMPLES, SYNC_SAMPLES, Message, Mode, link_message, uplink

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

    def hear(self, audio: Floats, stop: int, nominal: int, matches: Matches) -> Floats:
        self.runs.append(audio[: stop + CONTEXT_AFTER_SAMPLES])
        return self.hear_again(audio, nominal)

    def hear_again(self, audio: Floats, nominal: int) -> Floats:
        return np.zeros((len(audio[CONTEXT_BEFORE_SAMPLES:-CONTEXT_AFTER_SAMPLES]) // self._mode.symbol_samples, 8))


def heard_blocks(mode: Mode, seed: int, call: int, lines: Lines = random_line) -> list[Block]:
    """One RV's data blocks over a random line; none if the sync frame was missed."""
    rng = np.random.default_rng([seed, call])
    settings = lines(rng)
    lead = int(rng.integers(100, 1500))
    symbols = rng.integers(8, size=(1, RV_SYMBOLS), dtype=np.uint8)
    signal = rng.choice([-1.0, 1.0]) * np.pad(uplink(symbols, mode), (lead, 0))
    if rng.random() < ANALOGUE_SHARE:
        lags = np.arange(-12, 13) + rng.uniform(-0.5, 0.5)
        signal = np.convolve(signal, lanczos(lags, 13), "same")
    line = Line(settings, rng)
    recorder = _Recorder(mode)
    heard = line.carry_all(to_pcm(signal), np.roll(link_message(Message.NACK), rng.integers(3200)))
    front_end = FrontEnd(uplink=True, demodulator=lambda _: recorder, modes=(mode,))
    for frame in heard.astype(np.float32).reshape(-1, FRAME_SAMPLES):
        front_end.push(frame)
    framed = settings.codec in FRAMED_CODECS and not settings.transcode
    blocks = []
    evidence = Evidence()
    for number, audio in enumerate(_joined(recorder.runs, mode)):
        nominal = mode.block_start(number)
        stop = len(audio) - CONTEXT_AFTER_SAMPLES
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
    samples = CONTEXT_BEFORE_SAMPLES + BLOCK_SYMBOLS * mode.symbol_samples + CONTEXT_AFTER_SAMPLES
    blocks = []
    for block in range(3):
        first, last = np.searchsorted(starts, [FAST.first_symbol(block), FAST.first_symbol(block + 1)])
        before = runs[first][:CONTEXT_BEFORE_SAMPLES]
        after = runs[last - 1][-CONTEXT_AFTER_SAMPLES:]
        blocks.append(np.concatenate([before, *cores[first:last], after])[:samples])
    return blocks
