"""Reads a capture from end to end in flat memory, and hands on its SIP messages and its sound as they come."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from modem.arrays import Floats
from modem.capture.flows import Flow, Stream
from modem.capture.packets import UDP, Dissector, Endpoint, Segment
from modem.capture.pcap import read_packets
from modem.capture.signalling import Signalling, SipSeen, remember
from modem.telephone.sip.media.rtp import Packet, distance, parse_rtp

# With no SDP, so many packets of one SSRC with sequence numbers close together are taken for RTP.
PACKETS_TO_BELIEVE = 4
NEAR_PACKETS = 20
MAX_CANDIDATES = 2000
MAX_FLOWS = 400
MAX_LISTED_STREAMS = 20_000
IDLE_FLOW_S = 60.0
# Longer than the 160 ms between the packets of a codec that has fallen silent.
LIVE_FLOW_S = 0.5
LOWEST_RTP_PORT = 1024

_Ends = tuple[Endpoint, Endpoint]


@dataclass(frozen=True)
class Sound:
    flow: Flow
    samples: Floats


@dataclass(frozen=True)
class FlowEnded:
    flow: Flow


Item = SipSeen | Sound | FlowEnded


class Capture:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.began = 0.0
        """The time of its first packet."""
        self.packets = 0
        self.streams: list[Stream] = []
        self._notes: list[str] = []
        self._dissector = Dissector()
        self._signalling = Signalling(self._dissector.passed_over)
        self._flows: dict[_Ends, Flow] = {}
        self._candidates: dict[tuple[_Ends, int], list[tuple[float, Packet]]] = {}
        self._channels = 0

    @property
    def sip_messages(self) -> int:
        return self._signalling.count

    @property
    def notes(self) -> list[str]:
        """Of all that could not be read, once the reading is over."""
        counts = self._dissector.passed_over.items()
        return [*self._notes, *(f"{count} packet{'s' * (count > 1)} passed over: {why}" for why, count in counts)]

    def read(self) -> Iterator[Item]:
        signalling = self._signalling
        dissect = self._dissector.segment
        time = 0.0
        swept_at = 0.0
        for time, link_type, data in read_packets(self.path, self._notes.append):
            self.began = self.began if self.packets else time
            self.packets = self.packets + 1
            segment = dissect(time, link_type, data)
            if segment is None:
                continue
            if segment.protocol == UDP and segment.payload and segment.payload[0] >> 6 == 2:
                yield from self._take_rtp(time, segment)
            elif signalling.wants(segment):
                yield from signalling.take(time, segment)
            if abs(time - swept_at) > IDLE_FLOW_S / 4:
                swept_at = time
                for flow in [each for each in self._flows.values() if time - each.heard_at > IDLE_FLOW_S]:
                    yield from self._end(flow)
        yield from signalling.finish(time)
        self._dissector.finish()
        for flow in list(self._flows.values()):
            yield from self._end(flow)

    def _take_rtp(self, time: float, segment: Segment) -> Iterator[Item]:
        packet = parse_rtp(segment.payload)
        ends = (segment.source, segment.destination)
        if not packet or min(ends[0][1], ends[1][1]) < LOWEST_RTP_PORT:
            return
        flow = self._flows.get(ends)
        if flow and (abs(time - flow.heard_at) > IDLE_FLOW_S or self._begins_another_call(flow)):
            yield from self._end(flow)
            flow = None
        waiting = [(time, packet)]
        if not flow and ends[1] not in self._signalling.announced:
            waiting = self._believed(ends, time, packet)
        for at, each in waiting:
            if not flow:
                if len(self._flows) == MAX_FLOWS:
                    yield from self._make_room(time)
                announced = self._signalling.announced.get
                passed_over = self._dissector.passed_over
                flow = self._flows[ends] = Flow(self._channels, ends, at, announced, passed_over)
                self._channels += 1
            if (
                samples := flow.add(at, each, flow.streams.get(each.ssrc) or self._new_stream(flow, at, each))
            ) is not None:
                yield Sound(flow, samples)

    def _make_room(self, time: float) -> Iterator[Item]:
        """A flow is kept for a while after its last packet, and nothing is lost by ending such a one."""
        quietest = min(self._flows.values(), key=lambda flow: flow.heard_at)
        if time - quietest.heard_at < LIVE_FLOW_S:
            self._dissector.passed_over[f"at which a stream was cut, since {MAX_FLOWS} were up at once"] += 1
        yield from self._end(quietest)

    def _begins_another_call(self, flow: Flow) -> bool:
        """Test tools use the same ports for call after call."""
        announced = self._signalling.announced.get(flow.ends[1])
        return bool(announced and flow.call_id and announced.call_id != flow.call_id)

    def _believed(self, ends: _Ends, time: float, packet: Packet) -> list[tuple[float, Packet]]:
        key = ends, packet.ssrc
        earlier = self._candidates.get(key, [])
        near = earlier and abs(distance(packet.sequence, earlier[-1][1].sequence, 16)) <= NEAR_PACKETS
        waiting = [*earlier[-2 * PACKETS_TO_BELIEVE :], (time, packet)] if near else [(time, packet)]
        if len({each.sequence for _, each in waiting}) < PACKETS_TO_BELIEVE:
            remember(self._candidates, key, waiting, MAX_CANDIDATES)
            return []
        del self._candidates[key]
        return waiting

    def _new_stream(self, flow: Flow, time: float, packet: Packet) -> Stream:
        stream = remember(flow.streams, packet.ssrc, Stream(flow.channel, *flow.ends, packet.ssrc, time), 64)
        if len(self.streams) < MAX_LISTED_STREAMS:
            self.streams.append(stream)
        else:
            self._dissector.passed_over[f"that begin a stream past the {MAX_LISTED_STREAMS} that are listed"] += 1
        return stream

    def _end(self, flow: Flow) -> Iterator[Item]:
        del self._flows[flow.ends]
        if (samples := flow.finish()) is not None:
            yield Sound(flow, samples)
        yield FlowEnded(flow)
