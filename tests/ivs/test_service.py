"""The two services on the virtual clock, beyond what the shipped scenarios cover."""

import shutil
import socket
import stat
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.rig.bench import run_calls
from harness.rig.scenario import IvsChoices
from ivs import remote
from ivs.triggers import Trigger
from modem import decode_msd
from psap.config import CallsConfig
from tests.support import FIXTURES, virtual_bench

CLEARING = CallsConfig(after_msd="clear-down")


def stored(bench):
    return [decode_msd(bytes.fromhex(digits)) for digits in bench.stored_payloads()]


def press(bench):
    bench.ivs.sensors.news.append(Trigger("button", automatic=False))


def test_the_msd_says_what_happened_and_is_a_test(tmp_path):
    with virtual_bench(tmp_path) as bench:
        bench.ivs.sensors.news.append(Trigger("airbag", automatic=True, occupants=3))
        assert bench.reaches("psap msd_stored")
        (msd,) = stored(bench)
    assert (msd.automatic, msd.test_call, msd.position_trusted, msd.occupants) == (True, True, True, 3)
    assert msd.timestamp == 1_780_000_001
    assert msd.n1 != (0, 0) != msd.n2


def test_people_are_cut_off_during_the_transfer_and_hear_each_other_after_it(tmp_path):
    with virtual_bench(tmp_path) as bench:
        for microphone in bench.microphones.values():
            microphone[:] = 777
        bench.perform("crash")
        while not bench.count("ivs voice_on"):
            assert not bench.played("ivs").any()
            assert not bench.played("psap").any()
            assert not np.all(bench.played("ivs", 0) == 777)
            bench.step()
        bench.pause(3)
        assert np.allclose([bench.played("ivs"), bench.played("psap")], 777, atol=20)
        assert bench.network.vehicle.commands.count("AT+UHFP=0,509") == 1


def test_a_timer_frees_the_line_even_if_the_sound_card_has_stopped(tmp_path):
    with virtual_bench(tmp_path) as bench:
        bench.cards["ivs"].read = lambda now: None
        bench.perform("crash")
        assert bench.reaches("ivs timer_expired T5", 7)
        assert bench.reaches("psap timer_expired T4", 1)
        assert bench.count("ivs voice_on") == bench.count("psap operator") == 1


@pytest.mark.parametrize(
    ("fault", "when", "timers"),
    [("mute-downlink", "ivs acknowledged", ["ivs T6"]), ("erase-data", "ivs sync_sent", ["psap T8", "ivs T7"])],
)
def test_the_other_timers(tmp_path, fault, when, timers):
    with virtual_bench(tmp_path) as bench:
        bench.perform("crash")
        bench.reaches(when)
        bench.perform(fault, 99)
        assert all(bench.reaches(timer.replace(" ", " timer_expired ")) for timer in timers)
        bench.pause(3)
        assert bench.ivs.control.session.voice
        assert bench.psap.lines[0].voice


def test_the_button_has_a_cancel_window_and_a_crash_has_none(tmp_path):
    with virtual_bench(tmp_path) as bench:
        for _ in range(2):
            press(bench)
            bench.pause(2)
        bench.kill("ivs")
        assert not bench.reaches("ivs dialling", 10)
        press(bench)
        assert not bench.reaches("ivs dialling", 2.8)
        assert bench.reaches("ivs dialling", 0.5)
        bench.perform("crash")
        assert not bench.ask_ivs("cancel")["accepted"]
        assert bench.reaches("psap msd_stored")
        assert stored(bench)[0].automatic


def test_a_press_that_was_cancelled_after_a_trial_is_not_dialled_at_the_next_start(tmp_path):
    with virtual_bench(tmp_path) as bench:
        bench.ask_ivs("trial", pull=False, hex=None, tone=None, tag="1")
        assert bench.reaches("ivs ended")
        for _ in range(2):
            press(bench)
            bench.pause(1)
        bench.kill("ivs")
        assert not bench.reaches("ivs dialling", 5, times=2)


