"""SIP, multipart, SDP, control blocks and RTP: what is written is read back, and nothing else breaks a parser."""

import contextlib
import io
import random

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from modem.audio import g711
from modem.telephone.numbers import is_emergency
from modem.telephone.sip.ecall import ng
from modem.telephone.sip.media.codecs import FRAME_BITS, pack_amr, unpack_amr
from modem.telephone.sip.media.rtp import distance, parse_rtp, write_rtp
from modem.telephone.sip.media.sdp import Format, Stream, parse_sdp, write_sdp
from modem.telephone.sip.message.digest import authorisation
from modem.telephone.sip.message.message import MAX_MESSAGE_BYTES, Entity, Message, StreamSplitter, parse_message
from modem.telephone.sip.message.multipart import multipart, parts_of
from modem.telephone.sip.message.syntax import SipError, parameters, parse_name_address, parse_uri, quoted
from tests.modem.sip.far_end import INFO_PACKAGE, Centre, control, mixed, msd, rtp, sdp

TEXT = st.text(st.characters(min_codepoint=32, max_codepoint=255, exclude_characters="\x7f"), max_size=30)
AWKWARD = st.lists(st.sampled_from([b"\r", b"\n", b"--", b"part", b"\0", b"a: b"]) | st.binary(max_size=9)).map(
    b"".join
)
NEEDED = [("Via", "SIP/2.0/TCP h"), ("From", "<a:b>"), ("To", "<a:b>"), ("Call-ID", "c"), ("CSeq", "1 INFO")]


@given(st.lists(st.tuples(TEXT, AWKWARD), min_size=1, max_size=4), st.integers(1, 300))
def test_messages_come_through_a_stream_in_any_pieces(contents, size):
    messages = [Message([*NEEDED, ("Subject", text.strip(" "))], body, "INFO", "sip:h") for text, body in contents]
    stream, splitter = b"\r\n\r\n".join(map(bytes, messages)), StreamSplitter()
    pieces = (stream[place : place + size] for place in range(0, len(stream), size))
    read = [parse_message(data) for piece in pieces for data in splitter.messages(piece)]
    assert [(each.get("subject"), each.body, each.fault) for each in read] == [
        (each.get("subject"), each.body, None) for each in messages
    ]


@given(st.lists(AWKWARD, min_size=1, max_size=5))
def test_any_bytes_survive_a_multipart(bodies):
    parts = [Entity([("Content-Type", "a/b")], body) for body in bodies]
    assert [part.body for part in parts_of(multipart(parts))] == bodies


@given(TEXT, TEXT)
def test_quoted_text_stays_inside_its_quotes(name, value):
    address = parse_name_address(f"{quoted(name)} <sip:a@b;c> ;x={quoted(value)};Tag=1")
    assert (address.name, address.uri, address.parameters) == (name, "sip:a@b;c", {"x": value, "tag": "1"})


@given(st.ip_addresses(), st.integers(1, 65535), st.sets(st.integers(0, 127), min_size=1, max_size=9))
def test_an_sdp_is_read_back(host, port, types):
    formats = [Format(number, "amr", 8000, "octet-align=1") for number in types]
    stream = Stream("audio", port, "RTP/AVP", [str(each) for each in types], str(host), "recvonly", formats)
    assert parse_sdp(write_sdp([stream], str(host), 1, 1)) == [stream]


@given(st.integers(0, 15), st.integers(0, 3), st.integers(0, 9), st.binary(max_size=50), st.integers(0, 2**32 - 1))
def test_rtp_with_contributors_extension_and_padding(contributors, words, padding, payload, timestamp):
    extension = (b"\xbe\xde\0" + bytes([words - 1]) + bytes(4 * words - 4)) if words else b""
    flags = 0x80 | contributors | 0x10 * bool(words) | 0x20 * bool(padding)
    data = rtp(7, timestamp, bytes(4 * contributors) + extension + payload + bytes([padding]) * padding, flags=flags)
    assert (
        parse_rtp(data) == parse_rtp(write_rtp(8, False, 7, timestamp, 1, payload)) == (8, 0, 7, timestamp, 1, payload)
    )
    assert distance(timestamp + 160 & 2**32 - 1, timestamp, 32) == 160


