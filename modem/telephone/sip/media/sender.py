"""Turns our frames into packets of the length that the far end asked for."""

from modem.arrays import Pcm
from modem.phy.waveforms import FRAME_SAMPLES
from modem.telephone.sip.media.negotiation import Agreement
from modem.telephone.sip.media.payload import FRAME_MS, Codec
from modem.telephone.sip.media.rtp_session import RtpSession


class Sender:
    """For one agreement. Its timestamps go on from the last one's."""

    def __init__(self, session: RtpSession, agreement: Agreement, codec: Codec, timestamp: int) -> None:
        self.timestamp = timestamp
        """Of the next frame."""
        self._session = session
        self._agreement = agreement
        self._codec = codec
        self._frame_ticks = FRAME_SAMPLES * codec.ticks_per_sample
        self._units: list[bytes] = []
        self._after_a_pause = True

    def send(self, frames: Pcm) -> None:
        """One, or several after each other."""
        agreement = self._agreement
        destination = self._session.destination
        if not (agreement.may_send and destination):
            self.skip(len(frames) // FRAME_SAMPLES)
            return
        packets = []
        for start in range(0, len(frames), FRAME_SAMPLES):
            payload = self._codec.encode(frames[start : start + FRAME_SAMPLES])
            if agreement.packet_ms == FRAME_MS:
                packets.append((self.timestamp, payload))
            else:
                packets += self._gather(payload)
            self.timestamp += self._frame_ticks
        if packets:
            self._session.send(agreement.sending.payload_type, self._after_a_pause, packets, destination)
            self._after_a_pause = False

    def skip(self, frames: int) -> None:
        """Their time passes with nothing sent."""
        self.timestamp += frames * self._frame_ticks
        self._units.clear()
        self._after_a_pause = True

    def _gather(self, payload: bytes) -> list[tuple[int, bytes]]:
        """The packets that this frame completes, each after its timestamp."""
        units_per_frame = FRAME_MS // self._codec.unit_ms
        units_per_packet = self._agreement.packet_ms // self._codec.unit_ms
        unit_ticks = self._frame_ticks // units_per_frame
        unit_bytes = len(payload) // units_per_frame
        timestamp = self.timestamp - len(self._units) * unit_ticks
        self._units += [payload[start : start + unit_bytes] for start in range(0, len(payload), unit_bytes)]
        packets = []
        while len(self._units) >= units_per_packet:
            packets.append((timestamp, self._codec.join(self._units[:units_per_packet])))
            del self._units[:units_per_packet]
            timestamp += units_per_packet * unit_ticks
        return packets
