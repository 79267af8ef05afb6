"""Captures in every container, link and codec, and what is said of those that cannot be read."""

import contextlib
import gzip
import random
import subprocess

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from harness.channel.call import CallSettings, simulate_call
from harness.rig.memory_transport import MemoryInternet
from modem import AudioError
from modem.audio.codecs.trunk_codecs import G729Encoder
from modem.capture.reader import Capture
from modem.telephone.sip.media.codecs import OUR_FORMATS, open_codec
from tests.modem.captures import V4, V6, ip, linked, pcap, pcapng, tcp, udp
from tests.modem.telephone.sip.far_end import SHORT, FarEnd, alaw, mixed, msd, rtp, sdp
from tests.support import EXAMPLE, LAB, sent, shared

FRAMES = sent(rvs=3).reshape(-1, 160)
INVITE = FarEnd(MemoryInternet(), None).request("INVITE", mixed(sdp(), msd()))


def stream(payloads, kind=8, ticks=160, ports=(6000, 7000)):
    return [(1 + n / 50, udp(rtp(n, n * ticks, each, kind), ports)) for n, each in enumerate(payloads)]


def written(folder, segments, container=pcap, links=("ethernet",), **options):
    packets = [
        (time, *linked(packet, links[n % len(links)]))
        for n, (time, segment) in enumerate(segments)
        for packet in reversed(list(ip(segment, identity=n, **options)))
    ]
    (folder / "call").write_bytes(b"".join(container(packets)))
    return folder / "call"


def found(outcome):
    return [(line["mode"], bytes.fromhex(line["hex"])) for line in outcome.lines if "hex" in line]


CALL = [(0, udp(INVITE, (5061, 5060))), (0.5, udp(INVITE, (5061, 5060))), *stream(map(alaw, FRAMES))]
BOTH = [("ng", EXAMPLE), ("fast", EXAMPLE)]


@pytest.mark.parametrize(
    "options",
    [
        {"container": lambda packets: pcap(packets, ">", 10**9), "links": ["vlans"], "mtu": 104},
        {"container": lambda packets: [gzip.compress(b"".join(pcap(packets)))], "links": ["loopback"]},
        {
            "container": lambda packets: pcapng(packets, ">"),
            "links": ["cooked", "raw", "cooked 2"],
            "hosts": V6,
            "mtu": 96,
        },
        {
            "container": lambda packets: [*pcapng(packets[:50]), *pcapng(packets[50:], ">")],
            "links": ["raw", "ethernet"],
        },
    ],
)
def test_containers_links_and_fragments(ecall, tmp_path, options):
    outcome = ecall("decode", written(tmp_path, CALL, **options), "--json")
    assert found(outcome) == BOTH
    assert outcome.lines[1]["start_s"] == pytest.approx(1.1, abs=0.002)
    assert "passed over" not in outcome.err
    assert f"{len(FRAMES)} packets, 0 lost" in outcome.err


def test_tunnels(ecall, tmp_path):
    def gtp(packet):
        return udp(b"\x34\xff" + bytes(9) + b"\x85\1\0\0\0" + packet, (2152, 2152))

    def vxlan(packet):
        return udp(b"\x08" + bytes(7) + linked(packet, "vlans")[1], (9999, 4789))

    def gre(head, framed=True):
        return lambda packet: (47, bytes.fromhex(head) + (linked(packet, "vlans")[1] if framed else packet))

    plain, labelled = gre("b000 86dd" + 12 * "00", False), gre("0000 8847 00001040 00002140", False)
    mirrors = ("0000 6558", "0000 88be", "1000 88be 00000001 1001000100000000", "1000 22eb 00000001 20" + 11 * "00")
    for wrap in (gtp, vxlan, lambda packet: (41, packet), plain, labelled, *map(gre, mirrors)):
        segments = [(time, wrap(next(ip(segment, V6)))) for time, segment in CALL]
        assert found(ecall("decode", written(tmp_path, segments), "--json")) == BOTH


@pytest.mark.parametrize(
    ("segment", "named"),
    [((132, bytes(40)), "SCTP"), (tcp(b"\x17\3\3\0\1x", 1, ports=(40000, 5061)), "TLS"), ((47, bytes(40)), "GRE")],
)
def test_what_may_hide_a_call_is_named(ecall, tmp_path, segment, named):
    outcome = ecall("decode", written(tmp_path, [(0, segment)]))
    assert outcome.status == 1
    assert "1 packet passed over" in outcome.err
    assert named in outcome.err