@given(st.sampled_from(list(FRAME_BITS)), st.integers(0, 8), st.booleans(), st.randoms())
def test_amr_frames_in_both_packings(name, mode, octet_aligned, rng):
    size = FRAME_BITS[name][mode]
    frame = bytes([mode << 3 | 4]) + (rng.getrandbits(size) << -size % 8).to_bytes((size + 7) // 8)
    packed = pack_amr(frame, name, octet_aligned)
    assert (
        unpack_amr(packed, name, octet_aligned) == (15, [frame]) and not unpack_amr(packed[:-1], name, octet_aligned)[1]
    )


def test_two_bandwidth_efficient_amr_frames_as_rfc_4867_lays_them_out():
    bits = "0010" + "100001" + "011111" + "1" * 95  # a request for mode 2; a frame of mode 0, and one of no data
    payload = int(bits + "0", 2).to_bytes(14)
    assert unpack_amr(payload, "amr", False) == (2, [b"\x04" + b"\xff" * 11 + b"\xfe", b"\x7c"])


@pytest.mark.parametrize("law", ["alaw", "ulaw"])
def test_g711_agrees_with_libsndfile(law):
    layout = {"samplerate": 8000, "subtype": law.upper(), "format": "RAW"}
    theirs = soundfile.read(io.BytesIO(bytes(range(256))), dtype="int16", channels=1, **layout)[0]
    values, coded = np.arange(-32767, 32768, dtype=np.int16), io.BytesIO()
    soundfile.write(coded, values, **layout)
    assert np.array_equal(g711.samples(law), theirs)
    assert np.array_equal(theirs[g711.codes(law)[values.view(np.uint16)]], theirs[list(coded.getvalue())])


@pytest.mark.parametrize(
    ("algorithm", "proof"),
    [
        ("MD5", "8ca523f5e9506fed4657c9700eebdbec"),
        ("SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
    ],
)
def test_digest_gives_the_results_of_rfc_7616(algorithm, proof):
    nonce, cnonce = "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v", "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ"
    challenge = f'Digest realm="http-auth@example.org", qop="auth, auth-int", algorithm={algorithm}, nonce="{nonce}"'
    response, request = (
        Message([("WWW-Authenticate", challenge)], status=401),
        Message([], b"", "GET", "/dir/index.html"),
    )
    ((_, value),) = authorisation(response, request, "Mufasa", "Circle of Life", cnonce)
    assert parameters(value, ",")["response"] == proof


@pytest.mark.parametrize(
    "xml",
    [
        '<!DOCTYPE a [<!ENTITY e "true">]><a><ack ref="m" received="&e;"/></a>',
        '<!DOCTYPE a SYSTEM "file:///etc/passwd"><a><ack ref="m" received="true"/></a>',
        "<a>" * 5000,
        '<?xml version="1.0" encoding="none"?><a/>',
    ],
)
def test_a_control_block_has_no_entities_and_no_great_depth(xml):
    contents = ng.contents_of(Entity(), [Entity([("Content-Type", ng.CONTROL_TYPE)], xml.encode())])
    assert contents.verdict_on("m") is None and "cannot be read" in contents.problems[0]


@given(st.text(st.characters(min_codepoint=33, max_codepoint=126, exclude_characters="<>%:"), min_size=1))
def test_any_content_id_is_acknowledged_as_itself(ref):
    assert ng.contents_of(Entity(), [ng.ack_part([(ref, True)], "a")]).verdict_on(ref) is True


@pytest.mark.parametrize(
    "uri",
    [
        *("urn:service:sos", "URN:Service:SOS.ecall.manual", "urn:service:%73os.police", "tel:112", "tel:1-1-2;ext=4"),
        *("tel:+49112", "sip:112@h", "sips:911@h", "sip:%31%31%32@h", "sip:%2531%2531%2532@h", "sip:(1)1.2@h"),
        *("sip:112;phone-context=+49@h;user=phone", "sip:112:secret@h", "sip:sos@h", "sip:S%4fS.ecall@h", "sip:112"),
        *("sip:*31%23112@h", "sip:112p1@h", "sip:urn%3Aservice%3Asos@h", "sip:%EF%BC%91%EF%BC%91%EF%BC%92@h"),
        *(" <sip:112@h>", "sip:%20112@h", "sip:112%40h@h", "sip:0112@h", "sip:1%0012@h"),
    ],
)
def test_the_guard_knows_emergency_uris(uri):
    assert is_emergency(uri)


@pytest.mark.parametrize(
    "uri", [ng.TEST_URN, "sip:psap@127.0.0.112", "sip:127.0.0.112", "sip:[::1]", "tel:+447700900456", "sip:sosa@h"]
)
def test_the_guard_lets_other_uris_pass(uri):
    assert not is_emergency(uri)


def test_a_password_in_a_uri_goes_no_further():
    assert str(parse_uri("sip:a:secret@[0::1]:5;lr?Route=x")) == "sip:a@[::1]:5;lr"
    with pytest.raises(SipError, match=r"^(?!.*secret)"):
        parse_uri("sip:a:secret@ b")


def mutated(data, rng):
    data = bytearray(data)
    pieces = [
        b"\r\n",
        b"\n",
        b"\0",
        b'"',
        b"<",
        b";",
        b",",
        b":",
        b"=",
        b" ",
        b"--b",
        b"-1",
        b"9" * 30,
        b"\xff",
        b"\xb2",
    ]
    for _ in range(rng.choice([1, 1, 2, 5, 20])):
        place, size = rng.randrange(len(data) + 1), rng.choice([0, 1, 1, 4, 30])
        elsewhere = data[(start := rng.randrange(len(data) + 1)) : start + rng.randrange(80)]
        data[place : place + size] = rng.choice(
            [b"", rng.randbytes(size), rng.choice(pieces), elsewhere, elsewhere * 40]
        )
    return bytes(data[: 2 * MAX_MESSAGE_BYTES])


@pytest.mark.parametrize("seed", range(3))
def test_mutated_messages_and_packets_break_no_psap(tmp_path, seed):
    centre, rng = Centre(tmp_path, max_calls=20), random.Random(seed)
    far = centre.far
    offer = sdp("96 98 8 101", "a=rtpmap:96 AMR-WB/16000", "a=fmtp:96 mode-set=0,2", "a=rtpmap:98 AMR/8000/1")
    extras = "Session-Expires: 4;refresher=uas", "Record-Route: <sip:127.0.0.1:5061;lr>", "Call-Info: <cid:m1@car>"
    for number in range(40):
        far.another(f"sound{number}").call(offer)
        for _ in range(100):
            method, content, headers = rng.choice(
                [
                    ("INVITE", mixed(offer, msd()), extras),
                    ("INFO", mixed(msd(), control('<request action="honk"/>')), [INFO_PACKAGE]),
                    ("UPDATE", offer, extras),
                ]
            )
            request = far.request(method, content, *headers)
            fresh = request.replace(far.our_tag.encode() or b"\0", b"").replace(b"sound", b"%d" % rng.getrandbits(30))
            data = mutated(rng.choice([request, request, fresh]), rng)
            far.socket.send(data, far.to)
            packet = rtp(
                rng.getrandbits(16), rng.getrandbits(12), rng.randbytes(rng.choice([14, 18, 160])), 96 + number % 3
            )
            far.audio.send(mutated(packet, rng), far.our_audio)
            with contextlib.suppress(SipError):
                assert sum(map(len, StreamSplitter().messages(data))) <= len(data)
            centre.writes = rng.random() < 0.1
            for reply in far.run(0.02) if rng.random() < 0.3 else []:
                assert parse_message(reply).status or parse_message(reply).method
                if not reply.startswith(b"SIP"):
                    far.respond(reply, rng.choice([200, 200, 302, 401, 481]), mutated(offer, rng), *extras)
        centre.writes = True
        far.send("BYE")
    far.run(70)
    assert b'received="true"' in far.another("last").call(mixed(sdp(), msd()))
