"""Runs the doctor's loop test: through a cable, as a call, or as the end that answers and sends everything back."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from modem.arrays import Floats
from modem.audio.cards import loop
from modem.audio.cards.card import CardConfig
from modem.audio.cards.voice import Switchboard, open_switchboard
from modem.errors import EcallError
from modem.host.checks import Finding
from modem.host.ports import SerialPort
from modem.host.process import ticks
from modem.phy.waveforms import FRAME_SAMPLES
from modem.telephone.at.config import ModuleConfig
from modem.telephone.at.telephone import ModuleTelephone
from modem.telephone.at.transcript import recorded_driver
from modem.telephone.card import CardTelephone, ListeningLine
from modem.telephone.interface import CallState

LIMIT_S = 180.0
SETTLING_FRAMES = 50


def check_loop(
    card: CardConfig, channel: int, module: ModuleConfig | None, pin_tries: Path, number: str | None
) -> Iterator[Finding]:
    """With no module a cable is the loop. With one, `number` is called, or else a call is awaited."""
    if card.listen_only:
        raise EcallError("a loop test plays sound, so audio.listen_only must be off")
    with contextlib.ExitStack() as stack:
        board = stack.enter_context(contextlib.closing(open_switchboard(card, [channel], None, patient=False)))
        phone: CardTelephone = ListeningLine(board, channel)
        if module:
            port = stack.enter_context(contextlib.closing(SerialPort(module.port, module.baud)))
            phone = ModuleTelephone(recorded_driver(module, pin_tries), port, board, channel)
        if module and not number:
            yield from send_back(phone, board, ticks())
        else:
            yield from send_probe(phone, board, number, ticks())


def _limited(times: Iterable[float]) -> Iterator[float]:
    began = None
    for now in times:
        if began is None:
            began = now
        if now > began + LIMIT_S:
            return
        yield now


def send_probe(
    phone: CardTelephone, board: Switchboard, number: str | None, times: Iterable[float]
) -> Iterator[Finding]:
    frames = np.pad(loop.probe().reshape(-1, FRAME_SAMPLES), ((SETTLING_FRAMES, 0), (0, 0)))
    heard: list[Floats] = []
    to_dial = number
    hung_up = False

    def play(frame: Floats) -> Floats | None:
        heard.append(frame.copy())
        return frames[len(heard) - 1] if len(heard) <= len(frames) else None

    for now in _limited(times):
        phone.step(now)
        for _ in board.frames(now):
            phone.carry(now, play)
        if to_dial and phone.ready and phone.registered:
            phone.dial(to_dial)
            to_dial = None
        if len(heard) >= len(frames) and not hung_up:
            phone.hang_up()
            hung_up = True
        if phone.state is CallState.IDLE and (hung_up or (number and not to_dial)):
            break
    if len(heard) < len(frames):
        why = phone.problem or board.problem or phone.ending.cause or "no call"
        yield Finding("loop", "failed", f"it did not finish: {why}")
    else:
        yield from loop.findings(loop.measure(np.concatenate(heard[SETTLING_FRAMES:])))


def send_back(phone: CardTelephone, board: Switchboard, times: Iterable[float]) -> Iterator[Finding]:
    answered = False
    for now in _limited(times):
        phone.step(now)
        for _ in board.frames(now):
            phone.carry(now, lambda frame: frame)
        if phone.state is CallState.RINGING and not answered:
            phone.answer()
            answered = True
        if answered and phone.state is CallState.IDLE:
            yield Finding("loop", "ok", "a call's sound was sent back; the caller has the results")
            return
    yield Finding("loop", "failed", phone.problem or f"no call came and ended within {LIMIT_S:.0f} s")
