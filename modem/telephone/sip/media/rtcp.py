"""RTCP packets (RFC 3550 clause 6): sender and receiver reports, our name, and goodbye."""

import struct
from dataclasses import astuple, dataclass

SENDER_REPORT = 200
RECEIVER_REPORT = 201
SOURCE_DESCRIPTION = 202
GOODBYE = 203

_HEADER = struct.Struct("!BBHI")
_SENDER_INFO = struct.Struct("!QIII")
_BLOCK = struct.Struct("!IIIIII")
_VERSION_2 = 0x80
_CNAME = 1
_MOST_LOST = (1 << 23) - 1


@dataclass(frozen=True)
class SenderInfo:
    """What a sender has sent."""

    ntp_time: int
    """In 2**-32 seconds."""
    timestamp: int
    packets: int
    octets: int


@dataclass(frozen=True)
class ReportBlock:
    """How one source's packets have arrived."""

    ssrc: int
    fraction_lost: int
    """In 256ths, since the last report."""
    lost: int
    highest_sequence: int
    jitter_ticks: int
    last_sender_report: int
    """The middle 32 bits of its NTP time."""
    delay_since_sender_report: int
    """In 65536ths of a second."""


@dataclass(frozen=True)
class RtcpReport:
    """A sender report, or without `sender` a receiver report."""

    ssrc: int
    sender: SenderInfo | None
    blocks: tuple[ReportBlock, ...]


def parse_rtcp(data: bytes) -> list[RtcpReport]:
    """The reports of a compound packet, as far as it is whole. Its other packets are passed over."""
    reports = []
    while len(data) >= _HEADER.size:
        flags, kind, words, ssrc = _HEADER.unpack_from(data)
        size = 4 * (words + 1)
        if flags >> 6 != 2 or size > len(data):
            break
        if kind in (SENDER_REPORT, RECEIVER_REPORT):
            report = _parse_report(kind, ssrc, flags & 31, data[_HEADER.size : size])
            if report is None:
                break
            reports.append(report)
        data = data[size:]
    return reports


def write_rtcp(report: RtcpReport, cname: str, goodbye: bool = False) -> bytes:
    body = _SENDER_INFO.pack(*astuple(report.sender)) if report.sender else b""
    body += b"".join(map(_write_block, report.blocks))
    compound = _packet(SENDER_REPORT if report.sender else RECEIVER_REPORT, len(report.blocks), report.ssrc, body)
    name = bytes([_CNAME, len(cname)]) + cname.encode("ascii")
    compound += _packet(SOURCE_DESCRIPTION, 1, report.ssrc, name + bytes(4 - len(name) % 4))
    if goodbye:
        compound += _packet(GOODBYE, 1, report.ssrc, b"")
    return compound


def _parse_report(kind: int, ssrc: int, block_count: int, body: bytes) -> RtcpReport | None:
    start = _SENDER_INFO.size if kind == SENDER_REPORT else 0
    end = start + block_count * _BLOCK.size
    if end > len(body):
        return None
    sender = SenderInfo(*_SENDER_INFO.unpack_from(body)) if kind == SENDER_REPORT else None
    blocks = []
    for source, losses, *rest in _BLOCK.iter_unpack(body[start:end]):
        lost = int.from_bytes(losses.to_bytes(4)[1:], signed=True)
        blocks.append(ReportBlock(source, losses >> 24, lost, *rest))
    return RtcpReport(ssrc, sender, tuple(blocks))


def _write_block(block: ReportBlock) -> bytes:
    losses = block.fraction_lost << 24 | min(block.lost, _MOST_LOST) & 0xFFFFFF
    counters = (block.highest_sequence, block.jitter_ticks, block.last_sender_report, block.delay_since_sender_report)
    return _BLOCK.pack(block.ssrc, losses, *(each & 0xFFFFFFFF for each in counters))


def _packet(kind: int, count: int, ssrc: int, body: bytes) -> bytes:
    return _HEADER.pack(_VERSION_2 | count, kind, 1 + len(body) // 4, ssrc) + body
