"""The AT driver against the emulated module, over a wire that misbehaves."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.rig.module import PSAP_NUMBER, module_pair
from modem import EcallError
from modem.telephone.at.config import ModuleConfig, check_command
from modem.telephone.at.driver import Driver
from modem.telephone.at.pin import PinGuard
from modem.telephone.at.status import ModuleStatus
from modem.telephone.at.transcript import recorded_driver
from modem.telephone.interface import CallState
from modem.telephone.numbers import dialable, is_emergency

DIAL = f"ATD{PSAP_NUMBER};"


class Wire:
    def __init__(self, folder, pin=None, spoil=lambda data: data, bytes_per_step=999, personality="leon", **settings):
        self.module, self.far = module_pair(personality=personality)
        self.phone = recorded_driver(ModuleConfig("port", pin=pin, **settings), folder / "tries")
        self.now, self.spoil, self._size, self._down, self._up = 0.0, spoil, bytes_per_step, b"", b""

    def run(self, seconds):
        for _ in range(round(seconds * 100)):
            self.now += 0.01
            self._down += self.spoil(self.module.exchange(self.now, self._up))
            self._up, self._down = self.phone.step(self.now, self._down[: self._size]), self._down[self._size :]
            self.far.exchange(self.now)
        return self.phone

    def connect(self):
        self.run(8).dial(DIAL)
        self.run(4)
        self.far.exchange(self.now, b"ATA\r")
        return self.run(5)


def garble(seed):
    rng = np.random.default_rng(seed)
    return lambda data: bytes(0xFE if rng.random() < 0.004 else byte for byte in data)


@pytest.mark.parametrize(
    "options",
    [
        {"bytes_per_step": 3},
        {"spoil": lambda data: data.replace(b"\r\nOK", b'\r\n+CREG: 1,"00AB","12"\r\n\r\n+UFOO: 1\r\n\r\nOK')},
        {"spoil": lambda data: data and b"AT+CLCC\r\0" + data},
        *({"spoil": garble(seed)} for seed in range(4)),
    ],
)
@pytest.mark.parametrize("reports", [True, False])
def test_a_call_on_a_bad_wire(tmp_path, options, reports):
    wire = Wire(tmp_path, **options)
    wire.module.sends_reports = reports
    assert wire.connect().call is CallState.ACTIVE
    assert wire.run(20).call is CallState.ACTIVE
    wire.far.exchange(wire.now, b"ATH\r")
    assert wire.run(8).call is CallState.IDLE
    assert wire.module.commands.count(DIAL) <= 1 and "AT+CEER" in wire.module.commands


def test_start_up_and_the_cause_of_an_ending(tmp_path):
    wire = Wire(tmp_path)
    phone = wire.connect()
    assert (phone.status.registered, phone.status.signal_dbm, phone.refused) == (True, -77, [])
    assert wire.module.commands.index("AT+UHFP=0,0") < wire.module.commands.index(DIAL)
    wire.module.drop()
    assert (wire.run(1).ending.normal, phone.ending.cause) == (False, "Network out of order")


def test_a_dial_that_blocks_can_be_abandoned(tmp_path):
    wire = Wire(tmp_path)
    wire.run(2).dial(DIAL)
    wire.spoil = lambda data: b""
    wire.run(30).hang_up()
    wire.spoil = lambda data: data
    assert wire.run(2).call is CallState.IDLE and wire.module.call is None


def test_a_silent_module_is_reported_and_taken_back(tmp_path):
    wire = Wire(tmp_path)
    wire.run(2)
    wire.spoil = lambda data: b""
    assert not wire.run(20).ready and "power" in wire.phone.problem
    wire.spoil = lambda data: data
    assert wire.run(3).ready and wire.phone.problem is None


def test_restarts_and_new_guesses_never_reach_the_puk(tmp_path):
    tries_left = 3
    for pin in ("1111", "1111", "2222", "3333", "4444"):
        wire = Wire(tmp_path, pin, spoil=lambda data: re.sub(rb"UPINCNT: \d", b"UPINCNT: 3", data))  # a count that lies
        wire.module.pin, wire.module.pin_tries_left = "9876", tries_left
        wire.module.reboot()
        assert "will not be sent again" in wire.run(10).problem
        assert sum(command.startswith("AT+CPIN=") for command in wire.module.commands) <= 1
        tries_left = wire.module.pin_tries_left
    assert tries_left == 1


@pytest.mark.parametrize(("tries_left", "unlocks"), [(3, True), (1, False)])
def test_the_right_pin_unlocks_after_every_reboot_but_never_on_the_last_try(tmp_path, tries_left, unlocks):
    wire = Wire(tmp_path, "9876")
    wire.module.pin, wire.module.pin_tries_left = "9876", tries_left
    for _ in range(3):
        wire.module.reboot()
        assert wire.run(10).status.registered is unlocks


@given(st.lists(st.sampled_from([b"OK\r", b"+CLCC: ", b"+CREG:", b"1,", b'"', b"\r", b"RING"]) | st.binary(max_size=9)))
def test_nothing_that_a_module_says_breaks_the_driver(tmp_path_factory, pieces):
    phone = Driver(ModuleConfig("port"), PinGuard(tmp_path_factory.getbasetemp() / "unused"))
    written = b"".join(phone.step(step / 10, piece) for step, piece in enumerate([b"", *pieces * 3]))
    assert written.startswith(b"AT\r") and b"ATD" not in written


def test_a_registration_report_is_told_from_a_reply():
    status = ModuleStatus()
    for line, state in (("+CREG: 1,5", 5), ("+CREG: 2", 2), ('+CREG: 1,"0005","0003"', 1), ('+CREG: 2,3,"A","B"', 3)):
        status.read(line)
        assert status.registration == state


@pytest.mark.parametrize("number", ["112", "9 1 1", "999", "000", "08", "+49112", "0112", "089 112", "1120", "10111"])
def test_emergency_numbers_and_their_kin(number):
    assert is_emergency(number) and not is_emergency(PSAP_NUMBER) and not is_emergency("2001")


@pytest.mark.parametrize(
    "number", ["123;+CFUN=0", "123\rATH", "*31#4567", "4567p1", "\u0661\u0661\u0662", "4567\n", ""]
)
def test_a_number_cannot_carry_anything_else(number):
    with pytest.raises(EcallError):
        dialable(number)


@pytest.mark.parametrize(
    "command", ["AT+CSQ;+CFUN=0", "AT\rATH", "ATE0D4567", "atd4567", "at+cecall=0", 'AT+CPIN="1"', "AT+CSQ\n", "A/"]
)
def test_a_profile_holds_only_single_harmless_commands(command):
    with pytest.raises(EcallError):
        check_command(command)