@given(st.integers(1, 400), st.randoms(), st.integers(2**32 - 900, 2**32))
def test_sip_over_tcp_in_any_pieces_and_order(tmp_path_factory, size, rng, first):
    data = b"\r\n" + INVITE + INVITE.replace(b"Call-ID: call", b"Call-ID: next")
    pieces = [
        (at + rng.uniform(0, 3 * size), tcp(data[at : at + size], first + at)) for at in range(0, len(data), size)
    ]
    segments = [(0, tcp(b"", first - 1, 2)), *((0, segment) for _, segment in sorted(pieces + pieces[::3]))]
    capture = Capture(written(tmp_path_factory.mktemp("tcp"), segments))
    assert [seen.contents.msds[0].payload for call in capture.calls() for seen in call.signalling] == [SHORT, SHORT]
    assert not capture.notes


def by_ffmpeg(folder, codec, rate, frame_bytes):
    soundfile.write(folder / "in.wav", FRAMES.ravel(), 8000)
    command = ["ffmpeg", "-v", "error", "-i", folder / "in.wav", "-ar", str(rate), "-f", codec, "-"]
    data = subprocess.check_output(command)
    return [data[at : at + frame_bytes] for at in range(0, len(data), frame_bytes)]


def g729(folder):
    encoder = G729Encoder()
    return [encoder.encode(frame[:80]) + encoder.encode(frame[80:]) for frame in FRAMES]


@pytest.mark.parametrize(
    ("name", "kind", "payloads"),
    [
        ("PCMU", 0, lambda folder: by_ffmpeg(folder, "mulaw", 8000, 160)),
        ("GSM", 3, lambda folder: by_ffmpeg(folder, "gsm", 8000, 33)),
        ("G722", 9, lambda folder: by_ffmpeg(folder, "g722", 16000, 160)),
        ("G729", 18, g729),
    ],
)
def test_static_payload_types(ecall, tmp_path, name, kind, payloads):
    outcome = ecall("decode", written(tmp_path, stream(payloads(tmp_path), kind)), "--json")
    assert found(outcome) == [("fast", EXAMPLE)]
    assert f", {name}, " in outcome.err


