"""Formats that libsndfile lacks, through ffmpeg where that is installed."""

import contextlib
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from typing import IO

from modem.errors import AudioError

# The file is its standard input. It gets no network, and no playlist.
_LIMITS = ("-v", "error", "-protocol_whitelist", "file", "-i", "file:/dev/stdin")
_FACTS = "format=format_name,probe_score:stream=channels"
_PLAYLISTS = ("hls", "concat", "dash", "imf")
_SURE_SCORE = 51  # a suffix alone scores 50


def is_installed() -> bool:
    return bool(shutil.which("ffmpeg") and shutil.which("ffprobe"))


def recognises(file: IO[bytes], surely: bool) -> bool:
    wanted = ("-select_streams", "a", "-show_entries", _FACTS, "-of", "default=nw=1")
    said = subprocess.run(["ffprobe", *_LIMITS, *wanted], stdin=file, capture_output=True, text=True, errors="replace")
    facts = dict(line.partition("=")[::2] for line in said.stdout.splitlines())
    usable = facts.get("channels", "0") != "0" and facts.get("format_name") not in _PLAYLISTS
    return usable and (not surely or int(facts.get("probe_score", 0)) >= _SURE_SCORE)


@contextlib.contextmanager
def as_wave(file: IO[bytes]) -> Iterator[IO[bytes]]:
    command = ["ffmpeg", "-nostdin", *_LIMITS, "-map", "0:a:0", "-c:a", "pcm_f32le", "-f", "wav", "-"]
    with (
        tempfile.TemporaryFile() as errors,
        subprocess.Popen(command, stdin=file, stdout=subprocess.PIPE, stderr=errors) as child,
    ):
        assert child.stdout
        try:
            yield child.stdout
        except BaseException:
            child.kill()
            raise
        if child.wait():
            errors.seek(0)
            raise AudioError(f"damaged or cut short (ffmpeg: {errors.readline(200).decode(errors='replace').strip()})")
