"""Files as people have them. Each gives its right value, or says what was passed over."""

import csv
import json
import shutil
import subprocess
import zipfile

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given
from hypothesis import strategies as st

from harness.replay_plot import Envelopes
from harness.trials.plan import read_plan
from modem import EcallError
from modem.audio import sizes
from modem.errors import InputWarning
from modem.host.config import read_config
from psap.config import PsapConfig
from psap.locate import gsm, is54
from psap.locate.arrival import Reference
from psap.locate.carrier import tuned
from psap.locate.search import Search
from tests.support import EXAMPLE, FIXTURES, heard, sent, shared

AWKWARD = FIXTURES / "awkward"


def test_a_folder_of_pbx_files_and_its_summary(ecall, tmp_path):
    outcome = ecall("decode", AWKWARD, "--json", "--csv", tmp_path / "all.csv")
    assert [line["msd"]["vin"] for line in outcome.lines] == 6 * ["ECALLEXAMPLE02020"] and "tsc0.cf32" in outcome.err
    rows = list(csv.DictReader((tmp_path / "all.csv").open(encoding="utf-8-sig")))
    assert [bool(row["problem"]) for row in rows] == [*6 * [False], True]


@pytest.mark.parametrize("name", ["a.au", "a.aiff", "a.caf", "a.w64", "a.m4a", "a.webm", "a.wv", "a.voc"])
def test_what_ffmpeg_writes_even_with_sizes_of_zero(ecall, tmp_path, name):
    if not shutil.which("ffmpeg"):
        pytest.skip("it needs ffmpeg")
    soundfile.write(tmp_path / "a.wav", sent(), 8000)
    subprocess.run(["ffmpeg", "-v", "error", "-i", "a.wav", name], cwd=tmp_path, check=True)
    data = bytearray((tmp_path / name).read_bytes())
    chunk, skip, width = {
        "a.au": (b".snd", 8, 4),
        "a.aiff": (b"SSND", 4, 4),
        "a.caf": (b"data", 4, 8),
        "a.w64": (b"data", 16, 8),
    }.get(name, (b"", 0, 0))
    data[data.index(chunk) + skip : data.index(chunk) + skip + width] = bytes(width)
    (tmp_path / name).write_bytes(data)
    assert ecall("decode", tmp_path / name, "--expect", EXAMPLE.hex()).status == 0


def test_a_playlist_is_not_followed_and_a_format_is_named_without_ffmpeg(ecall, tmp_path, monkeypatch):
    soundfile.write(tmp_path / "a.wav", sent(), 8000)
    (tmp_path / "list.m4a").write_text(f"ffconcat version 1.0\nfile '{tmp_path}/a.wav'\n")
    assert ecall("decode", tmp_path / "list.m4a").refused("no valid .m4a header")
    monkeypatch.setenv("PATH", "")
    (tmp_path / "b.bin").write_bytes(b"\0\0\0\x18ftypM4A " + bytes(99))
    assert ecall("decode", tmp_path / "b.bin").refused("MP4")


@given(st.sampled_from([b"FORM", b"caff", b"riff", b".snd"]), st.binary(max_size=20), st.binary(max_size=12))
def test_mending_keeps_a_headers_length(mark, before, after):
    start = mark + bytes(20) + before + b"SSNDdata" + after
    assert len(sizes.mended(start, 99) or start) == len(start)


@pytest.mark.parametrize(
    ("rate_hz", "subtype", "endian", "name"),
    [(16000, "PCM_16", "BIG", "s16be"), (8000, "ULAW", "FILE", "ulaw"), (44100, "FLOAT", "LITTLE", "f32le")],
)
def test_headerless_audio_of_unknown_form(ecall, tmp_path, rate_hz, subtype, endian, name):
    audio = soxr.resample(sent() / 40000, 8000, rate_hz)
    soundfile.write(tmp_path / "a.raw", audio, rate_hz, subtype, endian, "RAW")
    outcome = ecall("decode", tmp_path / "a.raw", "--expect", EXAMPLE.hex())
    assert outcome.status == 0 and f"--rate {rate_hz} --encoding {name}" in outcome.err


def test_what_was_assumed_is_said(ecall, tmp_path):
    (tmp_path / "a.pcm").write_bytes(np.random.default_rng(1).bytes(16000))
    assert "--rate 8000 --encoding s16le is assumed" in ecall("decode", tmp_path / "a.pcm").err


def test_a_window_an_expected_msd_and_no_padding(ecall, tmp_path):
    path = tmp_path / "a $x^$ \u4e8b\udcff.wav"
    with path.open("wb") as stream:
        soundfile.write(stream, np.concatenate([sent(b"\1"), np.zeros(16000, np.int16), sent()]), 8000, format="WAV")
    assert ecall("decode", path, "--window", 5, 9, "--json").json["start_s"] == pytest.approx(5.4, abs=0.01)
    outcome = ecall("decode", path, "--expect", EXAMPLE.hex(), "--plot", tmp_path, "--csv", tmp_path / "a.csv")
    assert outcome.status == 1 and "NOT the expected" in outcome.err and "01 and 139 zero bytes" in outcome.out
    assert len(list(tmp_path.glob("*.png"))) == 1


