"""Real PortAudio on ALSA devices that are files, the module's serial PCM, and the loop test."""

import json
import os
import subprocess
import sys
import textwrap

import numpy as np
import pytest

from harness.channel.line import LineSettings
from harness.rig.memory import MemoryCard, MemoryPort
from harness.rig.module import PSAP_NUMBER
from harness.rig.network import Network
from modem.audio import loop
from modem.audio.card import CardConfig
from modem.audio.serial_card import SerialCard
from modem.audio.voice import Switchboard
from modem.telephone.at import loop as loop_test
from modem.telephone.at.config import ModuleConfig
from modem.telephone.at.telephone import ModuleTelephone
from modem.telephone.at.transcript import recorded_driver
from modem.telephone.card import ListeningLine
from tests.support import sent, through

PRELUDE = """
import json, os, pathlib, time, numpy as np
from modem.audio.card import CardConfig, SoundCard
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
    assert "playback side" in problems[0] and "listen_only" in problems[0] and problems[1:] == [None, None]


def test_the_left_channel_stays_apart_from_the_right(tmp_path):
    np.tile(np.array([8000, -20000], "<i2"), 400_000).tofile(tmp_path / "in.raw")
    level = with_alsa(
        tmp_path,
        """
        heard = '{ type file file "/dev/null" infile "in.raw" slave.pcm { type null } }'
        stereo = f"{{ type plug slave {{ channels 2 format S16_LE rate 8000 pcm {heard} }} }}"
        plug(card=f"type asym capture.pcm {stereo} playback.pcm {{ type null }}")
        # With no clock the card outruns any backlog, and the file's start would be dropped before it is read.
        import modem.audio.card
        modem.audio.card.MAX_BACKLOG_FRAMES = None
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


class PcmModule:
    plugged_in, pending, played = True, b"", b""

    def exchange(self, now, received=b""):
        data, self.pending, self.played = self.pending[:1600], self.pending[1600:], self.played + received
        return data


def test_serial_pcm_is_silent_between_calls_and_survives_a_lost_byte():
    module, signal = PcmModule(), through(sent(), codec="amr-12.2")
    card = SerialCard(CardConfig(), MemoryPort(module))
    assert sum(card.read(step / 100) is not None for step in range(100)) in (50, 51)
    data, frames = signal.astype("<i2").tobytes(), []
    module.pending = data[:9001] + data[9002:]
    while (frame := card.read(1)) is not None:
        frames.append(frame[:, 0])
        card.write(frame)
    heard = np.concatenate(frames)
    assert np.array_equal(heard[6000:], signal[6001:][: len(heard) - 6000]) and card.overruns == 1
    assert module.played[:8000] == data[:8000]


def gain_control(audio):
    level = np.sqrt(np.convolve(audio**2, np.ones(800) / 800)[: len(audio)])
    return audio * np.minimum(1500 / (level + 1), 1.2)


@pytest.mark.parametrize("codec", ["none", "gsm-fr", "amr-12.2"])
@pytest.mark.parametrize(
    ("spoil", "faults", "wrong"),
    [
        (lambda x: x / 2, {"delay_ms": 130}, {}),
        (lambda x: x / 2, {"inverted": True}, {"polarity"}),
        (lambda x: x / 2, {"clock_ppm": 900}, {"clock"}),
        (lambda x: x / 2, {"delay_ms": 900}, {"delay"}),
        (lambda x: x / 20, {}, {"loop level"}),
        (lambda x: x.clip(-5000, 5000), {}, {"clipping"}),
        (gain_control, {}, {"gain control"}),
        (lambda x: x * (0.03 + 0.5 * np.exp(-np.arange(len(x)) / 9000)), {}, {"echo cancelling"}),
        (lambda x: np.random.default_rng(1).normal(0, 900, len(x)), {}, {"loop"}),
    ],
)
def test_the_loop_test_names_each_fault(codec, spoil, faults, wrong):
    heard = through(spoil(loop.probe()).clip(-32767, 32767).astype(np.int16), codec=codec, **faults)
    measured = loop.measure(heard.astype(np.float32))
    assert {each.check for each in loop.findings(measured) if each.result != "ok"} == set(wrong), measured
    if not wrong:
        assert (measured.delay_ms, measured.gain_db) == (pytest.approx(133, abs=6), pytest.approx(-7, abs=3))


def test_the_loop_test_as_a_call(tmp_path):
    network, cards = Network(LineSettings("amr-12.2", 100), np.random.default_rng(1)), [MemoryCard(1), MemoryCard(1)]
    boards = [Switchboard(card) for card in cards]
    vehicle, psap = (
        ModuleTelephone(recorded_driver(ModuleConfig("port"), tmp_path / "tries"), MemoryPort(module), board, 0)
        for module, board in zip((network.vehicle, network.psap), boards, strict=True)
    )

    def times():
        for step in range(9000):
            played = (np.zeros(160) if card.played is None else card.played[:, 0] for card in cards)
            for card, frame in zip(cards, network.carry(step / 50, *played), strict=True):
                card.incoming.append(frame[:, None].astype(np.float32))
            list(loop_test.send_back(psap, boards[1], [step / 50]))
            yield step / 50

    found = {each.check: each for each in loop_test.send_probe(vehicle, boards[0], PSAP_NUMBER, times())}
    assert {each.result for each in found.values()} == {"ok"} and network.vehicle.call is None, found
    assert 220 <= int(found["delay"].text.split()[0]) <= 280


def test_the_loop_test_through_a_cable():
    card = MemoryCard(1)
    board = Switchboard(card)

    def times():
        for step in range(9000):
            card.incoming.append(np.zeros((160, 1), np.float32) if card.played is None else -card.played / 2)
            yield step / 50

    found = {each.check: each for each in loop_test.send_probe(ListeningLine(board, 0), board, None, times())}
    assert (found["delay"].text, found["loop level"].text, found["polarity"].result) == (
        "20 ms round",
        "-6.0 dB",
        "warning",
    )
