"""The lines of a whole service."""

import subprocess
import sys

import numpy as np
import soundfile

from harness.rig.memory import MemoryCard
from modem.audio.cards.voice import Switchboard, VoiceConfig
from modem.phy.waveforms import Message, link_message
from psap.config import CallsConfig, LineConfig, PsapConfig
from psap.incidents import events
from psap.incidents.events import Entry
from psap.service import Devices, PsapService
from tests.modem.telephone.sip.far_end import mixed, msd, sdp
from tests.modem.telephone.sip.services import Centre
from tests.psap.calls import RENAULT, START, TEST, msd_of, shown
from tests.support import EXAMPLE, LAB, sent, virtual_bench

OTHER = msd_of("2" * 17)


def test_lines_without_a_module_listen_all_the_time(ecall, tmp_path):
    card = MemoryCard(2)
    send = np.tile(link_message(Message.SEND), 2)
    service = PsapService(
        PsapConfig(tmp_path, line=(LineConfig(0), LineConfig(1))), LAB, Devices(Switchboard(card)), [].append
    )
    pushed = np.concatenate([send, sent(EXAMPLE), np.zeros(48000), send, sent(EXAMPLE), np.zeros(240000)])
    joined_late = np.pad(sent(OTHER, 3)[6400:], (0, len(pushed)))[: len(pushed)]
    for number, frame in enumerate(np.column_stack([pushed, joined_late]).astype(np.float32).reshape(-1, 160, 2)):
        card.incoming.append(frame)
        service.step(number / 50)
        service.journal.flush()
    assert [line.call for line in service.lines] == [None, None]
    service.close()
    calls = ecall("psap", "calls", "--data", tmp_path, "--json").lines
    assert sorted((call["line"], len(call["msds"])) for call in calls) == [("Line 1", 1), ("Line 1", 1), ("Line 2", 1)]
    assert len(ecall("decode", tmp_path / "recordings", "--json").lines) == 3


def test_a_service_that_is_behind_plays_and_records_every_frame_in_order(tmp_path):
    speech = np.random.default_rng(1).integers(-999, 999, 80000)
    line = np.concatenate([np.tile(link_message(Message.SEND), 2), sent(EXAMPLE, 1), np.zeros(80000)])[:80000]

    def serve(folder, burst):
        card = MemoryCard(2)
        played = []
        card.write = played.append
        config = PsapConfig(folder, line=(LineConfig(0),), headset=VoiceConfig(1))
        service = PsapService(config, LAB, Devices(Switchboard(card, config.headset)), [].append)
        for number, frames in enumerate(np.column_stack([line, speech]).astype(np.float32).reshape(-1, burst, 160, 2)):
            card.incoming.extend(frames)
            service.step(number * burst / 50)
            service.journal.flush()
        service.close()
        (recording,) = (folder / "recordings").iterdir()
        return np.concatenate(played)[:, 0], soundfile.read(recording, dtype="int16")[0]

    for burst in (1, 10):
        played, recorded = serve(tmp_path / str(burst), burst)
        assert np.array_equal(recorded, np.column_stack([line, played]))
        spoken = played[-8000:].astype(int)
        assert any(np.array_equal(spoken, speech[-8000 - late :][:8000]) for late in range(0, 961, 160))


def call_in(centre, port, payload):
    far = centre.another_far_end(("127.0.0.1", port), audio_port=port + 1000)
    far.call_id = f"call{port}"
    far.send("INVITE", mixed(sdp(), msd(payload)))
    status = far.statuses(0.5)[-1]
    return far, status


def test_a_test_call_gives_way_to_a_crash_but_a_crash_to_nobody(tmp_path):
    centre = Centre(tmp_path, max_calls=1)
    assert call_in(centre, 7000, msd_of(**TEST))[1] == "200"
    assert centre.service.obstacles() == []
    assert call_in(centre, 7002, msd_of(**TEST))[1] == "486"
    assert call_in(centre, 7004, msd_of(RENAULT))[1] == "200"
    assert "gave way" in centre.calls()[0].end_reason
    assert centre.service.obstacles() == ["all 1 SIP lines are taken"]
    assert call_in(centre, 7006, msd_of())[1] == "486"
    assert centre.calls()[2].ended is None


def test_a_test_call_keeps_the_last_module_only_so_long(tmp_path):
    with virtual_bench(tmp_path, psap=CallsConfig(test_hold_s=10)) as bench:
        bench.perform("crash")
        assert bench.reaches("psap operator")
        assert bench.psap.obstacles() == ["every line with a module is busy"]
        assert bench.wait(lambda: not bench.psap.obstacles(), 15, 0.1)


def test_a_call_that_is_taken_before_its_msd_stays_taken(tmp_path):
    with virtual_bench(tmp_path) as bench:
        bench.perform("crash")
        line = bench.psap.lines[0]
        assert bench.wait(lambda: line.call, 30, 0.01)
        call_id = line.call.id
        bench.psap.journal.add(Entry(call_id, START, "north", events.Taken(), "Ana"))
        assert bench.reaches("psap operator")
        call = shown(bench.psap.journal.store, call_id)
        assert (call["taken_by"], call["alert"]) == ("Ana", "news")


def test_a_standard_output_that_nobody_reads_does_not_stop_the_log(tmp_path):
    program = """
import pathlib, sys, time
from modem.host.reports import Log, Report
log = Log(pathlib.Path(sys.argv[1]), True)
for number in range(2000):
    log(Report("filler", 200 * "x"))
    time.sleep(0.0001)
log(Report("last", ""))
log.close()
"""
    with subprocess.Popen([sys.executable, "-c", program, tmp_path / "psap.log"], stdout=subprocess.PIPE) as child:
        assert child.wait(60) == 0
    assert '"event": "last"' in (tmp_path / "psap.log").read_text()