@pytest.mark.parametrize(
    "known", OUR_FORMATS["amr-wb"] + OUR_FORMATS["amr"], ids=lambda each: f"{each.name} {each.options}"
)
def test_amr_is_recognised_with_no_sdp_among_losses_and_key_presses(ecall, tmp_path, known):
    segments = stream(map(open_codec(known).encode, FRAMES), 111, known.rate_hz // 50)
    segments[3] = segments[3][0], udp(rtp(3, 0, b"\1\0\0\0", 96))
    del segments[40:43]
    outcome = ecall("decode", written(tmp_path, [*segments, segments[-1]]), "--json", "--events")
    (listed,) = (line for line in outcome.lines if line.get("event") == "stream")
    assert found(outcome) == [("fast", EXAMPLE)]
    assert (listed["lost"], listed["duplicates"]) == (3, 1)
    assert listed["codec"].startswith(f"{known.name.upper()}, {'octet' if 'octet' in known.options else 'bandwidth'}")


def test_what_cannot_be_read_is_named(ecall, tmp_path):
    packets = [(time, *linked(next(ip(segment)), "raw")) for time, segment in [(0, (50, bytes(40))), *CALL]]
    packets[1:1] = [(0, 127, bytes(50)), (0, 101, packets[1][2][:96]), (0, 101, next(ip(CALL[0][1], mtu=200)))]
    (tmp_path / "cut.pcapng").write_bytes(b"".join(pcapng(packets))[:-9000])
    outcome = ecall("decode", tmp_path, "--json")
    assert found(outcome) == BOTH
    assert all(
        words in outcome.err for words in ("IPsec", "link type 127", "snap length", "fragments", "file is cut short")
    )


def test_random_datagrams_are_no_stream_and_a_cut_msd_is_no_msd(ecall, tmp_path):
    rng, cut = random.Random(1), INVITE.replace(SHORT, SHORT[:20])
    outcome = ecall(
        "decode", written(tmp_path, [(0, udp(cut)), *((0, udp(rng.randbytes(200))) for _ in range(9000))]), "--json"
    )
    assert (outcome.json["msd"], outcome.json["bytes"]) == (None, 20)
    assert " 0 RTP streams" in outcome.err


@given(
    st.sampled_from([pcap, pcapng]),
    st.lists(st.tuples(st.integers(0, 3000), st.integers(0, 255)), max_size=9),
    st.booleans(),
)
def test_damage_gives_notes_or_our_error(tmp_path_factory, container, changes, six):
    path = written(tmp_path_factory.mktemp("damage"), CALL[:14], container, hosts=V6 if six else V4, mtu=400)
    data = bytearray(path.read_bytes())
    for place, value in changes:
        data[place] = value
    path.write_bytes(data)
    with contextlib.suppress(AudioError):
        capture = Capture(path)
        assert len(list(capture.calls())) < 200
        assert changes or not capture.notes


def test_ingest_files_each_call_once_and_conform_hears_both_directions(ecall, tmp_path):
    audio = simulate_call(
        LAB, EXAMPLE, CallSettings(until_acknowledged=True, record=True), np.random.default_rng(1)
    ).psap_audio
    up, down = (list(map(alaw, side.reshape(-1, 160))) for side in audio.T)
    path = written(tmp_path, sorted([*stream(up, ports=(6002, 6002)), *CALL[:1]], key=lambda pair: pair[0]))
    for new in (True, False):
        lines = ecall("psap", "ingest", path, "--data", tmp_path / "data", "--json").lines
        assert [(line["payloads"][0]["mode"], line["new"]) for line in lines] == [("ng", new), ("fast", new)]
    assert (lines[0]["caller"], lines[0]["started"]) == ("+447700900123", "2026-05-28T20:26:40.000Z")
    assert found(ecall("decode", tmp_path / "data/recordings", "--json")) == [("fast", EXAMPLE)]
    packets = [(time, *linked(next(ip(segment)), "raw")) for time, segment in stream(up)]
    packets += [
        (time, *linked(next(ip(segment, V4[::-1])), "raw")) for time, segment in stream(down, ports=(7000, 6000))[9:]
    ]
    path.write_bytes(b"".join(pcap(sorted(packets))))
    soundfile.write(tmp_path / "same.wav", audio, 8000)
    asked = ("--check", "answers-send,psap.acknowledges", "--json")
    captured, recorded = (ecall("conform", "recording", each, *asked).lines for each in (path, tmp_path / "same.wav"))
    assert [(line["verdict"], line["measured"]) for line in captured] == [
        ("pass", line["measured"]) for line in recorded
    ]


@pytest.mark.parametrize(
    ("name", "modes"),
    [
        ("baresip-amr.pcap", ["fast"]),
        ("baresip-pcma.pcap", ["fast"]),
        ("kamailio-rtpengine.pcap", ["ng", "ng", "fast"]),
        ("two-link-types.pcapng", ["ng"] * 3),
    ],
)
def test_captures_of_real_programs(ecall, name, modes):
    msds = found(ecall("decode", shared(f"samples/captures/{name}"), "--json"))
    assert [mode for mode, _ in msds] == modes
    assert all(
        each.endswith(bytes.fromhex("feff0000200d0a0000")) if mode == "ng" else each == EXAMPLE for mode, each in msds
    )


@pytest.mark.parametrize(
    ("name", "packets", "messages"),
    [
        ("rtpdump-sample1_ipv4_amr-nb.pcap", [118, 240, 246, 279, 528, 1052], 0),
        ("sipp-g711a.pcap", [236], 0),
        ("sngrep-ipv6frag.pcap", [], 32),
    ],
)
def test_public_captures_have_tsharks_counts(name, packets, messages):
    capture = Capture(shared(f"outside/captures/{name}"))
    streams = [stream for call in capture.calls() for hop in call.hops for stream in hop.flow.streams.values()]
    assert sorted(each.packets for each in streams) == packets
    assert capture.sip_messages == messages
    assert not capture.notes
    assert not any("not decoded" in codec for each in streams for codec in each.codecs)
