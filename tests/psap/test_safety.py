"""What must not lose a store: a wrong output path, a read-only copy, damage, a killed ingest."""

import contextlib
import json
import math
import os
import signal
import socket
import sqlite3
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace
from urllib.parse import urlsplit

import httpx
import numpy as np
import pytest
import soundfile

from modem import decode_msd, encode_msd
from modem.phy.waveforms import Message
from psap.store import damage, recover, schema, turns
from psap.store.clerk import Clerk
from psap.store.database import Filter, Store
from psap.store.records import Order
from psap.store.scratch import sweep
from tests.support import EXAMPLE, FIXTURES, LAB, call_record, sent


def msd_of(vin):
    return encode_msd(replace(decode_msd(EXAMPLE), vin=vin))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and "sqlite-" not in path.name}


@pytest.mark.parametrize(
    "target",
    ["data/calls.sqlite", "data/recordings/../calls.sqlite-wal", "data/recordings/a.csv", "link.csv", "via/psap.log"],
)
def test_no_output_goes_into_a_store(ecall, tmp_path, target):
    Store(tmp_path / "data").save([call_record("a", EXAMPLE)])
    (tmp_path / "link.csv").symlink_to("data/calls.sqlite")
    (tmp_path / "via").symlink_to("data")
    for command in (["psap", "export", "--data", tmp_path / "data", "--format", "csv"], ["modulate", "--msd", "01"]):
        assert ecall(*command, "-o", tmp_path / target).refused("part of the call store")
    assert ecall("psap", "export", "--data", tmp_path / "data", "-o", tmp_path / "data/calls.csv").status == 0


def test_a_folder_may_hold_its_own_summary(ecall, tmp_path):
    soundfile.write(tmp_path / "call.wav", sent(), 8000)
    outputs = ["--csv", tmp_path / "calls.csv", "--report", tmp_path / "report.json"]
    assert [ecall("decode", tmp_path, *outputs).status for _ in range(2)] == [0, 0]


def test_no_output_replaces_an_input_or_has_an_unknown_suffix(ecall, tmp_path):
    (source := tmp_path / "calls.csv").write_text("mine")
    (tmp_path / "hard.json").hardlink_to(source)
    for arguments in (
        ["locate", source, "--geojson", source],
        ["locate", source, "--geojson", tmp_path / "hard.json"],
        ["toa", "a.cf32", "--stations", source, "-o", source],
        ["trial", "foreign", source, "--psap", "none", "--out", tmp_path],
        ["decode", "a.wav", "--tables", source, "--report", source],
        ["decode", "a.wav", "--expect", source, "--csv", source],
        ["decode", tmp_path, "--report", source],
        ["tables", "import", tmp_path, "-o", source],
        ["tables", "check", tmp_path.parent, "-o", source],
    ):
        assert ecall(*arguments).refused("would replace the input")
    assert ecall("psap", "export", "-o", tmp_path / "a.xlsx").refused(".xlsx is no format")
    assert ecall("modulate", "--msd", "01", "-o", tmp_path / "a.mp3").refused(".mp3 is no format")
    assert source.read_text() == "mine"


def test_an_export_that_fails_leaves_the_old_file(ecall, tmp_path):
    Store(tmp_path / "data").save([call_record("a", EXAMPLE)])
    Store(tmp_path / "data").query("DROP TABLE notes")
    (tmp_path / "old.csv").write_text("mine")
    assert ecall("psap", "export", "--data", tmp_path / "data", "-o", tmp_path / "old.csv").status == 2
    assert (sorted(os.listdir(tmp_path)), (tmp_path / "old.csv").read_text()) == (["data", "old.csv"], "mine")


