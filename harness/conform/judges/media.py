"""Judges what either end of an NG-eCall does alike: its RTP and RTCP, and its answer to a BYE."""

from collections import Counter

from harness.conform.judges.ng_parts import NO_NG, has_status, response_in_words
from harness.conform.judging import STEADY_SHARE, VOICE_DBFS, WITH_NG, Evidence, Finding, Outcome, Unseen, failed
from harness.conform.trace import Trace
from modem.telephone.sip.media.rtcp import parse_rtcp
from modem.telephone.sip.media.rtp import is_rtcp, parse_rtp

# A sender that suppresses silence still sends a packet every 160 ms.
LEAST_PACKETS_PER_S = 4
SHORTEST_CALL_S = 1.5
# A tenth of what the docs ask the microphone to be given.
LEAST_SOUND_SHARE = STEADY_SHARE / 10
_NO_PACKETS = Unseen("only the tester's own calls have their packets counted")


def rtp(trace: Trace, evidence: Evidence) -> Outcome:
    unseen = _obstacle(trace)
    if unseen:
        return unseen
    packets = (parse_rtp(packet.data) for packet in trace.units_media())
    counts = Counter(packet.payload_type for packet in packets if packet)
    if not counts:
        return failed(f"no RTP in {trace.length_s:.1f} s", certain=True)
    agreed = _agreed_types(trace)
    of_agreed = sum(count for payload_type, count in counts.items() if payload_type in agreed)
    if not of_agreed:
        sent = ", ".join(map(str, counts))
        return failed(f"payload type {sent}, where {', '.join(map(str, sorted(agreed)))} was agreed", certain=True)
    measured = f"{of_agreed} packets of the agreed codec in {trace.length_s:.1f} s"
    return Finding(of_agreed >= LEAST_PACKETS_PER_S * trace.length_s, measured)


def sound(trace: Trace, evidence: Evidence) -> Outcome:
    unseen = _obstacle(trace)
    if unseen:
        return unseen
    levels = evidence.monitor(trace).levels_dbfs()
    share = float((levels > VOICE_DBFS).mean())
    if share >= LEAST_SOUND_SHARE:
        return Finding(True, f"sound in {share:.0%} of {trace.length_s:.1f} s, up to {levels.max():.0f} dBFS")
    if not any(parse_rtp(packet.data) for packet in trace.units_media()):
        return failed(f"no RTP in {trace.length_s:.1f} s", certain=True)
    return Unseen("no sound was heard in its RTP (has the microphone a steady sound?)", WITH_NG)


def rtcp(trace: Trace, evidence: Evidence) -> Outcome:
    unseen = _obstacle(trace)
    if unseen:
        return unseen
    if has_rtcp(trace):
        return Finding(True, f"a report within {trace.length_s:.1f} s")
    if not owes_rtcp(trace):
        return Unseen("the SDP has b=RS:0 and b=RR:0, which turn RTCP off")
    if trace.length_s < evidence.limits.rtcp_s - 0.1:
        return Unseen(f"the call ended after {trace.length_s:.1f} s")
    return failed(f"no RTCP report in {trace.length_s:.1f} s")


def answers_bye(trace: Trace, evidence: Evidence) -> Outcome:
    if not trace.ng_msd:
        return NO_NG
    byes = trace.requests("BYE", from_vehicle=not evidence.of_vehicle)
    if not byes:
        return Unseen("no BYE was sent to it")
    if not trace.script and not trace.response_to(byes[-1]):
        return Unseen("the capture has no response to the BYE")
    return Finding(has_status(trace, byes[-1], 200), f"BYE got {response_in_words(trace, byes[-1])}", certain=True)


def has_rtcp(trace: Trace) -> bool:
    """SRTCP hides a report's blocks, so there its header has to do."""
    is_encrypted = bool(trace.final and trace.final.audio and "SAVP" in trace.final.audio.protocol)
    reports = (packet.data for packet in trace.units_media() if is_rtcp(packet.data))
    return any(is_encrypted or parse_rtcp(data) for data in reports)


def owes_rtcp(trace: Trace) -> bool:
    for signal in trace.signals:
        if signal.audio and signal.audio.bandwidth.get("RS") == 0 and signal.audio.bandwidth.get("RR") == 0:
            return False
    return True


def _obstacle(trace: Trace) -> Unseen | None:
    if not trace.ng_msd:
        return NO_NG
    if not trace.script:
        return _NO_PACKETS
    if trace.length_s < SHORTEST_CALL_S:
        return Unseen(f"the call ended after {trace.length_s:.1f} s")
    return None


def _agreed_types(trace: Trace) -> set[int]:
    """Those of speech that both ends' descriptions have, by either end's numbers."""
    described = [signal for signal in trace.signals if signal.audio]
    vehicles = {name for signal in described if signal.from_vehicle for name in signal.codecs}
    psaps = {name for signal in described if not signal.from_vehicle for name in signal.codecs}
    formats = (each for signal in described if signal.audio for each in signal.audio.formats)
    return {each.payload_type for each in formats if each.name in vehicles & psaps}
