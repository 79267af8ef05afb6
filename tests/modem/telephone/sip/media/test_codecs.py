"""The codecs of RFC 3551."""

import io

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from modem.audio.codecs import g711
from modem.telephone.sip.media import codecs
from tests.modem.telephone.sip.far_end import frames_of, rtp, sdp
from tests.support import EXAMPLE, sent


@pytest.mark.parametrize("law", ["alaw", "ulaw"])
def test_g711_agrees_with_libsndfile(law):
    layout = {"samplerate": 8000, "subtype": law.upper(), "format": "RAW"}
    theirs = soundfile.read(io.BytesIO(bytes(range(256))), dtype="int16", channels=1, **layout)[0]
    values = np.arange(-32767, 32768, dtype=np.int16)
    coded = io.BytesIO()
    soundfile.write(coded, values, **layout)
    assert np.array_equal(g711.samples(law), theirs)
    assert np.array_equal(theirs[g711.codes(law)[values.view(np.uint16)]], theirs[list(coded.getvalue())])


@given(st.sampled_from(["alaw", "ulaw"]), st.binary(), st.sampled_from([1, 2, -1]))
def test_the_g711_kernel_looks_up_the_tables(law, payload, stride):
    codec = codecs.G711(law)
    assert np.array_equal(codec.decode(payload), g711.samples(law)[list(payload)])
    samples = np.frombuffer(2 * payload, np.int16)[::stride]
    assert codec.encode(samples) == g711.codes(law)[samples.view(np.uint16)].tobytes()


@pytest.mark.parametrize(("name", "payload_bytes"), [("gsm-fr", 33), ("g722", 160)])
def test_an_msd_comes_through_and_we_answer_in_the_same_codec(centre, far, name, payload_bytes):
    (agreed,) = codecs.OUR_FORMATS[name]
    assert f"RTP/AVP {agreed.payload_type}\r".encode() in far.call(sdp(str(agreed.payload_type)))
    codec = codecs.open_codec(agreed)
    for number, frame in enumerate(frames_of(sent())):
        far.audio.send(rtp(number, 160 * number, codec.encode(frame), agreed.payload_type), far.our_audio)
        centre.step()
    assert centre.payloads() == [EXAMPLE]
    assert {(packet[1] & 127, len(packet) - 12) for packet in far.heard()} == {(agreed.payload_type, payload_bytes)}


@given(st.sampled_from([each for formats in codecs.OUR_FORMATS.values() for each in formats]), st.binary(max_size=99))
def test_any_payload_is_refused_or_gives_as_many_samples_as_it_says(agreed, payload):
    codec = codecs.open_codec(agreed)
    for samples, piece in codec.split(payload):
        assert piece is None or len(codec.decode(piece)) == samples
