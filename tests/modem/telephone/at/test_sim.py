"""Waiting for the SIM, and its PIN."""

import re

import pytest

from harness.rig.personalities import PERSONALITIES
from tests.modem.telephone.at.wire import Wire


def test_restarts_and_new_guesses_never_reach_the_puk(tmp_path):
    tries_left = 3
    for pin in ("1111", "1111", "2222", "3333", "4444"):
        wire = Wire(tmp_path, pin, spoil=lambda data: re.sub(rb"UPINCNT: \d", b"UPINCNT: 3", data))  # a count that lies
        wire.module.pin = "9876"
        wire.module.pin_tries_left = tries_left
        wire.module.reboot()
        assert "will not be sent again" in wire.run(10).problem
        assert sum(command.startswith("AT+CPIN=") for command in wire.module.commands) <= 1
        tries_left = wire.module.pin_tries_left
    assert tries_left == 1


@pytest.mark.parametrize(("tries_left", "unlocks"), [(3, True), (1, False)])
def test_the_right_pin_unlocks_after_every_reboot_but_never_on_the_last_try(tmp_path, tries_left, unlocks):
    wire = Wire(tmp_path, "9876")
    wire.module.pin = "9876"
    wire.module.pin_tries_left = tries_left
    for _ in range(3):
        wire.module.reboot()
        assert wire.run(10).status.registered is unlocks


@pytest.mark.parametrize("personality", PERSONALITIES)
@pytest.mark.parametrize("tries_left", [1, 3])
def test_the_last_try_is_never_risked(tmp_path, personality, tries_left):
    wire = Wire(tmp_path, "1111", personality=personality, record=tmp_path / "at.txt")
    wire.module.pin = "9876"
    wire.module.pin_tries_left = tries_left
    wire.module.reboot()
    problem = wire.run(15).problem
    counts = PERSONALITIES[personality].tries_query
    assert wire.module.pin_tries_left == (2 if tries_left == 3 and counts else tries_left)
    assert ("will not be sent again" if counts else "none is risked") in problem
    assert "1111" not in (tmp_path / "at.txt").read_text()


def test_a_late_sim_is_waited_for_and_a_complaint_about_it_clears(tmp_path):
    wire = Wire(tmp_path, "9876", personality="late-sim")
    wire.module.pin = "9876"
    wire.module.reboot()
    assert wire.run(15).status.registered
    assert [each.name for each in wire.phone.reports] == ["module_ready"]
    wire = Wire(tmp_path, spoil=lambda data: data.replace(b"+CPIN: READY\r\n\r\nOK", b"+CME ERROR: SIM failure"))
    assert "holder" in wire.run(3).problem
    wire.spoil = lambda data: data
    wire.phone.step(wire.now, b"\r\n+CPIN: READY\r\n")
    assert wire.run(3).problem is None