@pytest.mark.parametrize("version", [1, 2])
def test_a_read_only_store_of_each_version_is_listed_and_left_alone(tmp_path, version):
    database = sqlite3.connect(tmp_path / "calls.sqlite")
    database.executescript("PRAGMA journal_mode = WAL;" + (FIXTURES / f"formats/store-v{version}.sql").read_text())
    database.close()
    before = contents(tmp_path)
    (tmp_path / "calls.sqlite").chmod(0o400), tmp_path.chmod(0o500)
    unprivileged = ["setpriv", "--bounding-set=-dac_override"] * (os.geteuid() == 0)
    for command in (["calls", "--json"], ["export"]):
        done = subprocess.run(
            [*unprivileged, sys.executable, "-m", "harness", "psap", *command, "--data", tmp_path],
            capture_output=True,
            text=True,
        )
        assert EXAMPLE.hex() in done.stdout, done.stderr
    assert (contents(tmp_path), os.listdir(tmp_path)) == (before, ["calls.sqlite"])
    tmp_path.chmod(0o700)


@pytest.mark.parametrize(
    "harm",
    [
        lambda data: b"",
        lambda data: bytes(100) + data[100:],
        lambda data: data[:-30000],
        lambda data: data[:-50000] + bytes(9000) + data[-41000:],
    ],
)
def test_a_damaged_store_is_set_aside_and_recovered(ecall, tmp_path, harm):
    store, names = Store(tmp_path), [f"20260101-1200{n // 10:02}-{n:08}" for n in range(300)]
    store.save(call_record(name, EXAMPLE, recording=f"{name}.wav") for name in names)
    store.add_note(names[0], "a note")
    store.close()
    for name in names:
        soundfile.write(store.recording_path(f"{name}.wav"), sent(rvs=1) if name == names[-1] else np.zeros(80), 8000)
    log = (
        {"time": 1.0, "event": "msd_received", "text": "", "call": name, "hex": EXAMPLE.hex()}
        for name in [*names[:-1], "purged"]
    )
    (tmp_path / "psap.log").write_text("\n".join(map(json.dumps, log)) + '\n{"cut')
    (tmp_path / "calls.sqlite").write_bytes(damaged := harm((tmp_path / "calls.sqlite").read_bytes()))
    (tmp_path / "psap.toml").write_text('data = "."\n[sip]\nlisten = "127.0.0.1:0"\n[desk]\nport = 0')
    findings = ecall("doctor", "--config", tmp_path / "psap.toml", "--json").lines
    assert "ecall psap recover" in next(each["text"] for each in findings if each["check"] == "store")
    clerk = Clerk(tmp_path)
    clerk.submit(call_record("new", EXAMPLE), urgent=True)
    clerk.close()
    assert "set aside" in damage.alarm(tmp_path)
    for expected in (300, 0):
        assert sum(ecall("psap", "recover", "--data", tmp_path, "--json").json.values()) == expected
    calls = list(Store(tmp_path).every_call(Filter()))
    assert len(calls) == 301 and {call.msds[0].payload for call in calls} == {EXAMPLE} and not damage.alarm(tmp_path)
    assert next(tmp_path.glob("damaged-*/calls.sqlite")).read_bytes() == damaged
    assert len(Store(tmp_path).annotations(names[0])["notes"]) == (damaged[:6] == b"SQLite")


@pytest.fixture
def old_calls_at_each_pause(tmp_path, monkeypatch):
    """In each pause of a long job a call is stored, which fails if the job still holds the store."""
    monkeypatch.setattr(schema, "BUSY_TIMEOUT_S", 0)
    live, counts = Store(tmp_path), []

    def take_a_call(seconds):
        counts.append(live.query("SELECT count(*) FROM calls WHERE id LIKE 'old %'")[0][0])
        live.save([call_record(f"new {len(counts)}", EXAMPLE)])

    monkeypatch.setattr(turns, "time", SimpleNamespace(sleep=take_a_call, monotonic=lambda: 0))
    return counts


def test_calls_are_stored_while_others_are_recovered(tmp_path, monkeypatch, old_calls_at_each_pause):
    with contextlib.closing(Store(tmp_path / "damaged-1")) as old:
        old.save(call_record(f"old {number}", EXAMPLE) for number in range(30))
    monkeypatch.setattr(recover, "ROWS_PER_TURN", 10)
    assert recover.recover(store := Store(tmp_path), LAB)["from_database"] == 30
    assert old_calls_at_each_pause[:3] == [10, 20, 30] and all(call.msds for call in store.every_call(Filter()))


