"""Fuzzes one of SIP's parsers with atheris: python -m tools.fuzz NAME -max_total_time=600"""

import contextlib
import random
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["modem.telephone"]):
    from modem.telephone.location import Location
    from modem.telephone.sip.config import SipConfig
    from modem.telephone.sip.ecall import additional_data, ng
    from modem.telephone.sip.ecall.pidf import parse_pidf, write_pidf
    from modem.telephone.sip.media import amr, rtcp
    from modem.telephone.sip.media.negotiation import Negotiation
    from modem.telephone.sip.media.sdp import parse_sdp
    from modem.telephone.sip.message.identity import identity_of
    from modem.telephone.sip.message.multipart import parts_of
    from modem.telephone.sip.message.parser import parse_message
    from modem.telephone.sip.message.reason import failure_in
    from modem.telephone.sip.message.syntax import SipError
    from modem.telephone.sip.session.offer_answer import OfferAnswer

POINT = write_pidf(Location(53.8, -1.5, 20.0, method="GPS"), "pres:car@x")
SHAPES = (
    b"<geopriv><ArcBand><pos>1 2</pos><innerRadius>3</innerRadius><outerRadius>9</outerRadius>"
    b"<startAngle uom='::9101'>1</startAngle><openingAngle>9</openingAngle></ArcBand><civicAddress><RD>a</RD>"
    b"</civicAddress><Polygon><posList>1 2 3 4 5 179 1 2</posList></Polygon></geopriv>"
)
OFFER = (
    b"v=0\r\nc=IN IP4 127.0.0.1\r\nm=audio 6000 RTP/SAVP 96 9 3 101\r\nb=AS:30\r\nb=RR:2000\r\na=rtcp:7\r\n"
    b"a=rtpmap:96 AMR-WB/16000\r\na=fmtp:96 mode-set=0,2;mode-change-period=2\r\na=ptime:40\r\na=maxptime:240\r\n"
    b"a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + 40 * b"A" + b"|2^31\r\n"
    b"a=curr:qos local none\r\na=des:qos mandatory local sendrecv\r\na=conf:qos remote sendrecv\r\n"
)
INVITE = (
    b"INVITE urn:service:test.sos.ecall SIP/2.0\r\nv: SIP/2.0/UDP h:1;branch=b\r\nf: <sip:234150999999999@h>;tag=1\r\n"
    b't: <a:b>\r\ni: c\r\nCSeq: 1 INVITE\r\nP-Asserted-Identity: "a" <tel:+44-1>, <sip:a@h;user=phone>\r\n'
    b"P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=2341500FF0012A01\r\nReason: RELEASE_CAUSE;cause=2\r\n"
    b"Geolocation: <cid:p>, <https://h/x>\r\nc: multipart/mixed;boundary=b\r\n\r\n--b\r\n\r\nContent-ID: <p>\r\n\r\n"
    b"<a/>\r\n--b\r\nContent-Type: application/EmergencyCallData.Control+xml\r\n\r\n<a><ack ref='x'/></a>\r\n--b--\r\n"
)
REPORT = rtcp.RtcpReport(1, rtcp.SenderInfo(1, 2, 3, 4), (rtcp.ReportBlock(1, 2, -3, 4, 5, 6, 7),))


def fuzz_pidf(data: bytes) -> None:
    for location in parse_pidf(data).locations:
        assert location.address or (abs(location.latitude_deg) <= 90 and abs(location.longitude_deg) <= 180)
        assert location.radius_m is None or 0 <= location.radius_m < 3e7


def fuzz_sdp(data: bytes) -> None:
    """As an offer and as an answer, with its keys and preconditions."""
    answering, offering = (
        OfferAnswer(Negotiation(SipConfig(), ("127.0.0.1", 9), random.Random(1), offer_srtp=True), True)
        for _ in range(2)
    )
    offering.offer()
    with contextlib.suppress(SipError):
        offering.take_answer(data)
    try:
        answer = answering.answer(data)
    except SipError:
        return
    assert len(parse_sdp(answer).media) == len(parse_sdp(data).media)


def fuzz_headers(data: bytes) -> None:
    """Identities, the cell, Reason, Geolocation and the parts."""
    with contextlib.suppress(SipError):
        message = parse_message(data)
        assert identity_of(message).caller.isprintable()
        failure_in(message)
        others = ng.contents_of(message, parts_of(message)).others
        additional_data.news_in(message, others)
        additional_data.check_required_parts(message, others)


def fuzz_rtcp(data: bytes) -> None:
    for report in rtcp.parse_rtcp(data):
        assert rtcp.parse_rtcp(rtcp.write_rtcp(report, "name")) == [report]


def fuzz_amr(data: bytes) -> None:
    for name in amr.FRAME_BITS:
        for octet_aligned in (False, True):
            frames = amr.unpack_amr(data, name, octet_aligned).frames
            if frames:
                assert amr.unpack_amr(amr.pack_amr(frames, name, octet_aligned), name, octet_aligned).frames == frames


TARGETS = {
    "pidf": (fuzz_pidf, [POINT, SHAPES]),
    "sdp": (fuzz_sdp, [OFFER]),
    "headers": (fuzz_headers, [INVITE]),
    "rtcp": (fuzz_rtcp, [rtcp.write_rtcp(REPORT, "name", goodbye=True)]),
    "amr": (fuzz_amr, [amr.pack_amr([b"\x04" + bytes(12), b"\x7c"], "amr", False)]),
}

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
        sys.exit(f"name one of: {', '.join(TARGETS)}")
    target, examples = TARGETS[sys.argv[1]]
    with tempfile.TemporaryDirectory() as corpus:
        for number, example in enumerate(examples):
            Path(corpus, str(number)).write_bytes(example)
        atheris.Setup([sys.argv[0], corpus, *sys.argv[2:]], target)
        atheris.Fuzz()
