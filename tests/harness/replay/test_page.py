"""`ecall decode --report OUT.html` says what became of each call, and no more than the file shows."""

import html
import re

import numpy as np
import pytest
import soundfile

from modem.phy.waveforms import Message, link_message
from tests.modem.capture.networks import CAR, CENTRE, dialog, sides, sound, stream, write
from tests.support import FIXTURES, made_up_tables, sent, through

RANDOM = np.random.default_rng(1).bytes(140)


@pytest.fixture
def page_of(ecall, tmp_path):
    def page(source):
        if isinstance(source, np.ndarray):
            soundfile.write(tmp_path / "call.wav", source, 8000)
            source = tmp_path / "call.wav"
        assert ecall("decode", source, "--report", tmp_path / "out.html").status in (0, 1)
        return (tmp_path / "out.html").read_text()

    return page


def headlines(page):
    return re.findall(r'<h2>.*?</h2>\s*<p><span class="\w+">(.*?)</span>', page)


def test_a_good_call_has_every_part_and_needs_no_other_file(page_of, tmp_path):
    page = page_of(write(tmp_path / "a.pcap", dialog(0, "one") + sound(0.1)))
    assert headlines(page) == ["MSD delivered"]
    for part in ("INVITE", "START", "<audio", "Spectrogram", "ECALLEXAMPLE02020", "Level of the data", "nearest towns"):
        assert part in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)


def test_each_call_of_a_capture_has_its_own(page_of):
    assert len(headlines(page_of(FIXTURES / "gsm-network-two-calls.pcap"))) == 2


def test_an_uplink_alone_claims_no_delivery(page_of):
    assert headlines(page_of(sent())) == ["MSD read"]


def test_an_msd_that_the_psap_never_acknowledged(page_of, tmp_path):
    nacks = np.resize(link_message(Message.NACK), len(sent(rvs=4)))
    assert headlines(page_of(np.column_stack([sent(rvs=4), nacks]))) == ["MSD not acknowledged"]


def test_a_faded_call(page_of):
    gaps = tuple((start, start + 0.15) for start in np.arange(0.42, 3, 0.44))
    page = page_of(through(sent(RANDOM, 1), gaps=gaps))
    assert headlines(page) == ["No MSD"]
    assert "Fading or dropouts" in page


def test_a_call_under_other_tables(page_of):
    page = page_of(through(sent(tables=made_up_tables(4))))
    assert headlines(page) == ["No MSD"]
    assert "Other tables" in page


def test_a_caller_without_a_modem(page_of):
    starts = np.tile(link_message(Message.START), 8)
    assert "no transmission was heard" in page_of(np.column_stack([0 * starts, starts]))


def test_sound_that_cannot_be_decoded_is_not_called_a_failure(page_of, tmp_path):
    packets = stream(0, (CAR, 6000), (CENTRE, 7000), sides()[0])
    as_g723 = [(time, data[:29] + b"\4" + data[30:]) for time, data in packets]
    assert headlines(page_of(write(tmp_path / "a.pcap", as_g723))) == ["Not known"]


def test_the_captures_text_stays_text(page_of, tmp_path):
    call_id = "<script>x</script>"
    page = page_of(write(tmp_path / "<b>.pcap", dialog(0, call_id, ng=True)))
    assert call_id not in page
    assert "<b>.pcap" not in page
    assert call_id in html.unescape(page)
