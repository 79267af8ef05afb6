"""The bench as a library."""

import csv
import dataclasses
import re

import numpy as np
import pytest

from harness import bench
from modem import EcallError, IvsModem, PsapModem, Receiver
from tests.support import EXAMPLE, FIXTURES, LAB, ROOT, payloads, sent

EXAMPLES = re.findall(r"(?s)```python\n(.*?)```\n\n```text\n(.*?)```", (ROOT / "docs/library.md").read_text())


@pytest.mark.parametrize(("code", "promised"), EXAMPLES, ids=range(len(EXAMPLES)))
def test_each_example_prints_what_the_manual_says(code, promised, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    exec(code, {})
    pattern = ".*".join(map(re.escape, promised.split("...")))
    assert re.fullmatch(pattern, capsys.readouterr().out, re.DOTALL)


def test_every_example_and_public_name_is_in_the_manual():
    manual = (ROOT / "docs/library.md").read_text()
    assert len(EXAMPLES) == manual.count("```python")
    assert [name for name in bench.__all__ if f"`{name}" not in manual] == []


@pytest.mark.parametrize("name", ["amr-4.75.flac", "baresip-amr.pcap"])
def test_a_file_gives_its_msd(name):
    assert [event.payload for event in bench.read_events(FIXTURES / name) if event.payload] == [EXAMPLE]


def test_a_missing_file_is_our_error(tmp_path):
    with pytest.raises(EcallError, match="absent"):
        list(bench.read_events(tmp_path / "absent.wav"))


def test_the_line_is_seeded_and_delivers_all_that_went_in():
    line = bench.Line(codec="amr-5.9", fading="rural", delay_ms=300)
    signal = sent(rvs=3)[:-2400]
    assert np.array_equal(line.carry(signal, seed=3), line.carry(signal, seed=3))
    assert not np.array_equal(line.carry(signal, seed=3), line.carry(signal, seed=4))
    assert payloads(Receiver(LAB).process(line.carry(signal))) == [EXAMPLE]


@pytest.mark.parametrize("choice", [{"codec": "evs"}, {"fading": "moon"}, {"frame_loss": 5}])
def test_a_bad_line_is_refused_at_once(choice):
    with pytest.raises(EcallError, match=str(*choice.values())):
        bench.Line(**choice)


def test_the_rows_are_those_that_the_command_writes(ecall, tmp_path):
    ecall("simulate", "--codec", "gsm-fr", "--calls", 2, "--seed", 7, "--csv", tmp_path / "rows.csv")
    with (tmp_path / "rows.csv").open(encoding="utf-8-sig") as file:
        written = list(csv.DictReader(file))
    rows = bench.simulate(bench.Line(codec="gsm-fr"), 2, seed=7)
    assert list(written[0]) == [field.name for field in dataclasses.fields(bench.CallRow)]
    assert [float(row["connect_to_msd_s"]) for row in written] == [row.connect_to_msd_s for row in rows]


@pytest.mark.parametrize("ends", [{"ivs"}, {"psap"}, {"ivs", "psap"}], ids=str)
def test_our_modems_as_the_users_own_take_as_long(ends):
    makers = {"ivs": lambda msd: IvsModem(LAB, msd), "psap": lambda: PsapModem(LAB)}
    (ours,) = bench.simulate(bench.Line())
    (theirs,) = bench.simulate(bench.Line(), **{name: makers[name] for name in ends})
    assert theirs.connect_to_msd_s == pytest.approx(ours.connect_to_msd_s, abs=0.045)


def test_a_psap_that_gives_other_bytes_is_wrong_and_not_delivered():
    class Guesser:
        def process(self, block):
            return np.zeros_like(block), [b"\1\2\3"]

    (row,) = bench.simulate(bench.Line(codec="alaw"), psap=Guesser)
    assert row.wrong
    assert not row.delivered


def test_an_end_that_returns_too_few_samples_is_told_so():
    class Short:
        def process(self, block):
            return block[:80], []

    with pytest.raises(ValueError, match="160 samples"):
        bench.simulate(bench.Line(), psap=Short)
