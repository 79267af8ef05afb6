"""A PSAP that cannot keep up serves its most urgent lines first, and loses nothing on the others."""

from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from modem import IvsModem
from psap.lines import turns
from psap.lines.bridge.parties import Browser
from psap.lines.turns import Need, in_turn
from tests.modem.telephone.sip.far_end import alaw, frames_of, rtp, sdp
from tests.modem.telephone.sip.services import Centre
from tests.psap.calls import msd_of
from tests.psap.tones import alaw_samples
from tests.support import EXAMPLE, LAB, sent


def line(name, need, due_at):
    return SimpleNamespace(name=name, need=need, telephone=SimpleNamespace(frame_due_at=due_at))


def served(lines, now=10.0):
    """Each turn takes 0.2 s of sound."""
    names = []
    for each in in_turn(lines, now):
        names.append(each.name)
        if each.telephone.frame_due_at is not None:
            each.telephone.frame_due_at += 0.2
    return names


def test_people_come_first_then_acks_then_msds_and_a_line_with_nothing_due_not_at_all():
    lines = [line(need.name, need, 9.9) for need in reversed(Need)] + [line("early", Need.CONVERSATION, 10.01)]
    assert served(lines) == ["CONVERSATION", "FIRST_ACKS", "MSD", "LITTLE"]


def test_of_equal_lines_the_one_furthest_behind_comes_first_and_again():
    assert served([line("a", Need.MSD, 9.85), line("b", Need.MSD, 9.5)]) == ["b", "b", "a", "b"]


def test_a_conversation_comes_first_however_far_behind_the_others_are():
    assert served([line("acks", Need.FIRST_ACKS, 4.0), line("people", Need.CONVERSATION, 10.0)])[0] == "people"


def test_a_line_that_needs_little_is_not_starved():
    assert served([line("msd", Need.MSD, 9.9), line("little", Need.LITTLE, 7.8)])[:2] == ["little", "msd"]


def test_a_step_has_its_limit_but_a_line_that_is_ending_is_always_served():
    lines = [*(line(number, Need.MSD, 9.0) for number in range(400)), line("ending", Need.LITTLE, None)]
    names = served(lines)
    assert names[0] == "ending"
    assert len(names) - 1 == pytest.approx(turns.FRAMES_PER_STEP / 10, abs=1)


def test_a_line_that_makes_no_progress_gets_one_turn():
    assert len(list(in_turn([line("stuck", Need.MSD, 9.0)], 10.0))) == 1


class Car:
    def __init__(self, centre, number):
        self.payload = msd_of(f"ECALLEXAMPLE0{number:04}").ljust(140, b"\0")
        self.far = centre.another_far_end(("127.0.0.1", 7000 + number), audio_port=8000 + 2 * number)
        self.far.another(f"call{number}").call(sdp(address=("127.0.0.1", self.far.audio.port)))
        self.modem = None
        self.heard_frames = 0
        self.said = []

    def crash(self):
        self.modem = IvsModem(LAB, self.payload)
        self.far.heard()

    def speak(self):
        """Its jitter buffer hides any delay: it takes one frame a step, and silence if there is none."""
        packets = self.far.audio.read(1)
        self.heard_frames += len(packets)
        frame = alaw_samples([packets[0][0]]) if packets else np.zeros(160)
        said = alaw(self.modem.process(frame.astype(np.int16))[0]) if self.modem else alaw(np.zeros(160))
        self.far.audio.send(rtp(len(self.said), 160 * len(self.said), said), self.far.our_audio)
        self.said.append(said)


def test_an_operator_loses_no_frame_while_more_cars_call_than_the_processor_can_serve(tmp_path, monkeypatch):
    centre = Centre(tmp_path, headset=False)
    talking, *others = [Car(centre, number) for number in range(9)]
    in_browser = []
    centre.order("talk", 0, operator="Ana", party=Browser("Ana", in_browser.append))
    for car in others:
        car.crash()
    talking.far.heard()
    for step in range(400):
        monkeypatch.setattr(turns, "FRAMES_PER_STEP", 0.5 if 40 < step < 90 else 99)
        for car in others:
            car.speak()
        centre.step()
        assert len(talking.far.heard()) == 1
        if step == 89:
            assert min(each.telephone.frame_due_at for each in centre.service.lines) < centre.now - 0.9
    assert sorted(centre.payloads()) == [car.payload for car in others]
    assert all(each.telephone.frame_due_at > centre.now for each in centre.service.lines)


@pytest.mark.parametrize("stall_frames", [3, 14, 40, 200])
def test_a_line_that_is_behind_hears_sends_and_records_the_same_frames(tmp_path, stall_frames):
    frames = frames_of(np.pad(sent(rvs=1), (0, 32000)))[:200]

    def serve(folder, burst):
        centre = Centre(folder, headset=False)
        centre.writes = False  # so that the ACK does not depend on when a step comes
        far = centre.far
        far.call()
        far.run()
        far.heard()
        for number, frame in enumerate(frames):
            far.audio.send(rtp(number, 160 * number, alaw(frame)), far.our_audio)
            if number == 0 or (number + 1) % burst == 0 or number == len(frames) - 1:
                centre.step()
            else:
                centre.now += 0.02
        packets = far.heard()
        centre.service.close()
        (recording,) = (folder / "recordings").iterdir()
        assert centre.payloads() == [EXAMPLE]
        return packets, soundfile.read(recording, dtype="int16")[0]

    (packets, recorded), (late_packets, late_recorded) = (serve(tmp_path / str(n), n) for n in (1, stall_frames))
    assert [packet[:12] for packet in late_packets] == [packet[:12] for packet in packets]
    assert np.array_equal(late_recorded[:, 0], recorded[:, 0])
    assert alaw(late_recorded[-len(frames) * 160 :, 1]) == b"".join(packet[12:] for packet in late_packets)


def test_an_msd_is_found_in_all_that_waits_when_the_caller_of_a_late_line_hangs_up(tmp_path, monkeypatch):
    centre = Centre(tmp_path, headset=False)
    far = centre.far
    far.call()
    far.play(np.zeros(160))
    monkeypatch.setattr(turns, "FRAMES_PER_STEP", 0)
    far.play(sent(rvs=1, lead=16000), start=1)
    assert centre.payloads() == []
    far.ask("BYE")
    assert centre.payloads() == [EXAMPLE]
