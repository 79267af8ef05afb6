"""Reads a capture from end to end, and hands on each call when it is over. Memory follows the calls that are up."""

from collections.abc import Iterator
from pathlib import Path

from modem.capture.calls import CapturedCall, Linked
from modem.capture.dialogs import Dialog
from modem.capture.flows import NEAR_PACKETS, Flow
from modem.capture.grouping import Grouping
from modem.capture.packets import UDP, Dissector, Ends, Segment
from modem.capture.pcap import read_packets
from modem.capture.signalling import Signalling, remember
from modem.capture.spool import Pages, Spool
from modem.errors import AudioError
from modem.telephone.sip.media.rtp import Packet, distance, parse_rtp

# With no SDP, so many packets of one SSRC with sequence numbers close together are taken for RTP.
PACKETS_TO_BELIEVE = 4
LOWEST_RTP_PORT = 1024
MAX_CANDIDATES = 2000
MAX_FLOWS = 2000
MAX_OPEN_CALLS = 10_000
# Longer than the 160 ms between the packets of a codec that has fallen silent.
PAUSE_S = 1.0
IDLE_FLOW_S = 60.0
SWEEP_S = 2.0


class Capture:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.began = 0.0
        """The time of its first packet."""
        self.packets = 0
        self.rtp_streams = 0
        self._notes: list[str] = []
        self._dissector = Dissector()
        self._passed_over = self._dissector.passed_over
        self._signalling = Signalling(self._passed_over)
        self._grouping = Grouping()
        self._pages = Pages()
        self._flows: dict[Ends, Linked] = {}
        self._looked_up: dict[Ends, int] = {}
        """How many announcements there had been when each flow's dialog was last looked for."""
        self._candidates: dict[tuple[Ends, int], list[tuple[float, Packet]]] = {}
        self._channels = 0

    @property
    def sip_messages(self) -> int:
        return self._signalling.count

    @property
    def call_count(self) -> int:
        return self._grouping.calls_handed_on

    @property
    def notes(self) -> list[str]:
        """Of all that could not be read, once the reading is over."""
        notes = list(self._notes)
        for why, count in self._passed_over.items():
            notes.append(f"{count} {'packet' if count == 1 else 'packets'} passed over: {why}")
        return notes

    def calls(self) -> Iterator[CapturedCall]:
        """If the file cannot be read to its end, the calls so far come before the error."""
        try:
            yield from self._read()
        except AudioError:
            yield from self._finish()
            raise
        yield from self._finish()

    def _read(self) -> Iterator[CapturedCall]:
        signalling = self._signalling
        dissect = self._dissector.segment
        swept_at = 0.0
        sweep_due_packet = 0
        for time, link_type, data in read_packets(self.path, self._notes.append):
            if not self.packets:
                self.began = time
            self.packets += 1
            if abs(time - swept_at) > SWEEP_S and self.packets >= sweep_due_packet:
                yield from self._sweep(time)
                swept_at = time
                # A sweep looks at every open call, so it must not come with every packet of a sparse capture.
                sweep_due_packet = self.packets + len(self._grouping)
            segment = dissect(time, link_type, data)
            if segment is None:
                continue
            if segment.protocol == UDP and segment.payload and segment.payload[0] >> 6 == 2:
                self._take_rtp(time, segment)
            elif signalling.wants(segment):
                for seen in signalling.take(time, segment):
                    self._grouping.take_message(seen)
            else:
                continue
            if len(self._grouping) > MAX_OPEN_CALLS:
                self._passed_over[f"at which a call was closed early, since {MAX_OPEN_CALLS} were open at once"] += 1
                yield from self._grouping.oldest(self._awaited())

    def _finish(self) -> Iterator[CapturedCall]:
        for seen in self._signalling.finish():
            self._grouping.take_message(seen)
        self._dissector.finish()
        for linked in list(self._flows.values()):
            self._end(linked.flow)
        yield from self._grouping.finished(None, set())

    def _sweep(self, time: float) -> Iterator[CapturedCall]:
        for linked in list(self._flows.values()):
            has_hung_up = linked.dialog is not None and linked.dialog.bye_at is not None
            if abs(time - linked.flow.heard_at) > (PAUSE_S if has_hung_up else IDLE_FLOW_S):
                self._end(linked.flow)
        yield from self._grouping.finished(time, self._awaited())

    def _awaited(self) -> set[Dialog | None]:
        return {linked.dialog for linked in self._flows.values()}

    def _take_rtp(self, time: float, segment: Segment) -> None:
        if segment.source[1] < LOWEST_RTP_PORT or segment.destination[1] < LOWEST_RTP_PORT:
            return
        packet = parse_rtp(segment.payload)
        ends = (segment.source, segment.destination)
        if not packet:
            return
        linked = self._flows.get(ends)
        if linked and not self._goes_on(linked, time, packet):
            self._end(linked.flow)
            linked = None
        waiting = [(time, packet)]
        if not linked and not self._grouping.dialogs.expects(segment.destination):
            waiting = self._believed(ends, time, packet)
        for at, each in waiting:
            linked = linked or self._begin(ends, at)
            if linked.flow.add(at, each, linked.announced):
                self._grouping.copies.add(linked.flow, at, each)

    def _goes_on(self, linked: Linked, time: float, packet: Packet) -> bool:
        """Networks and test tools use the same ports for call after call, and some the same SSRC too."""
        flow = linked.flow
        dialogs = self._grouping.dialogs
        pause_s = abs(time - flow.heard_at)
        if pause_s > IDLE_FLOW_S:
            return False
        has_paused = pause_s > PAUSE_S
        if linked.dialog:
            has_hung_up = linked.dialog.bye_at is not None
            if has_hung_up and has_paused:
                return False
            if has_hung_up or has_paused or not flow.is_in_step_with(packet):
                return dialogs.of_flow(flow.ends, time, linked.dialog) is linked.dialog
        elif has_paused and not flow.is_resumed_by(time, packet):
            self._end_opposite_if_paused(flow, time)
            return False
        if self._looked_up[flow.ends] != dialogs.announcements:  # sound may come before the SDP that names it
            self._looked_up[flow.ends] = dialogs.announcements
            dialog = dialogs.of_flow(flow.ends, time, linked.dialog)
            if dialog and (not linked.dialog or dialog.names(flow.ends) > linked.dialog.names(flow.ends)):
                linked.dialog = dialog
        return True

    def _end_opposite_if_paused(self, flow: Flow, time: float) -> None:
        opposite = self._flows.get((flow.ends[1], flow.ends[0]))
        if opposite and opposite.flow is not flow and abs(time - opposite.flow.heard_at) > PAUSE_S:
            self._end(opposite.flow)

    def _believed(self, ends: Ends, time: float, packet: Packet) -> list[tuple[float, Packet]]:
        """The packets so far, once they are enough to be sure that this is RTP."""
        key = ends, packet.ssrc
        waiting = self._candidates.get(key, [])[-2 * PACKETS_TO_BELIEVE :]
        if waiting and abs(distance(packet.sequence, waiting[-1][1].sequence, 16)) > NEAR_PACKETS:
            waiting = []
        if waiting and abs(time - waiting[-1][0]) > IDLE_FLOW_S:
            waiting = []
        waiting.append((time, packet))
        if len({each.sequence for _, each in waiting}) < PACKETS_TO_BELIEVE:
            remember(self._candidates, key, waiting, MAX_CANDIDATES)
            return []
        del self._candidates[key]
        return waiting

    def _begin(self, ends: Ends, time: float) -> Linked:
        if len(self._flows) == MAX_FLOWS:
            self._make_room(time)
        dialogs = self._grouping.dialogs
        flow = Flow(self._channels, ends, time, Spool(self._pages), self._passed_over)
        self._channels += 1
        linked = Linked(flow, dialogs.of_flow(ends, time))
        self._flows[ends] = linked
        self._looked_up[ends] = dialogs.announcements
        self._grouping.begin_flow(linked)
        return linked

    def _make_room(self, time: float) -> None:
        """A flow is kept for a while after its last packet, and nothing is lost by ending such a one."""
        quietest = min((linked.flow for linked in self._flows.values()), key=lambda flow: flow.heard_at)
        if time - quietest.heard_at < PAUSE_S:
            self._passed_over[f"at which a stream was cut, since {MAX_FLOWS} were up at once"] += 1
        self._end(quietest)

    def _end(self, flow: Flow) -> None:
        linked = self._flows.pop(flow.ends)
        del self._looked_up[flow.ends]
        flow.finish(linked.announced)
        self.rtp_streams += len(flow.streams)
        opposite = self._flows.get((flow.ends[1], flow.ends[0]))
        self._grouping.end_flow(flow, opposite.flow if opposite else None)
