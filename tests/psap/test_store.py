import csv
import hashlib
import hmac
import http.server
import io
import json
import shutil
import sqlite3
import stat
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from harness.rig.memory import MemoryCard
from modem import decode_msd, encode_msd
from modem.audio.voice import Switchboard, VoiceConfig
from modem.phy.waveforms import Message, link_message
from psap.config import CallsConfig, LineConfig, PsapConfig, WebhookConfig
from psap.service import Devices, PsapService
from psap.store.clerk import Clerk
from psap.store.database import Filter, Store
from psap.store.outbox import Courier
from tests.support import EXAMPLE, FIXTURES, LAB, call_record, sent, virtual_bench

OTHER = encode_msd(replace(decode_msd(EXAMPLE), vin="2" * 17))


def test_the_same_audio_twice_is_one_call(ecall, tmp_path):
    data, copy = tmp_path / "data", shutil.copy(FIXTURES / "gsm610.wav", tmp_path / "=copy.wav")
    (tmp_path / "bad.wav").write_text("no")
    outcome = ecall("psap", "ingest", FIXTURES / "gsm610.wav", tmp_path / "bad.wav", copy, "--data", data, "--json")
    assert outcome.refused("bad.wav") and [line["new"] for line in outcome.lines] == [True, False]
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


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path / "data")
    first = call_record("first", EXAMPLE, started=86400.0 * 365, caller="=cmd|'x'!A1", line="'); DROP TABLE calls; --")
    store.save([first, call_record("second", b"\xff", OTHER), call_record("silent", recording="silent.wav")])
    store.add_note("first", "@SUM(1)\nsecond line")
    store.recording_path("silent.wav").write_text("audio")
    return store


def test_filters(ecall, store):
    def found(*flags):
        return [line["id"] for line in ecall("psap", "calls", "--data", store.folder, "--json", *flags).lines]

    assert found() == ["silent", "second", "first"]
    assert found("--until", "1971-01-01") == found("--vin", "ecallex") == ["first"]
    assert found("--since", "1971-01-01T00:00:01Z", "--vin", "2" * 17) == ["second"]
    assert found("--vin", "%") == found("--vin", "' OR 1 --") == []
    assert ecall("psap", "calls", "--data", store.folder, "--since", "01/02/2024").refused("2026-03-31")
    assert [call.id for call in store.calls(Filter(before="silent"), 1)] == ["second"]


def test_exports(ecall, store):
    def export(kind):
        return ecall("psap", "export", "--data", store.folder, "--format", kind).out

    *_, unreadable, _, first = csv.DictReader(io.StringIO(export("csv")))
    assert (first["caller"], first["notes"]) == ("'=cmd|'x'!A1", "'@SUM(1)\nsecond line")
    assert unreadable["hex"].startswith("ff") and unreadable["latitude_deg"] == ""
    assert json.loads(export("json"))[-1]["caller"] == "=cmd|'x'!A1"
    geometries = [feature["geometry"] for feature in json.loads(export("geojson"))["features"]]
    assert geometries[0] is None and geometries[-1]["coordinates"] == [5.2387, 52.22123]


def test_backup_and_retention(ecall, store, tmp_path):
    assert ecall("psap", "backup", tmp_path / "copy", "--data", store.folder, "--json").json["calls"] == 3
    assert ecall("psap", "backup", tmp_path / "copy", "--data", store.folder).refused("in the way")
    assert store.purge(time.time() - 60) == 0 and store.purge(time.time() + 1) == 3
    assert not list(store.recordings.iterdir()) and not store.query(
        "SELECT call FROM msds UNION SELECT call FROM notes"
    )
    copy = Store(tmp_path / "copy")
    assert copy.recording_path("silent.wav").read_text() == "audio" and copy.annotations("first")["notes"]


def test_a_version_1_store_opens_whole_and_a_later_one_is_refused(ecall, tmp_path):
    database = sqlite3.connect(tmp_path / "calls.sqlite")
    database.executescript((FIXTURES / "formats/store-v1.sql").read_text())
    call = ecall("psap", "calls", "--data", tmp_path, "--json").json
    assert (call["msds"][0]["hex"], call["notes"][0]["text"], call["handled"]) == (EXAMPLE.hex(), "a note", True)
    database.execute("PRAGMA user_version = 99")
    assert ecall("psap", "calls", "--data", tmp_path).refused("newer")


def test_a_version_2_store_opens_whole(tmp_path):
    sqlite3.connect(tmp_path / "calls.sqlite").executescript((FIXTURES / "formats/store-v2.sql").read_text())
    (call,) = Store(tmp_path).every_call(Filter())
    assert (call.msds[0].mode, call.msds[0].payload) == ("ng", EXAMPLE)
    assert call.return_address == "sip:car@127.0.0.1:5061 sip:127.0.0.1:5061"


