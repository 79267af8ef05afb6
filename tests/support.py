"""What several test files need."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from harness.channel.line import Line, LineSettings
from harness.rig.network import Network
from harness.rig.scenario import IvsChoices
from harness.rig.virtual import VirtualBench
from modem import MsdReceived, Receiver, lab_tables
from modem.fec.tables import ARRAYS
from modem.phy.waveforms import uplink
from psap.config import CallsConfig
from psap.incidents.call import CallRecord
from psap.incidents.msd import StoredMsd

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "fixtures"
SHARED = ROOT.parent / "shared"
FIXTURE_MSDS = json.loads((FIXTURES / "expected.json").read_text())
EXAMPLE = bytes.fromhex(FIXTURE_MSDS["amr-4.75.flac"])
LAB = lab_tables()


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"../shared/{name} is absent")
    return SHARED / name


def sent(payload=EXAMPLE, rvs=2, mode=None, tables=LAB, lead=800):
    return np.pad(uplink(tables.code.symbols(payload)[:rvs], mode or tables.air.fast), (lead, 2400))


def through(signal, seed=1, own=None, **faults):
    return Line(LineSettings(**faults), np.random.default_rng(seed)).carry_all(signal, own)


def heard(audio, tables=LAB, **options):
    receiver = Receiver(tables, **options)
    return receiver.process(audio) + receiver.finish()


def payloads(events):
    return [event.payload for event in events if isinstance(event, MsdReceived) and not event.repeat]


def made_up_tables(seed, **changes):
    rng = np.random.default_rng(seed)
    rows = []
    for rv in range(8):
        chosen = rng.permutation(np.arange(1148, 3456))[: 1380 if rv % 2 else 232]
        rows += rng.permutation(chosen if rv % 2 else np.concatenate([np.arange(1148), chosen])).tolist()
    tables = {"scrambler": rng.integers(2, size=1148).tolist(), "interleaver": rng.permutation(1148).tolist()}
    tables = {name: tuple(values) for name, values in tables.items()} | {"rv_indexes": tuple(rows)}
    return replace(LAB, **{"name": "made-up", "checked": False, **tables, **changes})


def rom_source(tables):
    arrays = (
        f"const Int16 {c_name}[SIZE] = {{ /* row; 0 */\n{', '.join(map(str, getattr(tables, field)))},\n}};"
        for field, (c_name, _, _) in ARRAYS.items()
    )
    return '#include "rom.h"\n// made up\n' + "\n".join(arrays)


def virtual_bench(folder, ivs=None, psap=None, tables=LAB, **faults):
    network = Network(LineSettings(**{"codec": "alaw", **faults}), np.random.default_rng(1))
    bench = VirtualBench(folder, tables, network, ivs or IvsChoices(), psap or CallsConfig())
    bench.history = []
    bench.watch = bench.history.append
    bench.count = lambda pattern: sum(happening.matches(pattern) for happening in bench.history)
    bench.reaches = lambda pattern, limit_s=30, times=1: bench.wait(
        lambda: bench.count(pattern) >= times, limit_s, 0.01
    )
    return bench


def call_record(name, *payloads, **changes):
    events = (MsdReceived(0, payload.ljust(140, b"\0"), "fast", 0, 0, 1380, 0) for payload in payloads)
    record = CallRecord(name, 1.78e9, "line", "Line 1", "lab", ended=1.78e9 + 9)
    return replace(record, msds=tuple(StoredMsd.in_band(event, 3.0) for event in events), **changes)