def test_calls_are_stored_while_others_are_purged(tmp_path, old_calls_at_each_pause):
    (store := Store(tmp_path)).save(call_record(f"old {number}") for number in range(500))
    assert store.purge(math.inf) == 500 and old_calls_at_each_pause == [300, 100, 0]


@pytest.mark.parametrize("asks_first", [False, True])
@pytest.mark.parametrize("delivered", ["-+", "+-", "+-+", "--+", "+--+-"])
def test_a_failed_call_in_a_recording_is_filed_too(ecall, tmp_path, delivered, asks_first):
    message, parts = LAB.air.control.link_message, []
    for number, mark in enumerate(delivered):
        data = sent(msd_of(f"WVWZZZCDZRW12345{number}"))[: None if mark == "+" else 3200]
        call = np.concatenate([*[message(Message.START)] * asks_first, *[message(Message.SEND)] * 3, data])
        parts.append(np.pad(call, (16000, 144000 - len(call))))
    soundfile.write(tmp_path / "day.wav", np.concatenate(parts), 8000)
    filed, store = ecall("psap", "ingest", tmp_path / "day.wav", "--data", tmp_path, "--json").lines, Store(tmp_path)
    calls = [store.call(each["id"]) for each in filed]
    assert "".join("-+"[len(call.msds)] for call in calls) == delivered
    assert [call.started - calls[0].started for call in calls[1:]] == pytest.approx(
        [20 * number + 2 for number in range(1, len(calls))], abs=0.5
    )
    assert all([text for _, _, text in call.events].count("hears SEND") == 3 for call in calls)


def test_each_call_of_a_recording_has_its_own_time_events_and_sound(ecall, tmp_path):
    payloads = [msd_of(f"WVWZZZCDZRW12345{n}") for n in range(5)]
    soundfile.write(tmp_path / "day.wav", np.concatenate([np.pad(sent(each), (40000, 0)) for each in payloads]), 8000)
    filed, store = ecall("psap", "ingest", tmp_path / "day.wav", "--data", tmp_path, "--json").lines, Store(tmp_path)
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
    child.send_signal(signal.SIGKILL), child.wait()
    assert os.listdir(tmp_path / "recordings") == []
    (tmp_path / "recordings/.ingest-1").mkdir()
    (tmp_path / "recordings/.ingest-1/promised").write_text("saved\nunsaved")
    (tmp_path / "recordings/saved.wav").touch(), (tmp_path / "recordings/unsaved.wav").touch()
    Store(tmp_path).save([call_record("saved")])
    sweep(Store(tmp_path))
    assert os.listdir(tmp_path / "recordings") == ["saved.wav"]


def test_a_redial_joins_its_incident_and_an_order_does_not_outlive_the_service(tmp_path):
    store, first, other = Store(tmp_path), msd_of("1" * 17), msd_of("2" * 17)
    for name, after_s, caller, *payloads in [
        ("a", 0, "7", first),
        ("b", 60, "7"),
        ("c", 90, "", first),
        ("d", 99, "7", other),
        ("e", 9999, "", first),
    ]:
        store.save([call_record(name, *payloads, caller=caller, started=1e9 + after_s, ended=1e9 + after_s + 5)])
    assert [store.call(name).incident for name in "abcde"] == ["", "a", "a", "", ""]
    assert store.call("b").incident_msd.vin == "1" * 17
    store.save_orders([Order("a", 1e9, "call-back")])
    store.close_interrupted()
    assert store.orders("a")[0].state == "failed"


def test_a_client_that_hangs_up_in_mid_request_is_no_error(desk, capfd):
    with socket.create_connection(("127.0.0.1", urlsplit(desk.url).port)) as client:
        client.sendall(
            b"POST /api/calls/a/notes HTTP/1.1\r\nHost: localhost\r\n"
            b"Content-Type: application/json\r\nContent-Length: 99\r\n\r\n{"
        )
        httpx.get(f"{desk.url}api/state")
    assert httpx.get(f"{desk.url}api/calls").status_code == 200 and "Traceback" not in capfd.readouterr().err
