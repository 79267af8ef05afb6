"""`ecall tables check` on made-up senders: seeded tables, conventions, symbol map, offset and layout, from one call."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.common import prompt_files, table
from harness.channel.line import LineSettings
from harness.parallel import Workers
from modem.audio.files.recordings import read_channel
from modem.fec import rom
from modem.fec.tables import CodeTables
from modem.phy.waveforms import FAST
from modem.proving.proof import Proof, prove
from modem.proving.references import Reference, References
from tests.modem.strangers import Stranger, shapes
from tests.support import EXAMPLE, heard, payloads, sent, through

SENDERS = 20
FAULTY_SENDERS = 16
LEAD_SAMPLES = 1234


def checked(stranger: Stranger, *recordings: np.ndarray) -> tuple[Proof, float]:
    imported = rom.tables_from_arrays(rom.parse_arrays(stranger.rom()), "imported")
    references = [Reference("call", lambda audio=audio: [audio.astype(np.float32)]) for audio in recordings]
    began = time.process_time()
    return prove(imported, References(references)), time.process_time() - began


def agrees(stranger: Stranger, settled: CodeTables, codec: str, payload: bytes) -> bool:
    """Another MSD decodes, and we send the same samples. One call cannot tell the bit order of random bytes."""
    still_open = {name: value for name, value in vars(settled.conventions).items() if name in settled.open_questions}
    truth = replace(stranger.tables, conventions=replace(stranger.tables.conventions, **still_open))
    theirs = replace(stranger, tables=truth).uplink(payload)
    decoded = payloads(heard(through(np.pad(theirs, 800), codec=codec), settled)) == [payload]
    return decoded and np.array_equal(sent(payload, tables=settled)[800:-2400], theirs)


def moment_s(rng: np.random.Generator) -> float:
    """After the sync frame, within two RVs. Half fall before the first fragment, where they do most harm."""
    latest_s = 2.9 if rng.random() < 0.5 else 0.7
    return LEAD_SAMPLES / 8000 + LineSettings.delay_ms / 1000 + rng.uniform(0.26, latest_s)


FAULTS = {
    "a slip of 20 ms": lambda at_s, sign, rng: {"slips": ((at_s, 160 * sign),)},
    "a slip of 1 to 100 samples": lambda at_s, sign, rng: {"slips": ((at_s, sign * int(100 ** rng.random())),)},
    "a gap of 20 to 100 ms": lambda at_s, sign, rng: {"gaps": ((at_s, at_s + rng.uniform(0.02, 0.1)),)},
    "a clock error of 100 to 500 ppm": lambda at_s, sign, rng: {"clock_ppm": sign * rng.uniform(100, 500)},
}


def with_a_fault(kind: str, beside_a_clean_one: bool, seed: int) -> tuple[bool, bool, bool]:
    """Whether the layout and the symbols were settled, and whether either was settled wrongly."""
    stranger = Stranger.seeded(seed)
    if seed % 4 < 2:  # half of them have our own layout
        stranger = replace(stranger, layouts=stranger.layouts | {False: (FAST.data_frames, FAST.mute_frames)})
    rng = np.random.default_rng([seed, len(kind)])
    call = np.pad(stranger.uplink(EXAMPLE, 3), (LEAD_SAMPLES, 2400))
    recordings = [through(call, seed, **FAULTS[kind](moment_s(rng), int(rng.choice([-1, 1])), rng))]
    if beside_a_clean_one:
        recordings.append(through(call, seed + 1))
    tables = checked(stranger, *recordings)[0].tables
    mode = tables.air.fast
    data, mutes = stranger.layouts[False]
    layout_is_right = (mode.data_frames, mode.mute_frames, mode.gap_frames) == (tuple(data), tuple(mutes), (0, 0, 0))
    symbols_are_right = np.array_equal(mode.alphabet, shapes(stranger.basic(False), 8, stranger.offset)[stranger.order])
    has_layout = "fast_layout" in tables.settled
    has_symbols = "fast_symbols" in tables.settled
    return has_layout, has_symbols, (has_layout and not layout_is_right) or (has_symbols and not symbols_are_right)


def faulty_lines() -> None:
    rows = []
    for kind in FAULTS:
        for beside in (False, True):
            job = partial(with_a_fault, kind, beside)
            counts = np.sum(list(Workers().map(job, range(500, 500 + FAULTY_SENDERS), 2)), axis=0)
            rows.append([kind, "beside a clean one" if beside else "alone", FAULTY_SENDERS, *counts])
    table(["Fault", "Recording", "Senders", "Layout settled", "Symbols settled", "Settled wrongly"], rows)


def main() -> None:
    faulty_lines()
    rows = []
    for number, (codec, kind) in enumerate((c, k) for c in ("amr-12.2", "gsm-fr") for k in ("padded", "random")):
        results = []
        for seed in range(1000 * number + 100, 1000 * number + 100 + SENDERS):
            stranger = Stranger.seeded(seed)
            rng = np.random.default_rng(seed)
            call = stranger.uplink(EXAMPLE if kind == "padded" else rng.bytes(140))
            proof, took_s = checked(stranger, through(np.pad(call, (LEAD_SAMPLES, 2400)), codec=codec))
            results.append((bool(proof.first), agrees(stranger, proof.tables, codec, rng.bytes(140)), took_s))
        settled, agreed, times_s = zip(*results, strict=True)
        rows.append([f"{codec}, {kind} MSD", SENDERS, sum(settled), sum(agreed), np.mean(times_s), max(times_s)])
    others = {
        "noise": lambda seed: np.random.default_rng(seed).normal(0, 3000, 480_000),
        "speech": lambda seed: np.concatenate([read_channel(path) for path in prompt_files()[seed::120]])[:480_000],
        "a call under other tables": lambda seed: through(np.pad(Stranger.seeded(seed + 9).uplink(EXAMPLE, 8), 800)),
    }
    for name, audio in others.items():
        proofs, times_s = zip(*(checked(Stranger.seeded(seed), audio(seed)) for seed in range(5)), strict=True)
        settled = sum(bool(proof.first or proof.words_heard) for proof in proofs)
        rows.append([name, len(proofs), settled, "", np.mean(times_s), max(times_s)])
    table(["Recording", "Senders", "Settled", "Another MSD agrees", "Mean, s", "Longest, s"], rows)