def test_t2_and_t9(tmp_path):
    bench = virtual_bench(tmp_path)
    bench.configs["ivs"]["[timers]"] = {"t2_s": 10, "t9_s": 5}
    with bench:
        bench.perform("crash")
        assert bench.reaches("ivs clearing T2", 12)
        bench.pause(7)
        bench.perform("call-back")
        assert bench.reaches("ivs call_refused", 5)
        assert bench.reaches("psap call_back_failed", 5)


def test_redialling_after_a_drop_ends_after_two_minutes(tmp_path):
    with virtual_bench(tmp_path, IvsChoices(redial_interval_s=30)) as bench:
        bench.perform("crash")
        bench.reaches("ivs connected")
        bench.network.psap.busy_calls = 99
        bench.perform("drop")
        assert bench.reaches("ivs gave_up", 130)
        assert bench.count("ivs dialling") == 5


@pytest.mark.parametrize("redial", [False, True])
def test_a_drop_after_the_msd(tmp_path, redial):
    with virtual_bench(tmp_path, IvsChoices(redial_after_msd=redial)) as bench:
        bench.perform("crash")
        bench.reaches("psap operator")
        sends = bench.count("ivs message_sent")
        bench.perform("drop")
        bench.pause(5)
        assert (bench.count("ivs connected"), bench.count("ivs message_sent")) == (1 + redial, sends)


def test_an_ecall_only_ivs_is_on_the_network_only_until_t10(tmp_path):
    bench = virtual_bench(tmp_path, psap=CLEARING)
    bench.configs["ivs"]["[timers]"] = {"t10_s": 5}
    bench.configs["ivs"]["[call]"]["ecall_only"] = True
    with bench:
        bench.pause(3)
        assert not bench.ask_ivs("status")["registered"]
        bench.perform("crash")
        assert bench.reaches("ivs ended")
        assert stored(bench)
        assert bench.ask_ivs("status")["registered"]
        bench.pause(9)
        assert not bench.ask_ivs("status")["registered"]


def test_kills_at_random_moments_lose_nothing(tmp_path):
    with virtual_bench(tmp_path, psap=CLEARING) as bench:
        outcomes = list(run_calls(bench, 16, np.random.default_rng(1)))
    assert {(o.delivered, o.wrong, o.acknowledged_but_lost) for o in outcomes} == {(True, 0, 0)}


def test_a_version_1_pending_call_resumes_and_a_damaged_one_is_kept(tmp_path):
    (tmp_path / "ivs").mkdir()
    shutil.copy(FIXTURES / "formats/incident-v1.json", tmp_path / "ivs/incident.json")
    with virtual_bench(tmp_path) as bench:
        assert bench.reaches("psap msd_stored")
        assert stored(bench)[0].timestamp == 1579992331
        (tmp_path / "ivs/incident.json").write_text("{")
        bench.kill("ivs")
        assert bench.reaches("ivs storage_problem", 1)
        assert (tmp_path / "ivs/incident.unreadable").read_text() == "{"


def test_the_socket_is_private_and_a_silent_client_blocks_nobody(tmp_path):
    folder = tmp_path / ("long" * 30)
    folder.mkdir()
    with virtual_bench(tmp_path) as bench, socket.socket(socket.AF_UNIX) as silent:
        server = remote.Server(folder)
        replies = []
        assert stat.S_IMODE((folder / "ivs.sock").stat().st_mode) == 0o600
        with remote._address(folder) as address:
            silent.connect(address)
        client = threading.Thread(target=lambda: replies.append(remote.ask(folder, "trigger")))
        client.start()
        while client.is_alive():
            server.serve(bench.ivs)
        server.close()
        assert replies == [{"accepted": True}]
        assert '"pending": true' in (tmp_path / "ivs/incident.json").read_text()

        @given(st.binary(max_size=30), st.sampled_from(["null", "[1]", '"zz"', "[1e999, 1, 1]", "7"]))
        def bad_requests_get_an_error(data, value):
            trial = f'{{"command": "trial", "pull": true, "hex": "z", "tag": "", "tone": {value}}}'
            assert "error" in remote.answer(bench.ivs, data)
            assert "error" in remote.answer(bench.ivs, trial.encode())

        bad_requests_get_an_error()
