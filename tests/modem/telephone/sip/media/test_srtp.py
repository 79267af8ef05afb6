"""Encrypted sound. The far end uses libsrtp directly."""

import base64
import re

import numpy as np
import pylibsrtp
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.rig.memory_transport import MemoryUdp
from modem.telephone.sip.media.srtp import SUITES, Crypto, parse_crypto
from tests.modem.telephone.sip.far_end import (
    NG,
    alaw,
    frames_of,
    kind,
    mixed,
    msd,
    rtp,
    sdp,
)
from tests.modem.telephone.sip.services import Car, Centre
from tests.support import EXAMPLE, sent

SUITE = "AES_CM_128_HMAC_SHA1_80"


def key_line(key, suite=SUITE, tag=1, more=""):
    return f"a=crypto:{tag} {suite} inline:{base64.b64encode(key).decode()}{more}"


def session(key, suite, direction):
    profile = getattr(pylibsrtp.Policy, SUITES[suite].profile)
    return pylibsrtp.Session(pylibsrtp.Policy(key=key, ssrc_type=direction, srtp_profile=profile))


def play(far, audio, key, suite=SUITE):
    sender = session(key, suite, pylibsrtp.Policy.SSRC_ANY_OUTBOUND)
    for number, frame in enumerate(frames_of(audio)):
        far.audio.send(sender.protect(rtp(number, 160 * number, alaw(frame))), far.our_audio)
        far.step()


@pytest.mark.parametrize("protocol", ["RTP/SAVP", "RTP/AVP"])
@pytest.mark.parametrize("suite", SUITES)
def test_an_in_band_msd_arrives_and_all_that_we_send_is_encrypted(centre, far, suite, protocol):
    rtcp = MemoryUdp(far.internet, ("127.0.0.1", 6001))
    key = bytes(range(SUITES[suite].key_bytes))
    unknown = key_line(bytes(30), "F8_128_HMAC_SHA1_80")
    answer = far.call(sdp("8", unknown, key_line(key, suite, 2, "|2^31"), protocol=protocol))
    our_key = re.search(rf"a=crypto:2 {suite} inline:(\S+)".encode(), answer)[1]
    play(far, sent(), key, suite)
    assert centre.payloads() == [EXAMPLE]
    receiver = session(base64.b64decode(our_key), suite, pylibsrtp.Policy.SSRC_ANY_INBOUND)
    assert receiver.unprotect(far.heard()[0])[12:] == alaw(np.zeros(160))
    assert receiver.unprotect_rtcp(rtcp.read(1)[0][0])[1] == 200
    assert our_key.decode() not in repr(centre.log)


def test_a_wrong_key_is_told_and_costs_no_msd_that_arrived(centre, far):
    far.call(mixed(sdp("8", key_line(bytes(30)), protocol="RTP/SAVP"), msd()))
    play(far, np.zeros(24000), key=bytes(range(30)))
    assert "cannot be decrypted" in centre.service.alarms()[0]
    assert centre.payloads() == [EXAMPLE]
    far.call(sdp("8", key_line(bytes(range(30))), protocol="RTP/SAVP"))
    play(far, np.zeros(4000), key=bytes(range(30)))
    assert centre.service.alarms() == []


@pytest.mark.parametrize("line", [key_line(bytes(29)), key_line(bytes(30), more=" UNENCRYPTED_SRTP"), "a=crypto:"])
def test_a_key_that_is_no_use_refuses_the_call_and_keeps_the_msd(centre, far, line):
    assert kind(far.call(mixed(sdp("8", line, protocol="RTP/SAVP"), msd()))) == "488"
    assert "no key that we can use" in centre.shown()["end_reason"]
    assert centre.payloads() == [EXAMPLE]


def test_where_it_is_required_neither_role_takes_plain_sound(tmp_path):
    centre = Centre(tmp_path / "psap", srtp="required")
    assert kind(centre.far.call(NG)) == "488"
    assert centre.payloads() == [EXAMPLE]
    car = Car(tmp_path / "ivs", srtp="required")
    invite = car.invite()
    assert b"RTP/SAVP" in invite
    car.far.respond(invite, 200, sdp())
    assert car.far.statuses() == ["ACK", "BYE"]
    assert car.far.heard() == []


@given(st.integers(0, 999_999_999), st.sampled_from(list(SUITES)), st.randoms())
def test_a_crypto_line_is_read_back(tag, suite, rng):
    crypto = Crypto.new(tag, suite, rng)
    assert parse_crypto(crypto.attribute[1]) == crypto
