"""The MSD's part and the control block."""

import base64
import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from modem.telephone.sip.ecall import ng
from modem.telephone.sip.message.message import Entity
from tests.modem.telephone.sip.far_end import (
    ACKED,
    MSD_TYPE,
    NG,
    SHORT,
    mixed,
    msd,
    part,
    sdp,
)
from tests.support import EXAMPLE


@pytest.mark.parametrize(
    "content",
    [
        mixed(msd(), part("application/pidf+xml", b"<presence/>"), sdp()),
        mixed(sdp(), part("APPLICATION/emergencyCallData.eCall.MSD+per; x=1", SHORT, "content-id:m1@car")),
        mixed(
            sdp(),
            part(MSD_TYPE, base64.encodebytes(SHORT), "Content-ID: <m1@car>", "Content-Transfer-Encoding: BASE64"),
        ),
        mixed(sdp(), msd(base64.b64encode(SHORT))),
        mixed(sdp(), msd(SHORT.hex().upper().encode() + b"\r\n")),
        mixed(sdp(), msd(b"\r\n" + EXAMPLE + b"\r\n")),
        mixed(
            sdp(),
            part(MSD_TYPE, SHORT, "Content-ID:", " <m1@car>", "Content-Disposition: by-reference;", "\thandling=x"),
        ),
        mixed(sdp(), part("application/octet-stream", SHORT, "Content-ID: <m1@car>")),
        mixed(sdp(), part(MSD_TYPE, SHORT)),
        mixed(sdp(), mixed(msd()).replace(b"=b", b'="in ner"').replace(b"--b", b"--in ner")),
        NG.replace(b"\r\n--b", b"\n--b").replace(b"--b\r\n", b"--b\n"),
        NG.replace(b";boundary=b", b"").removesuffix(b"--b--\r\n"),
        part("multipart/mixed;boundary=b", gzip.compress(NG.partition(b"\r\n\r\n")[2]), "Content-Encoding: gzip"),
        part(MSD_TYPE, SHORT),
    ],
    ids=range(14),
)
def test_what_senders_may_do_with_an_msd(centre, far, content):
    assert ACKED in far.call(content, "call-info: <CID:m1%40car> ; Purpose=emergencycalldata.ecall.msd")
    assert centre.payloads() == [EXAMPLE]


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
    assert contents.verdict_on("m") is None
    assert "cannot be read" in contents.problems[0]


@given(st.text(st.characters(min_codepoint=33, max_codepoint=126, exclude_characters="<>%:"), min_size=1))
def test_any_content_id_is_acknowledged_as_itself(ref):
    assert ng.contents_of(Entity(), [ng.ack_part([(ref, True)], "a")]).verdict_on(ref) is True


def test_a_callers_text_stays_text(centre, far):
    far.sender = '"<b>\x1b[2J\rEvil: 1\\"" <sip:car@x>;tag=far'
    answer = far.call(mixed(sdp(), msd(ref='a"/><request b="&')))
    assert b"\rEvil" not in answer
    assert b"<request" not in answer
    assert "\x1b" not in centre.said("ringing")[0]
