"""Sound cards, through the real PortAudio and ALSA."""

import json
import os
import subprocess
import sys
import textwrap

import numpy as np
import pytest

PRELUDE = """
import json, os, pathlib, time, numpy as np
from modem.audio.cards.card import CardConfig, SoundCard
def plug(**cards):
    cards["absent"] = "type hw card 99"  # PortAudio 19.6 aborts if every device can be opened
    pathlib.Path("cards.conf").write_text("".join(f"pcm.{name} {{ {text} }}\\n" for name, text in cards.items()))
def run(*cards, until, limit_s=30):
    began = time.monotonic()
    while not until() and (now := time.monotonic()) < began + limit_s:
        for card in cards:
            if (frame := card.read(100 * now)) is not None:
                card.write(frame)
        time.sleep(0.01)
NULL = "type null"
"""


def with_alsa(folder, code):
    """ALSA's null device has no clock, so these tests say nothing about timing."""
    environment = {**os.environ, "ALSA_CONFIG_PATH": str(folder / "cards.conf"), "JACK_NO_START_SERVER": "1"}
    code = (
        f"import sys; sys.path[:0] = {[os.getcwd()]}\n{PRELUDE}{textwrap.dedent(code)}\nsys.stdout.flush(); os._exit(0)"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_card_without_playback_is_refused_unless_listening_is_asked_for(tmp_path):
    problems = with_alsa(
        tmp_path,
        """
        plug(half='type asym capture.pcm { type null } playback.pcm "missing"', other=NULL)
        configs = CardConfig("half"), CardConfig("half", listen_only=True), CardConfig("half", output_device="other")
        print(json.dumps([SoundCard(config, 1, patient=True).problem for config in configs]))
    """,
    )
    assert "playback side" in problems[0]
    assert "listen_only" in problems[0]
    assert problems[1:] == [None, None]


def test_the_left_channel_stays_apart_from_the_right(tmp_path):
    np.tile(np.array([8000, -20000], "<i2"), 400_000).tofile(tmp_path / "in.raw")
    level = with_alsa(
        tmp_path,
        """
        heard = '{ type file file "/dev/null" infile "in.raw" slave.pcm { type null } }'
        stereo = f"{{ type plug slave {{ channels 2 format S16_LE rate 8000 pcm {heard} }} }}"
        plug(card=f"type asym capture.pcm {stereo} playback.pcm {{ type null }}")
        # With no clock the card outruns any backlog, and the file's start would be dropped before it is read.
        import modem.audio.cards.card
        modem.audio.cards.card.MAX_BACKLOG_FRAMES = None
        card, levels = SoundCard(CardConfig("card", 8000, listen_only=True), 1), []
        while len(levels) < 3:
            levels += [] if (frame := card.read(0)) is None else [float(frame.mean())]
        print(max(levels, key=abs))
    """,
    )
    assert level == pytest.approx(8000, abs=100)


def test_a_late_card_is_found_beside_an_open_one_and_a_number_keeps_its_card(tmp_path):
    assert with_alsa(
        tmp_path,
        """
        plug(alpha=NULL, beta=NULL)
        first, late = SoundCard(CardConfig(1), 1), SoundCard(CardConfig("gamma"), 1, patient=True)
        missing = bool(late.problem)
        plug(beta=NULL, gamma=NULL, alpha=NULL)
        run(late, until=lambda: not late.problem)
        name = first._portaudio.query_devices(first._stream.device[0])["name"]
        print(json.dumps([missing, late.problem, name]))
    """,
    ) == [True, None, "beta"]
