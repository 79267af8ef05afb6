"""What the receiver reports when there is nothing to report, and what is left if the CRC is fooled."""

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.common import prompt_files, table
from harness.channel.call import random_payload
from harness.channel.line import Line, LineSettings
from harness.parallel import Workers
from modem import IvsModem, MsdReceived, Receiver, lab_tables
from modem.audio.files.recordings import read_channel
from modem.fec.code import padded
from modem.fec.harq import Attempt
from modem.link.events import MessageHeard
from modem.phy.waveforms import FAST, SAMPLE_RATE_HZ, Message, uplink

PIECE_S = 120
PIECES = {"speech": 210, "tones": 45, "noise": 45}  # 10 hours
_SAMPLES = PIECE_S * SAMPLE_RATE_HZ


def _speech(number: int, rng: np.random.Generator) -> np.ndarray:
    """The prompts last about two hours, so each pass has its own pitch; every third piece goes through AMR."""
    files = prompt_files()
    pieces = []
    for path in itertools.islice(itertools.cycle(files), number * 43 % len(files), None):
        pieces.append(read_channel(path))
        if sum(map(len, pieces)) > 1.3 * _SAMPLES:
            break
    speech = np.concatenate(pieces)
    speech = np.interp(np.arange(_SAMPLES) * rng.uniform(0.8, 1.25), np.arange(len(speech)), speech).astype(np.int16)
    return speech if number % 3 else Line(LineSettings("amr-5.9"), rng).carry_all(speech)


def _tones(rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Pairs, sweeps, and pulse trains near the chip rate."""
    while True:
        seconds = np.arange(rng.integers(300, 24000)) / SAMPLE_RATE_HZ
        pitch_hz = rng.choice([425, 500, 800, 8000 / 22, rng.uniform(50, 3900)])
        phase = 2 * np.pi * seconds * (pitch_hz + rng.choice([0, 0, 300]) * seconds)
        pair = np.sin(phase) + np.sin(2 * np.pi * rng.uniform(300, 1700) * seconds)
        shapes = (np.sin(phase), pair, np.sign(np.sin(phase)), np.maximum(np.sin(phase), 0) ** 40, 0 * phase)
        yield shapes[rng.integers(len(shapes))] * 10 ** rng.uniform(1.5, 4.2)


def listen(job: tuple[str, int]) -> Counter:
    (kind, number), rng = job, np.random.default_rng([6, job[1]])
    if kind == "speech":
        audio = _speech(number, rng)
    elif kind == "tones":
        audio = np.concatenate(list(itertools.islice(_tones(rng), 200)))[:_SAMPLES]
    else:
        noise = rng.standard_t(rng.choice([2, 5, 100]), _SAMPLES)
        audio = np.convolve(noise, np.hanning(rng.choice([3, 3, 6, 30])), "same") * 10 ** rng.uniform(0, 3.3)
    events = Receiver(lab_tables()).process(audio)
    at_ivs = IvsModem(lab_tables(), b"x", push=False, pace="quick").process(audio)[1]
    starts = sum(isinstance(event, MessageHeard) and event.message is Message.START for event in at_ivs)
    msds = sum(isinstance(event, MsdReceived) for event in events)
    return Counter(seconds=len(audio) / SAMPLE_RATE_HZ, msds=msds, starts=starts, events=len(events) + len(at_ivs))


def foreign(number: int) -> Counter:
    """An uplink under other tables, or on a bad line, where each wrong candidate also faces the second test."""
    rng = np.random.default_rng([7, number])
    lab = lab_tables()
    counts = Counter()
    shuffled = tuple(rng.permutation(lab.interleaver).tolist())
    scrambled = tuple(rng.integers(2, size=len(lab.scrambler)).tolist())
    rows = tuple(rng.permuted(np.reshape(lab.rv_indexes, (8, -1)), axis=1).ravel().tolist())
    changes = [{"scrambler": scrambled}, {"rv_indexes": rows}, {"interleaver": shuffled, "scrambler": scrambled}, {}]
    payload = random_payload(("real", "random")[number // 4 % 2], rng)
    own = number % 4 == 3
    signal = uplink(replace(lab, **changes[number % 4]).code.symbols(payload)[:3], FAST)
    line = LineSettings("amr-4.75", frame_loss=0.2) if own else LineSettings("amr-12.2")
    candidates = Attempt.candidates

    def judged(attempt: Attempt, iterative: bool, ordered: bool) -> Iterator[np.ndarray]:
        for bits in candidates(attempt, iterative, ordered):
            if own and lab.code.payload(bits) != padded(payload):
                as_if_crc_passed = lab.code.encode(lab.code.payload(bits))[: len(bits)]
                counts.update(
                    wrong=1, accepted=int(attempt.accepts(bits)), repaired=int(attempt.accepts(as_if_crc_passed))
                )
            yield bits

    Attempt.candidates = judged
    try:
        events = Receiver(lab).process(Line(line, rng).carry_all(np.pad(signal, (800, 16000))))
    finally:
        Attempt.candidates = candidates
    found = [event.payload for event in events if isinstance(event, MsdReceived)]
    return counts + Counter(own=own, foreign=not own, msds=sum(not own or each != padded(payload) for each in found))


def main() -> None:
    totals = {
        kind: sum(Workers().map(listen, [(kind, n) for n in range(count)], 3), Counter())
        for kind, count in PIECES.items()
    }
    rows = (
        [kind, total["seconds"] / 3600, total["msds"], total["starts"], total["events"]]
        for kind, total in totals.items()
    )
    table(["Audio", "hours", "MSDs", "STARTs at the IVS", "events of any kind"], rows)
    total = sum(Workers().map(foreign, range(800)), Counter())
    headings = ["uplinks under other tables", "on a bad line", "wrong MSDs", "wrong candidates on the bad line"]
    names = ("foreign", "own", "msds", "wrong", "accepted", "repaired")
    table([*headings, "that pass the second test", "with a good CRC put on them"], [[total[name] for name in names]])
