"""Bringing calls back after damage."""

import json

import numpy as np
import pytest
import soundfile

from psap.incidents.filing import entries_for
from psap.incidents.search import Filter
from psap.ingest import recover
from psap.store import damage
from psap.store.database import Store
from psap.store.journal import Journal
from tests.psap.calls import NUMBER, add_note, ended_call, msd_of
from tests.support import EXAMPLE, LAB, call_record, sent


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
    store = Store(tmp_path)
    names = [f"20260101-1200{n // 10:02}-{n:08}" for n in range(300)]
    store.save([call_record(names[0], EXAMPLE, recording=f"{names[0]}.wav")])
    add_note(store, names[0], "a note")
    store.save(call_record(name, EXAMPLE, recording=f"{name}.wav") for name in names)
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
    journal = Journal(tmp_path)
    journal.add(*entries_for(call_record("new", EXAMPLE), None, "test"))
    journal.close()
    assert "set aside" in damage.alarm(tmp_path)
    for expected in (300, 0):
        assert sum(ecall("psap", "recover", "--data", tmp_path, "--json").json.values()) == expected
    calls = list(Store(tmp_path).every_call(Filter()))
    assert len(calls) == 301
    assert {call.msds[0].payload for call in calls} == {EXAMPLE}
    assert not damage.alarm(tmp_path)
    assert next(tmp_path.glob("damaged-*/calls.sqlite")).read_bytes() == damaged
    assert len(Store(tmp_path).call(names[0]).notes) == (damaged[:6] == b"SQLite")


@pytest.mark.parametrize("call_comes_first", [False, True])
def test_a_call_that_arrives_meanwhile_is_not_overwritten(tmp_path, monkeypatch, call_comes_first):
    name = "20260101-120000-00000001"
    store = Store(tmp_path)
    soundfile.write(store.recording_path(f"{name}.wav"), np.zeros(80), 8000)
    live = entries_for(ended_call(name, msd_of(), caller=NUMBER, recording=f"{name}.wav"), None, "live")
    find_stand_ins = recover._stand_ins

    def with_a_call_meanwhile(*arguments):
        found = find_stand_ins(*arguments)
        assert found
        if call_comes_first:
            Store(tmp_path).append(live)
        return found

    monkeypatch.setattr(recover, "_stand_ins", with_a_call_meanwhile)
    recover.recover(store, LAB)
    if not call_comes_first:
        store.append(live)
    call = store.call(name)
    assert (call.caller, len(call.msds), call.recovered) == (NUMBER, 1, False)
