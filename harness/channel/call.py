"""A closed-loop call: both modems, joined by two simulated lines."""

from dataclasses import dataclass, field

import numpy as np

from harness.channel.line import Line, LineSettings
from modem.arrays import Pcm
from modem.fec.code import padded
from modem.fec.sizes import MSD_BYTES
from modem.fec.tables import CodeTables
from modem.link.events import Event, HigherLayerAcknowledged, MsdReceived, SyncSent
from modem.link.ivs_modem import IvsModem
from modem.link.pace import Pace
from modem.link.proposals import STANDARD, Proposals
from modem.link.psap_modem import PsapModem
from modem.link.stream import SILENCE
from modem.msd.codec import encode_msd
from modem.msd.model import MAS_PER_DEGREE, VIN_ALPHABET, VIN_LENGTH, Msd
from modem.phy.waveforms import FRAME_SAMPLES, SAMPLE_RATE_HZ

# EN 16062: a PSAP that hears no SEND asks anyway (T4), and a transfer is given up after T7.
T4_S = 5
T7_S = 20
PAYLOADS = ("real", "random")


@dataclass(frozen=True)
class CallSettings:
    line: LineSettings = field(default_factory=LineSettings)
    """Both directions; each draws its own faults."""
    pull: bool = False
    receiver: str = "learned"
    proposals: Proposals = STANDARD
    limit_s: float = T4_S + T7_S
    until_acknowledged: bool = False
    """Go on after the MSD, until both ends have given the line to the people."""
    record: bool = False
    ivs_pace: Pace = "standard"
    psap_pace: Pace = "standard"

    def modems(self, tables: CodeTables, payload: bytes) -> tuple[IvsModem, PsapModem]:
        ivs = IvsModem(tables, payload, push=not self.pull, proposals=self.proposals, pace=self.ivs_pace)
        return ivs, PsapModem(tables, receiver=self.receiver, proposals=self.proposals, pace=self.psap_pace)

    @property
    def request_sample(self) -> int:
        return 0 if self.pull or self.psap_pace == "quick" else T4_S * SAMPLE_RATE_HZ


@dataclass(frozen=True)
class Call:
    sent: bytes
    ivs_events: list[Event]
    psap_events: list[Event]
    psap_audio: Pcm | None = field(repr=False)
    """If recorded: what the PSAP heard, and beside it what it sent."""
    connect_to_voice_s: float | None = None
    """When the IVS had its higher-layer ACK and the PSAP had sent its last, if the call was followed that far."""

    @property
    def received(self) -> MsdReceived | None:
        return next((event for event in self.psap_events if isinstance(event, MsdReceived)), None)

    @property
    def wrong(self) -> bool:
        return any(isinstance(event, MsdReceived) and event.payload != self.sent for event in self.psap_events)

    @property
    def connect_to_msd_s(self) -> float | None:
        """None unless the right MSD arrived."""
        return self.received.at_s if self.received and not self.wrong else None

    @property
    def restarts(self) -> int:
        return sum(isinstance(event, SyncSent) and event.restart for event in self.ivs_events)

    def timeline(self) -> list[tuple[str, Event]]:
        sides = [*(("IVS", event) for event in self.ivs_events), *(("PSAP", event) for event in self.psap_events)]
        return sorted(sides, key=lambda pair: pair[1].at_sample)


def random_payload(kind: str, rng: np.random.Generator) -> bytes:
    """140 random bytes, or a "real" version 3 MSD of 38 bytes with random values."""
    if kind == "random":
        return rng.bytes(MSD_BYTES)
    north, east, further_north, further_east = rng.integers(-60, 60, 4).tolist()
    return encode_msd(
        Msd(
            vin="".join(rng.choice(list(VIN_ALPHABET), VIN_LENGTH)),
            automatic=bool(rng.integers(2)),
            position_trusted=True,
            propulsion=("gasoline", "electric"),
            timestamp=int(rng.integers(1_700_000_000, 1_900_000_000)),
            latitude_mas=int(rng.uniform(36, 70) * MAS_PER_DEGREE),
            longitude_mas=int(rng.uniform(-10, 30) * MAS_PER_DEGREE),
            direction=int(rng.integers(180)),
            n1=(north, east),
            n2=(further_north, further_east),
            occupants=int(rng.integers(1, 6)),
        )
    )


def lines_for(settings: CallSettings, rng: np.random.Generator) -> tuple[Line, Line]:
    uplink, downlink = (Line(settings.line, np.random.default_rng(seed)) for seed in rng.integers(1 << 62, size=2))
    if settings.line.speech is not None:
        for _ in range(SAMPLE_RATE_HZ // FRAME_SAMPLES):  # the codecs have been carrying speech for a while
            uplink.carry(SILENCE)
            downlink.carry(SILENCE)
    return uplink, downlink


def simulate_call(tables: CodeTables, payload: bytes, settings: CallSettings, rng: np.random.Generator) -> Call:
    """Time 0 is the moment of connection."""
    ivs, psap = settings.modems(tables, payload)
    uplink, downlink = lines_for(settings, rng)
    ivs_events: list[Event] = []
    psap_events: list[Event] = []
    recording = []
    delivered = False
    acknowledged = False
    voice_s = None
    for sample in range(0, int(settings.limit_s * SAMPLE_RATE_HZ), FRAME_SAMPLES):
        if sample == settings.request_sample and not psap.busy and not delivered:
            psap.request()
        from_ivs = ivs.upcoming()
        from_psap = psap.upcoming()
        at_psap = uplink.carry(from_ivs, from_psap)
        at_ivs_now = ivs.process(downlink.carry(from_psap, from_ivs))[1]
        at_psap_now = psap.process(at_psap)[1]
        ivs_events += at_ivs_now
        psap_events += at_psap_now
        if settings.record:
            recording.append(np.column_stack([at_psap, from_psap]))
        delivered |= any(isinstance(event, MsdReceived) for event in at_psap_now)
        acknowledged |= any(isinstance(event, HigherLayerAcknowledged) for event in at_ivs_now)
        if acknowledged and not psap.busy:
            voice_s = (sample + FRAME_SAMPLES) / SAMPLE_RATE_HZ
        if voice_s or (delivered and not settings.until_acknowledged):
            break
    return Call(padded(payload), ivs_events, psap_events, np.concatenate(recording) if recording else None, voice_s)


def seeded_call(tables: CodeTables, payload_kind: str, settings: CallSettings, seed: int, number: int) -> Call:
    """A call that depends on the seed and its number alone, so that any worker can make it."""
    rng = np.random.default_rng([seed, number])
    return simulate_call(tables, random_payload(payload_kind, rng), settings, rng)