def test_no_labels_overprint(tmp_path):
    audio, envelopes = np.pad(sent(rvs=8), (0, 900_000)), Envelopes()
    envelopes.add(audio[:, None].astype(np.float32))
    figure = envelopes.figure(tmp_path, [(0, event) for event in heard(audio) * 3], "lab")
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[2].texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes) and "MSD" in figure.axes[2].texts[0].get_text()


@pytest.mark.parametrize(
    ("name", "toa_ns"),
    [
        ("tsc0.cf32", 3e5),
        ("tsc0_8k.cf32", 3e5),
        ("gap.sigmf-meta", 503e5),
        ("both.sigmf-meta", 3e5),
        ("arc.sigmf.gz", 3e5),
    ],
)
def test_times_of_arrival(ecall, name, toa_ns):
    assert ecall("toa", AWKWARD / name, "--rate", "500k", "--code", 0, "--json").json["toa_ns"] == pytest.approx(
        toa_ns, abs=30
    )
    assert ecall("toa", AWKWARD / name, "--rate", "500k", "--code", 5).status == 1


def test_off_air_gsm(ecall):
    path = shared("outside/gsm/gsmsp-941MHz-500k.cf32")
    row = ecall("toa", path, "--rate", "500k", "--code", 0, "--json").json
    assert (row["toa_ns"] % 576_923, row["carrier_hz"]) == (pytest.approx(488e3, abs=1e3), pytest.approx(8360, abs=500))
    assert [ecall("toa", path, "--rate", "500k", "--code", code).status for code in range(1, 8)] == 7 * [1]


def on_air(reference, length_s, rate_hz, offset_hz, rng):
    clean = reference.waveform(np.arange(round(length_s * rate_hz)) / rate_hz - 20 * reference.symbol_s)
    return tuned(clean, rate_hz, -offset_hz) + 0.07 * rng.standard_normal((len(clean), 2)) @ [1, 1j]


@pytest.mark.parametrize("code", range(8))
def test_a_busy_carrier_far_off_tune_gives_only_its_own_code(code):
    rng = np.random.default_rng(code)
    slots = rng.integers(2, size=(100, 156), dtype=np.uint8)
    slots[:, gsm.TRAINING], slots[:, :3], slots[:, 145:148], slots[:, 148:] = gsm.training_bits(code), 0, 0, 1
    samples = on_air(gsm.gmsk(slots.ravel()), 0.057, 5e5, offset_hz := rng.uniform(-29e3, 29e3), rng)
    found = [Search("gsm", "whole-burst", each, 1, None).arrival(samples, 5e5) for each in range(8)]
    assert [bool(each) for each in found] == [each == code for each in range(8)]
    arrival, carrier_hz = found[code]
    assert abs(arrival.delay_s - 20 * gsm.BIT_S) < 4 * arrival.sigma_s < 2e-7 and abs(carrier_hz - offset_hz) < 600


@pytest.mark.parametrize("slot", range(1, 7))
def test_is54_and_a_reference_off_tune_and_among_their_kind(slot):
    rng = np.random.default_rng(slot)
    data, other = (rng.choice([1, 3, -1, -3], 160).tolist() for _ in range(2))
    signal = is54.dqpsk([*data[:40], *is54.SYNC_WORDS[slot - 1], *data[40:]])
    samples, stranger = (on_air(each, 0.008, 2e5, 7000 * (slot - 3), rng) for each in (signal, is54.dqpsk(other)))
    found = [Search("is54-sync", "correlator", each, 1, None).arrival(samples, 2e5) for each in range(1, 7)]
    assert [bool(each) for each in found] == [each == slot for each in range(1, 7)]
    assert found[slot - 1][0].delay_s == pytest.approx(60 * is54.SYMBOL_S, abs=2e-6)
    search = Search("gsm", "correlator", 0, 1, Reference.from_samples(signal.waveform(np.arange(900) / 2e5), 2e5))
    assert search.arrival(samples, 2e5)[0].delay_s == pytest.approx(20 * is54.SYMBOL_S, abs=1e-6)
    assert search.arrival(stranger, 2e5) is None


