"""The receivers on bad lines. benchmarks/ has the same kinds of fault in numbers."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from harness.channel.call import CallSettings, seeded_call
from harness.channel.fading import ENVIRONMENTS, Dropouts
from harness.channel.line import Line, LineSettings
from harness.studies.sync import SNRS_DB, detections
from modem import MsdReceived
from modem.link.proposals import Proposals
from modem.phy.frontend import FrontEnd
from modem.phy.sync import SyncDetector
from modem.phy.waveforms import FAST, ROBUST, SYNC_SAMPLES, Message, link_message, preamble, tone
from tests.support import EXAMPLE, LAB, heard, made_up_tables, payloads, sent, through

RANDOM = np.random.default_rng(1).bytes(140)
# A vowel-like buzz whose pitch glides.
BUZZ = np.convolve(np.diff(np.floor(np.cumsum(np.resize(np.linspace(90, 380, 7000), 80000)) / 8000)), tone(700, 40))
FAULTS = {
    "quiet": {"gain_db": -50, "inverted": True},
    "gain steps": {"gain_steps": ((2.4, -25), (2.9, 25))},
    "clipping": {"gain_db": 30},
    "band": {"band_hz": (500, 2500)},
    "hum": {"gain_db": -15, "hum_db": 10, "hum_hz": 60, "dc_offset": 4000},
    "echo": {"echo_db": -6},
    "fast clock": {"codec": "amr-4.75", "clock_ppm": 500},
    "slow clock": {"codec": "amr-4.75", "clock_ppm": -500},
    "slips": {"slips": ((2.4, -7), (3.1, 160))},
    "transcoding": {"codec": "amr-5.9", "transcode": "gsm-fr"},
    "codec change": {"codec_change": (2.6, "amr-4.75")},
    "loss bursts": {"frame_loss": 0.15, "loss_burst_frames": 4},
    "sync frame lost": {"gaps": ((1.78, 2.32),)},
    "rural": {"fading": ENVIRONMENTS["rural"]},
    "speech": {"speech": BUZZ.astype(np.int16)},
}


def msd_time(audio, **options):
    return next(event.at_s for event in heard(audio, **options) if isinstance(event, MsdReceived))


@pytest.mark.parametrize("fault", FAULTS)
def test_both_ends_on_a_faulty_line(fault):
    call = seeded_call(LAB, "random", CallSettings(LineSettings(**FAULTS[fault]), until_acknowledged=True), 1, 1)
    assert call.connect_to_msd_s < 6
    assert not call.restarts
    assert call.connect_to_voice_s


@pytest.mark.parametrize("peaks", [(1, 3), (0, 4), *itertools.combinations(range(5), 3)])
def test_each_of_lis_twelve_subsets_of_peaks_is_enough(peaks):
    kept = np.zeros(1568, bool)
    for peak in peaks:
        kept[71 + (0, 264, 594, 924, 1188)[peak] :][: 14 * 22 + 1] = True
    signal = sent(rvs=1)
    signal[800 : 800 + SYNC_SAMPLES] = np.concatenate([np.zeros(512), preamble() * kept])
    events = heard(through(signal, codec="alaw", delay_ms=0), receiver="matched")
    assert payloads(events) == [EXAMPLE]
    assert events[0].start_sample == 800


def test_preambles_12_db_under_the_noise():
    assert sum(detections(3, ("none", trial))[1][SNRS_DB.index(-12)] for trial in range(200)) >= 196


@pytest.mark.parametrize(("mode", "rv"), [(FAST, 0), (FAST, 1), (FAST, 3), (FAST, 5), (ROBUST, 2)])
def test_audio_that_begins_in_any_rv(mode, rv):
    audio = through(sent(RANDOM, 8, mode), codec="amr-7.4")[3000 + round((rv + 0.2) * mode.rv_samples) :]
    assert payloads(heard(audio)) == [RANDOM]


@pytest.mark.parametrize("filling", [0, 3000, tone(100, 4600), tone(500, 4600), tone(2000, 4600)])
def test_a_gap_that_holds_no_symbols_leaves_the_clock_alone(filling):
    signal, front_end = sent(RANDOM, 1), FrontEnd(uplink=True)
    signal[4200:8800] = filling
    for frame in signal[:9600].astype(np.float32).reshape(-1, 160):
        front_end.push(frame)
    assert front_end.transmission.clock.heard_at(7000) == pytest.approx(800 + SYNC_SAMPLES + 7000, abs=0.3)


def test_soft_bits_outlive_a_restart_but_never_make_another_msd_wrong():
    def twice(second):
        early, late = sent(RANDOM, 1)[:10000], sent(second, 1)
        late[4200:8800] = 0
        return payloads(heard(np.concatenate([early, np.zeros(4000), late])))

    assert twice(RANDOM) == [RANDOM]
    assert twice(RANDOM[::-1]) == []


@pytest.mark.parametrize("payload", [RANDOM, EXAMPLE, EXAMPLE[:38] + 102 * b"\xaa"])
def test_learned_beats_matched_beats_textbook_with_any_tables(payload):
    tables = made_up_tables(2)
    audio = through(sent(payload, 4, tables=tables), codec="amr-5.15")
    learned, matched, textbook = (
        msd_time(audio, tables=tables, receiver=name) for name in ("learned", "matched", "textbook")
    )
    assert learned + 0.3 < matched <= textbook


@pytest.mark.parametrize("payload", [RANDOM, EXAMPLE])
def test_no_msd_from_other_tables(payload):
    for tables in (made_up_tables(3), made_up_tables(3, rv_indexes=LAB.rv_indexes, interleaver=LAB.interleaver)):
        events = heard(sent(payload, 4, tables=tables))
        assert not payloads(events)
        assert events[-1].name == "uplink_lost"


def test_nothing_in_buzzes_tones_and_noise():
    noise = np.random.default_rng(1).standard_t(3, 800_000) * 900
    assert heard(np.concatenate([BUZZ, tone(500, 40000), tone(8000 / 22, 40000), noise])) == []


def test_a_mixed_recording_with_the_downlink_in_it():
    audio = through(sent(RANDOM, 3), own=link_message(Message.NACK), echo_db=-6)
    assert payloads(heard(audio)) == [RANDOM]


@pytest.mark.parametrize("option", ["high_tones", "long_tone", "robust_on_fading"])
def test_lis_proposals_work_between_our_own_ends(option):
    line = LineSettings("amr-4.75", gaps=((2.5, 3.1),))
    call = seeded_call(
        LAB, "random", CallSettings(line, proposals=Proposals(**{option: True}), receiver="textbook"), 1, 1
    )
    assert call.connect_to_msd_s
    assert (call.received.mode == "robust") is (option == "robust_on_fading")


@given(arrays(np.float32, 480, elements=st.floats(width=32)), st.integers(-(2**40), 2**40), st.integers(0, 500))
def test_any_samples_leave_the_receiver_working(garbage, start, count):
    detector = SyncDetector(fragments=True)
    for frame in garbage.reshape(3, 160):
        detector.push(frame)
    assert np.isfinite([detector.scanner.audio(start, count), detector.scanner.fragment_scores(start, count)]).all()
    assert payloads(heard(np.concatenate([garbage, sent(rvs=1, lead=8000)]), receiver="matched")) == [EXAMPLE]


def test_what_fades_leave_of_push_requests_is_not_taken_for_a_transmission():
    requests, followed = np.pad(np.tile(link_message(Message.SEND), 5), (800, 4000)), 0
    for seed in range(600):
        line = Line(LineSettings("none", fading=Dropouts(4, 70)), np.random.default_rng(seed))
        front_end, asked = FrontEnd(uplink=True, join_on_fragments=True), False
        for frame in line.carry_all(requests).astype(np.float32).reshape(-1, 160):
            control = front_end.push(frame)
            asked |= bool(control and control.reliable)
        joined = front_end.transmission
        followed += bool(asked and joined and not joined.has_sync_frame and not joined.ended)
    assert followed == 0
