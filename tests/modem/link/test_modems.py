"""Two real modems, joined by a delay that a test can tamper with."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from modem import IvsModem, PsapModem
from modem.fec.code import padded
from modem.link.events import MessageSent, SyncSent
from modem.phy.waveforms import Message, link_message
from tests.support import EXAMPLE, LAB, payloads, sent, through


class Loop:
    def __init__(self, ivs=None, psap=None, delay=333, up=None, down=None):
        self.ivs, self.psap = ivs or IvsModem(LAB, EXAMPLE), psap or PsapModem(LAB)
        self.ivs_events, self.psap_events, self.seconds = [], [], 0
        self._up = self._down = np.zeros(delay)
        self._tamper = [tamper or (lambda seconds, audio: audio) for tamper in (up, down)]

    def run(self, seconds):
        for _ in range(round(seconds * 50)):
            up, at_ivs = self.ivs.process(self._down[:160])
            down, at_psap = self.psap.process(self._up[:160])
            self._up = np.concatenate([self._up[160:], self._tamper[0](self.seconds, up)])
            self._down = np.concatenate([self._down[160:], self._tamper[1](self.seconds, down)])
            self.ivs_events += at_ivs
            self.psap_events += at_psap
            self.seconds += 0.02
        return self

    def syncs(self):
        return [event for event in self.ivs_events if isinstance(event, SyncSent)]

    def ivs_names(self):
        return [event.name for event in self.ivs_events]


def messages(events):
    return [event.message.name for event in events if isinstance(event, MessageSent)]


@pytest.mark.parametrize("sign", [1, -1])
def test_push(sign):
    loop = Loop(up=lambda _, audio: sign * audio, down=lambda _, audio: sign * audio).run(9)
    assert payloads(loop.psap_events) == [EXAMPLE]
    assert list(dict.fromkeys(messages(loop.psap_events))) == ["START", "NACK", "ACK"]
    assert messages(loop.psap_events).count("ACK") == [e.name for e in loop.psap_events].count("higher_layer_ack_sent")
    story = [name for name in loop.ivs_names() if not name.endswith(("heard", "message_sent", "rv_sent"))]
    assert story == ["locked", "sync_sent", "acknowledged", "higher_layer_acknowledged"]
    assert not loop.psap.busy


def test_pull_and_a_second_msd():
    fresh = iter([b"first", b"second"])
    loop = Loop(IvsModem(LAB, lambda: next(fresh), push=False)).run(2)
    assert loop.ivs_events == loop.psap_events == []
    for _ in range(2):
        loop.psap.request()
        loop.run(8)
    assert payloads(loop.psap_events) == [padded(b"first"), padded(b"second")]


def test_send_is_given_up_after_five():
    assert messages(IvsModem(LAB, EXAMPLE).process(np.zeros(40000))[1]) == 5 * ["SEND"]


@pytest.mark.parametrize("delay", [2400, 2399, 2321])
def test_starts_on_their_way_cause_no_restart(delay):
    loop = Loop(delay=delay).run(8)
    assert (len(loop.syncs()), payloads(loop.psap_events)) == (1, [EXAMPLE])


def test_a_missed_sync_frame_restarts_87_samples_later():
    loop = Loop(up=lambda seconds, audio: audio * (not 1.2 < seconds < 3.6)).run(9)
    first, second = loop.syncs()
    assert (second.restart, second.mode, (second.at_sample - first.at_sample) % 160) == (True, "fast", 87)
    assert payloads(loop.psap_events) == [EXAMPLE]


def test_ten_nacks_make_the_restart_robust():
    ivs = IvsModem(LAB, EXAMPLE, push=False)
    script = 4 * [Message.START] + 10 * [Message.NACK] + 4 * [Message.START]
    events = ivs.process(np.concatenate([link_message(message) for message in script]))[1]
    assert [event.mode for event in events if isinstance(event, SyncSent)] == ["fast", "robust"]


def test_no_ack_before_the_application_allows_it():
    loop = Loop(psap=PsapModem(LAB, auto_acknowledge=False)).run(6)
    assert payloads(loop.psap_events) == [EXAMPLE]
    assert "ACK" not in messages(loop.psap_events)
    loop.psap.acknowledge(2)
    assert [event.value for event in loop.run(5).ivs_events if event.name == "higher_layer_acknowledged"] == [2]


def test_the_ivs_resets_when_the_downlink_is_lost():
    loop = Loop(down=lambda seconds, audio: audio * (seconds < 1.7)).run(7)
    assert loop.ivs_names()[-1] == "downlink_lost"


@settings(max_examples=12)
@given(st.lists(st.integers(0, 5000), min_size=1, max_size=6).filter(lambda sizes: sum(sizes) > 30))
@example([160])
@example([480, 100, 60, 8000])
def test_results_do_not_depend_on_block_size(sizes):
    downlink = np.concatenate([link_message(Message(value)) for value in (0, 0, 0, 1, 2, 2)])
    uplink = through(np.concatenate([link_message(Message.SEND), sent(rvs=1)]))
    for make, audio in ((lambda: IvsModem(LAB, EXAMPLE), downlink), (lambda: PsapModem(LAB), uplink)):
        whole_reply, whole_events = make().process(audio)
        modem, edges = make(), np.cumsum(np.resize(sizes, 4000))
        replies, events = zip(*map(modem.process, np.split(audio, edges[edges < len(audio)])), strict=True)
        assert np.array_equal(np.concatenate(replies), whole_reply)
        assert [event for some in events for event in some] == whole_events != []


@pytest.mark.parametrize("count", [0, 100, 160, 800])
def test_what_is_to_be_sent_is_the_callers_to_change(count):
    modem = PsapModem(LAB)
    for _ in range(2):
        reply, _ = modem.process(np.zeros(count, np.int16))
        assert reply.flags.writeable
        assert (reply.dtype, len(reply)) == (np.int16, count)
        modem.request()


def test_a_request_does_not_change_a_frame_that_has_been_shown():
    modem = PsapModem(LAB)
    assert not modem.upcoming().any()
    modem.request()
    reply, _ = modem.process(np.zeros(800, np.int16))
    assert np.array_equal(reply, np.pad(link_message(Message.START), (160, 0))[:800])
