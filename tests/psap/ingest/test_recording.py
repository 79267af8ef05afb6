"""Filing the calls of a recording."""

import os
import shutil
import signal
import stat
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from modem.phy.waveforms import Message
from psap.ingest.scratch import sweep
from psap.store.database import Store
from tests.psap.calls import msd_of
from tests.support import EXAMPLE, FIXTURES, LAB, call_record, sent

OTHER = msd_of("2" * 17)


def test_the_same_audio_twice_is_one_call(ecall, tmp_path):
    data = tmp_path / "data"
    copy = shutil.copy(FIXTURES / "gsm610.wav", tmp_path / "=copy.wav")
    (tmp_path / "bad.wav").write_text("no")
    outcome = ecall("psap", "ingest", FIXTURES / "gsm610.wav", tmp_path / "bad.wav", copy, "--data", data, "--json")
    assert outcome.refused("bad.wav")
    assert [line["new"] for line in outcome.lines] == [True, False]
    call = ecall("psap", "calls", "--data", data, "--json").json
    assert [msd["vin"] for msd in call["msds"]] == ["ECALLEXAMPLE02020"]
    assert ecall("decode", data / "recordings", "--json").json["hex"] == EXAMPLE.hex()
    assert not any(stat.S_IMODE(path.stat().st_mode) & 0o077 for path in (data, *data.rglob("*")))


def test_two_vehicles_in_one_recording_are_two_calls(ecall, tmp_path):
    soundfile.write(
        tmp_path / "long.wav", np.concatenate([sent(payload, 1) for payload in (EXAMPLE, OTHER, EXAMPLE)]), 8000
    )
    lines = ecall("psap", "ingest", tmp_path / "long.wav", "--data", tmp_path / "data", "--json").lines
    assert [len(line["msds"]) for line in lines] == [2, 1]


@pytest.mark.parametrize("asks_first", [False, True])
@pytest.mark.parametrize("delivered", ["-+", "+-", "+-+", "--+", "+--+-"])
def test_a_failed_call_in_a_recording_is_filed_too(ecall, tmp_path, delivered, asks_first):
    message = LAB.air.control.link_message
    parts = []
    for number, mark in enumerate(delivered):
        data = sent(msd_of(f"WVWZZZCDZRW12345{number}"))[: None if mark == "+" else 3200]
        call = np.concatenate([*[message(Message.START)] * asks_first, *[message(Message.SEND)] * 3, data])
        parts.append(np.pad(call, (16000, 144000 - len(call))))
    soundfile.write(tmp_path / "day.wav", np.concatenate(parts), 8000)
    filed = ecall("psap", "ingest", tmp_path / "day.wav", "--data", tmp_path, "--json").lines
    store = Store(tmp_path)
    calls = [store.call(each["id"]) for each in filed]
    assert "".join("-+"[len(call.msds)] for call in calls) == delivered
    assert [call.started - calls[0].started for call in calls[1:]] == pytest.approx(
        [20 * number + 2 for number in range(1, len(calls))], abs=0.5
    )
    assert all([text for _, _, text in call.events].count("hears SEND") == 3 for call in calls)


def test_each_call_of_a_recording_has_its_own_time_events_and_sound(ecall, tmp_path):
    payloads = [msd_of(f"WVWZZZCDZRW12345{n}") for n in range(5)]
    soundfile.write(tmp_path / "day.wav", np.concatenate([np.pad(sent(each), (40000, 0)) for each in payloads]), 8000)
    filed = ecall("psap", "ingest", tmp_path / "day.wav", "--data", tmp_path, "--json").lines
    store = Store(tmp_path)
    calls = [store.call(each["id"]) for each in filed]
    assert np.diff([call.started + call.msds[0].at_s for call in calls]) == pytest.approx(4 * [8.3], abs=0.1)
    assert all([name for _, name, _ in call.events].count("msd_received") == 1 for call in calls)
    assert [ecall("decode", store.recording_path(call.recording), "--json").json["msd"]["vin"] for call in calls] == [
        call.msds[0].vin for call in calls
    ]
    assert len(ecall("psap", "calls", "--data", tmp_path, "--limit", 2).out.splitlines()) == 3


def test_a_killed_ingest_leaves_nothing(tmp_path):
    child = subprocess.Popen(
        [sys.executable, "-m", "harness", "psap", "ingest", "-", "--data", tmp_path], stdin=subprocess.PIPE
    )
    child.stdin.write(bytes(4_000_000))
    child.send_signal(signal.SIGKILL)
    child.wait()
    assert os.listdir(tmp_path / "recordings") == []
    (tmp_path / "recordings/.ingest-1").mkdir()
    (tmp_path / "recordings/.ingest-1/promised").write_text("saved\nunsaved")
    (tmp_path / "recordings/saved.wav").touch()
    (tmp_path / "recordings/unsaved.wav").touch()
    Store(tmp_path).save([call_record("saved")])
    sweep(Store(tmp_path))
    assert os.listdir(tmp_path / "recordings") == ["saved.wav"]
