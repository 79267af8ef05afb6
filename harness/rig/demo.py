"""Simulated vehicles that call a PSAP's lines, through emulated modules, real codecs and the real modem."""

import functools
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from harness.channel.call import random_payload
from harness.channel.codecs import open_codec
from harness.channel.fading import ENVIRONMENTS
from harness.channel.line import LineSettings
from harness.rig.gnss import place_at
from harness.rig.memory import MemoryCard, MemoryPort
from harness.rig.module import PSAP_NUMBER
from harness.rig.network import Network
from modem.arrays import Floats, Pcm
from modem.audio.cards.card import FRAME_S
from modem.audio.cards.voice import Switchboard
from modem.audio.codecs.amr import CodecMissingError
from modem.fec.tables import CodeTables
from modem.link.events import HigherLayerAcknowledged
from modem.link.ivs_modem import IvsModem
from modem.link.messages import CLEAR_DOWN_ACK
from modem.link.stream import SILENCE
from modem.msd.additional import encode_additional
from modem.msd.codec import decode_msd, encode_msd
from modem.msd.model import MAS_PER_DEGREE, UNKNOWN_DIRECTION, UNKNOWN_POSITION, Msd
from modem.phy.waveforms import FRAME_SAMPLES
from modem.telephone.at.config import ModuleConfig
from modem.telephone.at.status import ACTIVE, INCOMING
from psap.config import LineConfig, PsapConfig
from psap.service import Devices

LINES = 3
FIRST_CALLS_S = (0.5, 5.0, 10.0)
CALL_S = (45, 90)
PAUSE_S = (10, 30)
FRAMES_BEFORE_SPEECH = 100
FRAMES_BETWEEN_SPEECHES = 75
# Real makers' prefixes, in the order of the stories: Volkswagen, Tesla, Scania and Renault.
_VIN_BEGINNINGS = ("WVWZZZCDZRW", "5YJ3E7EB0PF", "YS2R4X20005", "VF1RJA00X69", "TMBJJ7NX0PY")
_IMPACT = {"impact": "front", "rollover": True, "delta_v": {"range_limit": 125, "x": -45, "y": 10}}


def demo_config(config: PsapConfig) -> PsapConfig:
    """Simulated calls are never forwarded to anyone."""
    lines = tuple(LineConfig(channel, module=ModuleConfig("emulated")) for channel in range(LINES))
    calls = replace(config.calls, forward_to=None)
    return replace(config, line=lines, headset=None, webhook=(), sip=None, calls=calls, destination=(), pace="quick")


def _story(number: int, rng: np.random.Generator) -> Msd | None:
    """A crash, a test, a lorry, a car in a tunnel, and bytes that are no MSD, in turn."""
    msd = replace(decode_msd(random_payload("real", rng)), timestamp=int(time.time()), test_call=False, automatic=True)
    serial = "".join(map(str, rng.integers(10, size=6)))
    msd = replace(msd, vin=_VIN_BEGINNINGS[number % len(_VIN_BEGINNINGS)] + serial, propulsion=("gasoline",))
    latitude, longitude, heading = place_at(rng.uniform(0, 1000))
    # The earlier places lie behind the car. A step of longitude is shorter than one of latitude.
    north = -round(7 * np.cos(np.radians(heading)))
    east = -round(7 * np.sin(np.radians(heading)) / np.cos(np.radians(latitude)))
    msd = replace(msd, latitude_mas=round(latitude * MAS_PER_DEGREE), longitude_mas=round(longitude * MAS_PER_DEGREE))
    msd = replace(msd, direction=int(heading / 2), n1=(north, east), n2=(north, east))
    nowhere = {"latitude_mas": UNKNOWN_POSITION, "longitude_mas": UNKNOWN_POSITION, "direction": UNKNOWN_DIRECTION}
    return [
        replace(msd, oid="8.1", additional_data=encode_additional("8.1", _IMPACT)),
        replace(msd, test_call=True, automatic=False, propulsion=("electric",)),
        replace(msd, automatic=False, vehicle_type="N3", propulsion=("diesel", "cng"), occupants=1),
        replace(msd, position_trusted=False, occupants=None, **nowhere),  # type: ignore[arg-type]
        None,
    ][number % 5]


@functools.cache
def _speech() -> Pcm:
    """A row for each frame. The words were synthesised with eSpeak NG."""
    samples, _ = soundfile.read(Path(__file__).with_name("demo_caller.flac"), dtype="int16")
    frames: Pcm = np.pad(samples, (0, -len(samples) % FRAME_SAMPLES)).reshape(-1, FRAME_SAMPLES)
    return frames


