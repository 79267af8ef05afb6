import json

import numpy as np
import pytest
import soundfile

from modem.phy.waveforms import FAST, ROBUST, Message, link_message, uplink
from tests.support import EXAMPLE, FIXTURE_MSDS, FIXTURES, LAB, shared


def samples(path):
    return soundfile.read(path, dtype="int16")[0]


def test_robust_mode_equals_a_second_transmitter():
    assert np.array_equal(uplink(LAB.code.symbols(EXAMPLE)[:2], ROBUST), samples(FIXTURES / "robust-2rv.flac"))


def test_fast_mode_equals_a_second_transmitter():
    assert np.array_equal(uplink(LAB.code.symbols(EXAMPLE), FAST), samples(shared("samples/exact/fast-8rv.flac")))


def test_control_messages_equal_a_second_transmitter():
    ours = np.concatenate([link_message(Message[name]) for name in ("SEND", "START", "NACK", "ACK")])
    assert np.array_equal(ours, samples(shared("samples/exact/send-start-nack-ack.flac")))


@pytest.mark.parametrize("name", FIXTURE_MSDS)
def test_fixtures_decode(ecall, name):
    assert ecall("decode", FIXTURES / name, "--json").json["hex"] == FIXTURE_MSDS[name]


@pytest.mark.parametrize("folder", ["exact", "codecs", "recorders", "faults", "tables"])
def test_every_shared_sample_decodes_once(ecall, folder, tmp_path):
    expected = json.loads(shared("samples/expected.json").read_text())
    expected.setdefault("tables/made-up-tables.flac", EXAMPLE.hex())
    tables = "lab"
    if folder == "tables":
        tables = tmp_path / "tables.json"
        assert ecall("tables", "import", shared("samples/tables/made_up_rom.txt"), "-o", tables).status == 0
    lines = ecall("decode", shared(f"samples/{folder}"), "--tables", tables, "--json").lines
    found = sorted((line["file"].partition("samples/")[2], line["hex"]) for line in lines)
    assert found == sorted((name, digits) for name, digits in expected.items() if name.startswith(folder))