def test_an_archive_of_two_recordings_with_headers_and_lost_samples(ecall, tmp_path):
    burst, core = (AWKWARD / "tsc0.cf32").read_bytes(), {"core:datatype": "cf32_le", "core:sample_rate": 5e5}
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 5},
        {"core:sample_start": 10, "core:header_bytes": 3, "core:global_index": 500},
    ]
    with zipfile.ZipFile(tmp_path / "two.sigmf.zip", "w") as archive:
        archive.writestr("d/a.sigmf-meta", json.dumps({"global": core})), archive.writestr("d/a.sigmf-data", burst)
        archive.writestr("d/b.sigmf-meta", json.dumps({"global": core, "captures": captures}))
        archive.writestr("d/b.sigmf-data", bytes(5 + 80 + 3) + burst)
    rows = ecall("toa", tmp_path / "two.sigmf.zip", "--code", 0, "--json").lines
    assert {row["station"]: round(row["toa_ns"], -2) for row in rows} == {"a": 3e5, "b": 13e5}
    assert ecall("tetra", tmp_path / "two.sigmf.zip").refused("holds the recordings a, b")


def test_tetra_in_rf64(ecall):
    assert "9999" in ecall("tetra", AWKWARD / "tetra-rf64.wav").out


def test_locate_refuses_times_that_are_not_of_one_burst(ecall, tmp_path):
    rows = ["a,0,0,120000", "b,2000,0,116700", "c,0,2000,116700", "d,2000,2000,120000", "e,900,3000,0"]
    (tmp_path / "a.csv").write_text("\n".join(["station,x_m,y_m,toa_ns", *rows]))
    outcome = ecall("locate", tmp_path / "a.csv")
    assert outcome.status == 1 and ("not of one burst" in outcome.err or "no place fits" in outcome.err)


def test_cases_called_total_on_their_own_lines():
    plan = read_plan(AWKWARD / "cases-plan.toml")
    assert ([case.name for case in plan.case], plan.call_count) == (["Harbour", "Average", "Total", "Worst"], 20)
    assert {(case.line.codec, case.line.fading, case.line.snr_db) for case in plan.case} == {("amr-4.75", "rural", -12)}


def test_all_that_a_sheet_does_not_use_is_named(tmp_path):
    text = "Our trial\nname;site;driver;repetitions\nK\xf6ln;Dom;Al;2\n# not today\nTotal;;;2\n"
    (tmp_path / "c.csv").write_bytes(text.encode("cp1252"))
    (tmp_path / "p.toml").write_text('cases_csv = "c.csv"')
    with pytest.warns(InputWarning) as notes:
        assert [case.name for case in read_plan(tmp_path / "p.toml").case] == ["K\xf6ln"]
    said = " ".join(str(each.message) for each in notes)
    assert all(word in said for word in ("Windows-1252", "Our trial", "driver", "not today", "Total"))


def test_a_key_in_two_spellings_must_agree(ecall, tmp_path):
    (tmp_path / "msd.json").write_text('{"vin": "ECALLEXAMPLE02020", "occupants": 2, "Occupants": 3}')
    assert ecall("msd", "encode", tmp_path / "msd.json").refused("occupants is given twice")


def test_each_unknown_key_of_an_msd_is_named(ecall):
    outcome = ecall("msd", "encode", AWKWARD / "msd-keys.json")
    meant = (
        "latitude_deg",
        "longitude_deg",
        "timestamp",
        "occupants",
        "propulsion",
        "test_call",
        "position_trusted",
        "vehicle_type",
    )
    assert outcome.status == 2 and all(f"did you mean {key}?" in outcome.err for key in meant)


@pytest.mark.parametrize(
    "text",
    [
        "a" + ".a" * 30000 + " = 1",
        "[a" + '."b"' * 30000 + "]",
        "a = {b" + " . c" * 30000 + " = 1}",
        "a = " + "[" * 9999,
    ],
    ids=range(4),
)
def test_deep_toml_is_refused(tmp_path, text):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(EcallError, match="too deeply"):
        read_config(tmp_path / "a.toml", PsapConfig)


def test_a_trials_report_is_evidence(ecall, tmp_path):
    (tmp_path / "p.toml").write_text('seed = 4711\npace = "quick"\n[line]\ncodec = "g729" # 1.2.3.4.5.6.7.8.9')
    report = ecall("trial", "run", tmp_path / "p.toml", "--out", tmp_path / "t", "--workers", 1, "--json").json
    page = (tmp_path / "t/report.html").read_text()
    assert all(text in page for text in (report["begun"], report["software"], "Seed 4711", "codec g729", "KPI 007a"))
    assert "clock was" not in page and report["heero"]["KPI 004, MSDs correct, %"] == 100
    assert (
        report["connect_to_voice_s"]["max"] == report["psap_voice_blocked_s"]["max"] > report["voice_blocked_s"]["max"]
    )


@pytest.mark.parametrize(
    "name", ["\u041c\u043e\u0441\u043a\u0432\u0430".encode("cp1251"), "K\xf6ln".encode() + b"\xe9"]
)
def test_another_code_page_is_not_taken_for_excels(tmp_path, name):
    (tmp_path / "c.csv").write_bytes(b"name\n" + name)
    (tmp_path / "p.toml").write_text('cases_csv = "c.csv"')
    with pytest.raises(EcallError, match="line 2: this is not UTF-8"):
        read_plan(tmp_path / "p.toml")