def test_webhooks_are_signed_and_retried_with_back_off_across_a_restart(tmp_path):
    requests, statuses = [], [500, 302, 204]

    class Service(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            requests.append((self.headers, self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(statuses.pop(0))
            self.end_headers()

    with http.server.HTTPServer(("127.0.0.1", 0), Service) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        hook = WebhookConfig(f"http://127.0.0.1:{server.server_port}/in", 16 * "s")
        for _ in range(2):
            Store(tmp_path).save([call_record("one", EXAMPLE)], [hook.url])
        counts = []
        for now in (100, 100.9, 101.1, 103, 103.2, 999):
            Courier(Store(tmp_path), hook).deliver_due(now)
            counts.append(len(requests))
        server.shutdown()
    assert counts == [1, 1, 2, 2, 3, 3] and {headers["Idempotency-Key"] for headers, _ in requests} == {"one/1"}
    headers, body = requests[-1]
    digest = hmac.new(16 * b"s", headers["X-Ecall-Timestamp"].encode() + b"." + body, hashlib.sha256).hexdigest()
    assert headers["X-Ecall-Signature"] == f"sha256={digest}" and json.loads(body)["call"]["msds"][0]["occupants"] == 2


def test_no_ack_leaves_before_the_msd_is_on_disk(tmp_path):
    with virtual_bench(tmp_path) as bench:
        flush, bench.psap.clerk.flush = bench.psap.clerk.flush, lambda: None
        bench.perform("crash")
        assert bench.reaches("psap msd_received") and not bench.reaches("psap message_sent ACK", 1.5)
        bench.psap.clerk.flush = flush
        assert bench.reaches("psap message_sent ACK", 0.5) and bench.stored_payloads()


@pytest.mark.parametrize("acknowledge", [False, True])
def test_a_full_disk_raises_the_alarm_frees_the_line_and_loses_nothing(tmp_path, acknowledge):
    with virtual_bench(tmp_path, psap=CallsConfig(acknowledge_unstored=acknowledge)) as bench:
        store = bench.psap.clerk._store
        store.query("CREATE TRIGGER no_room BEFORE INSERT ON msds BEGIN SELECT RAISE(ABORT, 'disk is full'); END")
        bench.perform("crash")
        assert bench.reaches("psap operator", 12) and bool(bench.count("ivs acknowledged")) is acknowledge
        assert "NOT being stored" in bench.psap.alarms()[0] and not bench.stored_payloads()
        store.query("DROP TRIGGER no_room")
        bench.pause(0.1)
        assert len(bench.stored_payloads()) == 1 and not bench.psap.alarms()


def test_lines_without_a_module_listen_all_the_time(ecall, tmp_path):
    card, send = MemoryCard(2), np.tile(link_message(Message.SEND), 2)
    service = PsapService(
        PsapConfig(tmp_path, line=(LineConfig(0), LineConfig(1))), LAB, Devices(Switchboard(card)), [].append
    )
    pushed = np.concatenate([send, sent(EXAMPLE), np.zeros(48000), send, sent(EXAMPLE), np.zeros(240000)])
    joined_late = np.pad(sent(OTHER, 3)[6400:], (0, len(pushed)))[: len(pushed)]
    for number, frame in enumerate(np.column_stack([pushed, joined_late]).astype(np.float32).reshape(-1, 160, 2)):
        card.incoming.append(frame)
        service.step(number / 50)
        service.clerk.flush()
    assert [line.call for line in service.lines] == [None, None]
    service.close()
    calls = ecall("psap", "calls", "--data", tmp_path, "--json").lines
    assert sorted((call["line"], len(call["msds"])) for call in calls) == [("Line 1", 1), ("Line 1", 1), ("Line 2", 1)]
    assert len(ecall("decode", tmp_path / "recordings", "--json").lines) == 3


def test_events_alone_wait_for_the_routine_write_and_all_of_them_are_stored(tmp_path):
    clerk, call, store = Clerk(tmp_path), call_record("one"), Store(tmp_path)

    def tell(urgent=False, **changes):
        nonlocal call
        call = replace(call, events=(*call.events, (1.0, "note", str(len(call.events)))), **changes)
        clerk.submit(call, urgent)

    call = replace(call, ended=None, events=())
    tell()
    clerk.flush(routine=False)
    tell()
    clerk.flush(routine=False)
    assert store.call("one").events == call.events[:1] and clerk.unsaved() == {"one": call}
    tell(urgent=True, msds=call_record("one", EXAMPLE).msds)
    tell()
    assert not clerk.has_msds_of(call)
    clerk.flush(routine=False)
    assert store.call("one").msds == call.msds and clerk.has_msds_of(call)
    for interference in ("SELECT 1", "DELETE FROM calls"):
        store.query(interference)
        tell()
        clerk.flush()
        assert (store.call("one").events, store.call("one").msds) == (call.events, call.msds)
    assert not clerk.unsaved() and not clerk.problem


def test_a_service_that_is_behind_plays_and_records_every_frame_in_order(tmp_path):
    speech = np.random.default_rng(1).integers(-999, 999, 80000)
    line = np.concatenate([np.tile(link_message(Message.SEND), 2), sent(EXAMPLE, 1), np.zeros(80000)])[:80000]

    def serve(folder, burst):
        card, played = MemoryCard(2), []
        card.write = played.append
        config = PsapConfig(folder, line=(LineConfig(0),), headset=VoiceConfig(1))
        service = PsapService(config, LAB, Devices(Switchboard(card, config.headset)), [].append)
        for number, frames in enumerate(np.column_stack([line, speech]).astype(np.float32).reshape(-1, burst, 160, 2)):
            card.incoming.extend(frames)
            service.step(number * burst / 50)
            service.clerk.flush()
        service.close()
        (recording,) = (folder / "recordings").iterdir()
        return np.concatenate(played)[:, 0], soundfile.read(recording, dtype="int16")[0]

    for burst in (1, 10):
        played, recorded = serve(tmp_path / str(burst), burst)
        assert np.array_equal(recorded, np.column_stack([line, played]))
        spoken = played[-8000:].astype(int)
        assert any(np.array_equal(spoken, speech[-8000 - late :][:8000]) for late in range(0, 961, 160))
