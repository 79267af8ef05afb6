"""The AT driver, against emulated modules that behave as real ones are reported to."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from modem.telephone.at.config import ModuleConfig
from modem.telephone.at.driver import Driver
from modem.telephone.at.pin import PinGuard
from modem.telephone.interface import CallState, ServingNetwork
from tests.modem.telephone.at.wire import DIAL, Wire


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
    assert wire.module.commands.count(DIAL) <= 1
    assert "AT+CEER" in wire.module.commands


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
    assert wire.run(2).call is CallState.IDLE
    assert wire.module.call is None


def test_a_silent_module_is_reported_and_taken_back(tmp_path):
    wire = Wire(tmp_path)
    wire.run(2)
    wire.spoil = lambda data: b""
    assert not wire.run(20).ready
    assert "power" in wire.phone.problem
    wire.spoil = lambda data: data
    assert wire.run(3).ready
    assert wire.phone.problem is None


@given(
    st.lists(
        st.sampled_from([b"OK\r", b"+CLCC: ", b"+CREG:", b"+CEREG: ", b"+COPS: ", b"1,", b'"', b"\r", b"RING"])
        | st.binary(max_size=9)
    )
)
def test_nothing_that_a_module_says_breaks_the_driver(tmp_path_factory, pieces):
    phone = Driver(ModuleConfig("port"), PinGuard(tmp_path_factory.getbasetemp() / "unused"))
    written = b"".join(phone.step(step / 10, piece) for step, piece in enumerate([b"", *pieces * 3]))
    assert written.startswith(b"AT\r")
    assert b"ATD" not in written


def test_a_module_that_never_hangs_up_is_not_believed(tmp_path):
    wire = Wire(tmp_path)
    wire.connect().hang_up()
    wire.module.personality = replace(wire.module.personality, release_s=20)
    assert (wire.run(10).call, wire.phone.problem) == (CallState.ACTIVE, "the module will not hang up; cut its power")
    assert (wire.run(12).call, wire.phone.problem) == (CallState.IDLE, None)


def test_an_analog_modem_is_named(tmp_path):
    wire = Wire(tmp_path, spoil=lambda data: re.sub(rb"\+CREG.*\s+OK", b"ERROR", data))
    wire.module._query = lambda line: ["ERROR"]
    assert "analog voice modems are not supported" in wire.run(10).problem
    assert not wire.phone.ready


def sim7600(folder, refusals):
    wire = Wire(folder, personality="sim7600", profile="sim7600")
    wire.module.personality = replace(wire.module.personality, routing_refusals=refusals)
    return wire


def test_the_sim7600_is_asked_for_its_sound_until_it_gives_it(tmp_path):
    wire = sim7600(tmp_path, refusals=2)
    phone = wire.connect()
    assert wire.module.carries_sound
    assert phone.audio_problem is None
    phone.hang_up()
    wire.run(2)
    steps = [each for each in wire.module.commands if each.startswith(("ATD", "AT+CPCMREG", "AT+CHUP"))]
    assert steps == [DIAL, *["AT+CPCMREG=1"] * 3, "AT+CHUP", "AT+CPCMREG=0"]


def test_a_call_whose_sound_is_refused_is_said_to_be_silent_for_as_long_as_that_lasts(tmp_path):
    wire = sim7600(tmp_path, refusals=40)
    assert "AT+CPCMREG=1" in wire.connect().audio_problem
    assert wire.run(30).audio_problem is None
    assert wire.module.carries_sound


@pytest.mark.parametrize(("profile", "command"), [("sim7600", "AT+CECM=0"), ("ec25", "AT+QEEC=0,0")])
def test_a_refused_echo_command_stops_no_call(tmp_path, profile, command):
    phone = Wire(tmp_path, personality="sim7600", profile=profile).connect()
    assert phone.call is CallState.ACTIVE
    assert phone.refused == [command]
    assert any("unconfirmed" in report.text for report in phone.reports)


def test_a_module_that_answers_at_with_error_is_used(tmp_path):
    phone = Wire(tmp_path, personality="ignores-chup").connect()
    assert (phone.call, phone.problem) == (CallState.ACTIVE, None)


@pytest.mark.parametrize(("personality", "technology"), [("leon", "GSM"), ("lte", "LTE"), ("sim7600", "LTE")])
def test_the_serving_network_is_followed(tmp_path, personality, technology):
    wire = Wire(tmp_path, personality=personality)
    assert wire.run(3).status.network == ServingNetwork("Rig Mobile", technology, "C3/A13F")
    wire.module.operator = "Abroad"
    wire.module.area_and_cell = ("0010", "0000BEEF")
    assert wire.run(3).status.network == ServingNetwork("Abroad", technology, "10/BEEF")
    wire.module.has_coverage = False
    assert wire.run(3).status.network == ServingNetwork()
