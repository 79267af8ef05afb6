"""`ecall tables check` on made-up senders: seeded tables, conventions, symbol map, offset and layout, from one call."""

import time
from dataclasses import replace

import numpy as np

from benchmarks.common import prompt_files, table
from modem.audio.proving import Proof, prove
from modem.audio.recordings import read_channel
from modem.audio.references import Reference, References
from modem.fec import rom
from modem.fec.tables import CodeTables
from tests.modem.strangers import Stranger
from tests.support import EXAMPLE, heard, payloads, sent, through

SENDERS = 20


def checked(stranger: Stranger, audio: np.ndarray) -> tuple[Proof, float]:
    imported = rom.tables_from_arrays(rom.parse_arrays(stranger.rom()), "imported")
    references, began = References([Reference("call", lambda: [audio.astype(np.float32)])]), time.process_time()
    return prove(imported, references), time.process_time() - began


def agrees(stranger: Stranger, settled: CodeTables, codec: str, payload: bytes) -> bool:
    """Another MSD decodes, and we send the same samples. One call cannot tell the bit order of random bytes."""
    still_open = {name: value for name, value in vars(settled.conventions).items() if name in settled.open_questions}
    truth = replace(stranger.tables, conventions=replace(stranger.tables.conventions, **still_open))
    theirs = replace(stranger, tables=truth).uplink(payload)
    decoded = payloads(heard(through(np.pad(theirs, 800), codec=codec), settled)) == [payload]
    return decoded and np.array_equal(sent(payload, tables=settled)[800:-2400], theirs)


def main() -> None:
    rows = []
    for number, (codec, kind) in enumerate((c, k) for c in ("amr-12.2", "gsm-fr") for k in ("padded", "random")):
        results = []
        for seed in range(1000 * number + 100, 1000 * number + 100 + SENDERS):
            stranger, rng = Stranger.seeded(seed), np.random.default_rng(seed)
            call = stranger.uplink(EXAMPLE if kind == "padded" else rng.bytes(140))
            proof, took_s = checked(stranger, through(np.pad(call, (1234, 2400)), codec=codec))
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
