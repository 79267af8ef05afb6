"""The containers that only ffmpeg reads."""

import shutil
import subprocess

import pytest
import soundfile

from tests.support import EXAMPLE, sent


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
