import contextlib
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given
from hypothesis import strategies as st

from modem import AudioError
from modem.audio.codecs.amr import AmrEncoder
from modem.audio.files.recordings import read_recording
from modem.audio.files.wave import WaveWriter
from modem.fec.code import padded
from tests.support import EXAMPLE, FIXTURES, sent

CALL = sent(rvs=3) // 2


def write(path, subtype=None, rate=8000, **options):
    soundfile.write(path, soxr.resample(CALL / 32768, 8000, rate), rate, subtype, **options)
    return path


@pytest.mark.parametrize(
    ("suffix", "subtype", "rate"),
    [
        *(("wav", name, 8000) for name in ("PCM_U8", "ALAW", "ULAW", "GSM610", "IMA_ADPCM", "MS_ADPCM", "DOUBLE")),
        *[("wav", "PCM_24", 48000), ("wav", "PCM_32", 11025), ("wav", "FLOAT", 96000), ("flac", None, 22050)],
        *[("au", "ULAW", 8000), ("mp3", None, 44100), ("mp3", None, 8000), ("ogg", "VORBIS", 16000)],
        ("ogg", "OPUS", 48000),
    ],
)
def test_formats(ecall, tmp_path, suffix, subtype, rate):
    path = write(tmp_path / f"call.{suffix}", subtype, rate).rename(tmp_path / "misnamed.wav")
    assert ecall("decode", path, "--json").json["hex"] == EXAMPLE.hex()


@pytest.mark.parametrize("subtype", ["PCM_16", "GSM610", "IMA_ADPCM"])
@pytest.mark.parametrize("size", [0, 2000, 0xFFFFFFFF])
def test_a_wav_with_wrong_sizes(ecall, tmp_path, subtype, size):
    path = write(tmp_path / "call.wav", subtype)
    content = bytearray(path.read_bytes())
    for place in (4, content.index(b"data") + 4):
        content[place : place + 4] = size.to_bytes(4, "little")
    path.write_bytes(content)
    assert ecall("decode", path, "--json").json["hex"] == EXAMPLE.hex()


def test_amr_and_headerless(ecall, tmp_path):
    encoder = AmrEncoder()
    frames = (encoder.encode(frame, 7) for frame in CALL.reshape(-1, 160))
    (tmp_path / "a.amr").write_bytes(b"#!AMR\n" + b"".join(frames))
    (tmp_path / "b.pcm").write_bytes(b"\xff\xfb" + CALL.tobytes())
    assert [line["hex"] for line in ecall("decode", tmp_path, "--json").lines] == 2 * [EXAMPLE.hex()]
    path = write(tmp_path / "c", "ALAW", 16000, format="RAW")
    assert ecall("decode", path, "--rate", 16000, "--encoding", "alaw", "--json").json["hex"] == EXAMPLE.hex()


@pytest.mark.parametrize("name", ["call.wav", "call.flac", "call.raw"])
def test_standard_input(tmp_path, name):
    content = write(tmp_path / name, "PCM_16").read_bytes()
    done = subprocess.run(
        [sys.executable, "-m", "harness", "decode", "-", "--json"], input=content, capture_output=True
    )
    assert EXAMPLE.hex().encode() in done.stdout


def test_every_channel_and_many_calls(ecall, tmp_path):
    left, right = np.concatenate([sent(b"a", 1), sent(b"b", 1)]), np.concatenate([sent(b"c", 1), sent(b"c", 1)])
    with WaveWriter(tmp_path / "two.wav", 2) as writer:
        writer.write(np.column_stack([left, np.roll(right, 900)]))
    lines = ecall("decode", tmp_path / "two.wav", "--json", "--plot", tmp_path / "plot.png").lines
    assert [(line["channel"], line["hex"], line["msd"]) for line in lines] == [
        (channel, padded(payload).hex(), None) for channel, payload in ((0, b"a"), (1, b"c"), (0, b"b"), (1, b"c"))
    ]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_decoded_s_is_all_that_the_receiver_needed(ecall, tmp_path):
    whole = ecall("decode", FIXTURES / "amr-4.75.flac", "--json").json
    samples = soundfile.read(FIXTURES / "amr-4.75.flac", dtype="int16")[0]
    soundfile.write(tmp_path / "cut.wav", samples[: round(whole["decoded_s"] * 8000)], 8000)
    assert ecall("decode", tmp_path / "cut.wav", "--json").json | {"file": ""} == whole | {"file": ""}


def test_one_bad_file_does_not_stop_the_others(ecall, tmp_path):
    bad = {"empty.wav": b"", "junk.wav": b"\1" * 99, "notes.txt": b"two words\n", "short.wav": b"RIFF\0\0\0\0WAVEfm"}
    for name, content in bad.items():
        (tmp_path / name).write_bytes(content)
    cut = write(tmp_path / "cut.flac")
    cut.write_bytes(cut.read_bytes()[:-5000])
    outcome = ecall("decode", *(tmp_path / name for name in [*bad, "absent.wav"]), cut, "--json")
    assert outcome.status == 2
    assert outcome.json["hex"] == EXAMPLE.hex()
    assert all(name in outcome.err for name in [*bad, "absent.wav", "cut.flac"])


def test_reading_streams(tmp_path):
    soundfile.write(tmp_path / "long.wav", np.zeros(16000 * 300, np.int16), 16000)
    tracemalloc.start()
    samples = sum(map(len, read_recording(tmp_path / "long.wav")))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert samples == 8000 * 300
    assert peak_bytes < samples


@given(st.sampled_from(["gsm610.wav", "amr-4.75.flac", "float"]), st.integers(0, 70), st.binary(min_size=1, max_size=6))
def test_a_damaged_header_raises_only_our_error(tmp_path_factory, name, place, damage):
    path = tmp_path_factory.mktemp("damaged") / "call.wav"
    content = (write(path, "FLOAT") if name == "float" else FIXTURES / name).read_bytes()
    path.write_bytes(content[:place] + damage + content[place + len(damage) :])
    with contextlib.suppress(AudioError):
        assert all(np.isfinite(block).all() for block in read_recording(path))