class _Caller:
    def __init__(self, channel: int, tables: CodeTables, settings: LineSettings, rng: np.random.Generator) -> None:
        self.network = Network(settings, rng, f"+44770090012{channel}")
        self._tables = tables
        self._rng = rng
        self._calls = channel - LINES
        self._modem: IvsModem | None = None
        self._msd: Msd | None = None
        self._next_s = FIRST_CALLS_S[channel]
        self._sent = SILENCE
        self._free_frames = 0

    def frame(self, now: float, from_psap: Floats | Pcm) -> Pcm:
        module = self.network.vehicle
        command = ""
        heard, at_psap = self.network.carry(now, self._sent, from_psap)
        self._sent = SILENCE
        if module.call == ACTIVE:
            if self._modem is None:
                self._modem = IvsModem(
                    self._tables, self._payload, push=not self._msd or not self._msd.message_id, pace="quick"
                )
                self._next_s = now + self._rng.uniform(*CALL_S)
                self._free_frames = 0
            self._sent, events = self._modem.process(heard)
            self._speak_when_free()
            cleared = any(isinstance(e, HigherLayerAcknowledged) and e.value == CLEAR_DOWN_ACK for e in events)
            command = "ATH" if cleared or now > self._next_s else ""
        elif self._modem:
            self._modem = None
            self._next_s = now + self._rng.uniform(*PAUSE_S)
        elif module.call == INCOMING:
            command = "ATA"
        elif module.call is None and now > self._next_s:
            self._calls += LINES
            story = _story(self._calls, self._rng)
            module.number = f"+447700900{(120 + self._calls) % 1000:03}"
            self._msd = story and replace(story, message_id=0)
            command = f"ATD{PSAP_NUMBER};"
        module.exchange(now, f"{command}\r".encode() if command else b"")
        return at_psap

    def _speak_when_free(self) -> None:
        """Once the modem has been silent for longer than it ever is in a transfer."""
        self._free_frames = 0 if self._sent.any() else self._free_frames + 1
        speech = _speech()
        place = (self._free_frames - FRAMES_BEFORE_SPEECH) % (len(speech) + FRAMES_BETWEEN_SPEECHES)
        if self._free_frames >= FRAMES_BEFORE_SPEECH and place < len(speech):
            self._sent = speech[place]

    def _payload(self) -> bytes:
        if self._msd is None:
            return b"\xff" + self._rng.bytes(40)
        msd = self._msd
        if msd.message_id and msd.position_deg and msd.n1:  # it has rolled on a little
            msd = replace(
                msd, latitude_mas=msd.latitude_mas - 30 * msd.n1[0], longitude_mas=msd.longitude_mas - 30 * msd.n1[1]
            )
        self._msd = replace(msd, message_id=msd.message_id % 255 + 1)
        return encode_msd(self._msd)


class _DemoCard(MemoryCard):
    def __init__(self, callers: list[_Caller]) -> None:
        super().__init__(len(callers))
        self._callers = callers
        self._frames = 0
        self._started_at: float | None = None

    def read(self, now: float) -> Floats | None:
        self._started_at = max(self._started_at or now, now - self._frames * FRAME_S - 1)  # no rush after a suspend
        if self._frames * FRAME_S > now - self._started_at:
            return None
        self._frames += 1
        played = np.zeros((FRAME_SAMPLES, self.channels), np.float32) if self.played is None else self.played
        heard = [caller.frame(self._frames * FRAME_S, own) for caller, own in zip(self._callers, played.T, strict=True)]
        return np.column_stack(heard).astype(np.float32)


def demo_devices(tables: CodeTables, seed: int) -> Devices:
    lines = [LineSettings("amr-12.2"), LineSettings("amr-5.9", fading=ENVIRONMENTS["freeway"]), LineSettings("gsm-fr")]
    try:
        for line in lines:
            open_codec(line.codec)
    except CodecMissingError:
        lines = [LineSettings("alaw")] * LINES
    callers = [_Caller(n, tables, line, np.random.default_rng([seed, n])) for n, line in enumerate(lines)]
    ports = {channel: MemoryPort(caller.network.psap) for channel, caller in enumerate(callers)}
    return Devices(Switchboard(_DemoCard(callers)), ports, source="demo")
