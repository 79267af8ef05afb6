"""The doctor's loop test."""

import numpy as np
import pytest

from harness.channel.line import LineSettings
from harness.rig.memory import MemoryCard, MemoryPort
from harness.rig.module import PSAP_NUMBER
from harness.rig.network import Network
from modem.audio.cards import loop
from modem.audio.cards.voice import Switchboard
from modem.telephone.at import loop as loop_test
from modem.telephone.at.config import ModuleConfig
from modem.telephone.at.telephone import ModuleTelephone
from modem.telephone.at.transcript import recorded_driver
from modem.telephone.card import ListeningLine
from tests.support import through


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
