"""The IVS's configuration. example.toml explains each key."""

import ipaddress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from modem.audio.cards.card import CardConfig, Channel
from modem.audio.cards.voice import VoiceConfig
from modem.errors import EcallError
from modem.fec.tables import CodeTables
from modem.host.config import Seconds, SettingError, Within, is_loopback
from modem.host.files import user_folder
from modem.link.pace import Pace
from modem.link.proposals import STANDARD, Proposals
from modem.msd.codec import encode_msd
from modem.msd.model import Msd
from modem.msd.objects import msd_from_object
from modem.telephone.at.config import ECALL_COMMAND, Baud, ModuleConfig
from modem.telephone.numbers import EMERGENCY_URN, dialable, is_emergency
from modem.telephone.sip.config import SipConfig
from modem.telephone.sip.message.syntax import parse_uri
from modem.telephone.sip.transport.interface import Hop

CanId = Annotated[int, Within(0, 0x1FFFFFFF)]
GPSD_PORT = 2947
# Of AT+CECALL: manual, and automatic.
_EMERGENCY_CATEGORIES = (2, 3)


@dataclass(frozen=True)
class VehicleConfig:
    vin: str
    type: str = "M1"
    propulsion: tuple[str, ...] = ()
    occupants: Annotated[int, Within(0, 254)] | None = None
    msd_version: Literal[1, 2, 3] = 3

    def __post_init__(self) -> None:
        encode_msd(self.msd())

    def msd(self) -> Msd:
        values = {"vin": self.vin, "vehicle_type": self.type, "propulsion": list(self.propulsion)}
        return msd_from_object({**values, "occupants": self.occupants, "version": self.msd_version})


@dataclass(frozen=True)
class CallConfig:
    number: str | None = None
    cecall: Literal[0, 1, 2, 3] | None = None
    live_emergency_calls: bool = False
    push: bool = True
    redial_interval_s: Annotated[float, Within(1, 3600)] = 30.0
    redial_after_drop_s: Seconds = 120.0
    redial_after_msd: bool = False
    no_answer_s: Annotated[float, Within(1, 600)] = 60.0
    ecall_only: bool = False
    uri: str | None = None
    ng_ecall: bool = True
    send_location: bool = False

    def __post_init__(self) -> None:
        given = [key for key in ("number", "uri", "cecall") if getattr(self, key) is not None]
        if len(given) != 1:
            advice = "give the number of your own test PSAP (or else its uri, or cecall); there is no default"
            raise SettingError(given[-1] if given else "number", advice)
        key = given[0]
        try:
            self.target(automatic=False)
            emergency = self.emergency
        except EcallError as error:
            raise SettingError(key, str(error)) from None
        if emergency and not self.live_emergency_calls:
            raise SettingError(key, "this may reach the emergency services, and live_emergency_calls is not true")

    @property
    def emergency(self) -> bool:
        written = self.uri or self.number
        return self.cecall in _EMERGENCY_CATEGORIES if written is None else is_emergency(written)

    def target(self, automatic: bool) -> str:
        if self.uri is not None:
            uri = str(parse_uri(self.uri))
            if uri.lower() == EMERGENCY_URN:
                return f"{EMERGENCY_URN}.{'automatic' if automatic else 'manual'}"
            return uri
        if self.number is not None:
            return dialable(self.number)
        category = _EMERGENCY_CATEGORIES[automatic] if self.emergency else self.cecall
        return f"{ECALL_COMMAND}{category}"


@dataclass(frozen=True)
class Timers:
    """EN 16062. T3, 2 s of SEND, is the modem's five messages."""

    t1_s: Seconds = 3.0
    t2_s: Seconds = 3600.0
    t5_s: Seconds = 5.0
    t6_s: Seconds = 5.0
    t7_s: Seconds = 20.0
    t9_s: Seconds = 3600.0
    t10_s: Seconds = 12 * 3600.0


@dataclass(frozen=True)
class CallRules:
    """All that call control needs of a configuration."""

    call: CallConfig
    timers: Timers = Timers()
    pace: Pace = "standard"
    proposals: Proposals = STANDARD


@dataclass(frozen=True)
class AudioConfig(CardConfig):
    channel: Channel = 0


@dataclass(frozen=True)
class GnssConfig:
    port: str | None = None
    """With `gpsd`, it picks one of gpsd's receivers."""
    baud: Baud = 9600
    stale_s: Seconds = 5.0
    gpsd: str | None = None

    def __post_init__(self) -> None:
        if not self.gpsd_address and not self.port:
            raise SettingError("port", f'give the receiver\'s port, or else gpsd = "127.0.0.1:{GPSD_PORT}"')

    @property
    def gpsd_address(self) -> tuple[str, int] | None:
        """A name is not taken, because looking one up could hold a call back."""
        if self.gpsd is None:
            return None
        try:
            parts = urlsplit(f"//{self.gpsd.strip()}")
            host = "127.0.0.1" if parts.hostname == "localhost" else parts.hostname or ""
            if parts.path or parts.username is not None or parts.port == 0:
                raise ValueError
            return str(ipaddress.ip_address(host)), parts.port or GPSD_PORT
        except ValueError:
            advice = f'{self.gpsd!r} is no IP address and port, such as "127.0.0.1:{GPSD_PORT}"'
            raise SettingError("gpsd", advice) from None


@dataclass(frozen=True)
class ButtonConfig:
    line: Annotated[int, Within(0, 1023)]
    chip: str = "/dev/gpiochip0"
    active_low: bool = True
    debounce_ms: Annotated[float, Within(0, 5000)] = 50.0


@dataclass(frozen=True)
class LampConfig:
    line: Annotated[int, Within(0, 1023)]
    chip: str = "/dev/gpiochip0"
    active_low: bool = False


@dataclass(frozen=True)
class OccupantSignal:
    id: CanId
    start_bit: Annotated[int, Within(0, 511)] = 0
    bits: Annotated[int, Within(1, 8)] = 4
    one_bit_per_seat: bool = False


@dataclass(frozen=True)
class CanConfig:
    id: CanId
    id_mask: CanId = 0x1FFFFFFF
    extended: bool = False
    byte: Annotated[int, Within(0, 63)] = 0
    mask: Annotated[int, Within(0, 255)] = 1
    interface: str = "socketcan"
    channel: str = "can0"
    bitrate: Annotated[int, Within(10_000, 1_000_000)] = 500_000
    occupants: OccupantSignal | None = None
    data_bitrate: Annotated[int, Within(10_000, 16_000_000)] | None = None
    listen_only: bool = True
    silent_s: Annotated[float, Within(1, 86400)] | None = None


@dataclass(frozen=True)
class AccelerometerConfig:
    device: Path
    threshold_g: Annotated[float, Within(0.5, 100)] = 3.0
    delta_v_kmh: Annotated[float, Within(0.1, 100)] = 8.0
    window_ms: Annotated[float, Within(10, 1000)] = 150.0


@dataclass(frozen=True)
class VehicleSipConfig(SipConfig):
    listen: tuple[str, ...] = ("127.0.0.1:0",)
    user: str = "ivs"


def default_state_folder() -> Path:
    return user_folder("XDG_STATE_HOME", ".local/state") / "ivs"


@dataclass(frozen=True)
class IvsConfig:
    vehicle: VehicleConfig
    call: CallConfig
    module: ModuleConfig | None = None
    state: Path = field(default_factory=default_state_folder)
    tables: Path | None = None
    audio: AudioConfig = AudioConfig()
    voice: VoiceConfig | None = None
    timers: Timers = Timers()
    gnss: GnssConfig | None = None
    button: ButtonConfig | None = None
    can: CanConfig | None = None
    accelerometer: AccelerometerConfig | None = None
    non_standard: Proposals = STANDARD
    sip: VehicleSipConfig | None = None
    trust_clock: bool = False
    pace: Pace = "standard"
    lamp: LampConfig | None = None

    def __post_init__(self) -> None:
        if self.audio.listen_only:
            raise SettingError("listen_only", "an IVS that only listens could send no MSD", ("audio",))
        if self.module and (self.sip or self.call.uri):
            raise SettingError("module", "calls go by a module or by SIP; remove [module], or [sip] and call.uri")
        if not self.module:
            self._check_sip()
        if self.module and self.voice and self.voice.device is None and self.voice.channel == self.audio.channel:
            raise SettingError("voice", "the microphone needs another channel than the module, or its own device")
        if self.call.emergency and self.non_standard != STANDARD:
            raise SettingError("non_standard", "a real PSAP would not understand these")
        if self.lamp and self.button and (self.lamp.chip, self.lamp.line) == (self.button.chip, self.button.line):
            raise SettingError("line", "the button is on this line already", ("lamp",))

    @property
    def rules(self) -> CallRules:
        return CallRules(self.call, self.timers, self.pace, self.non_standard)

    @property
    def card_channels(self) -> list[int]:
        return [self.audio.channel] if self.module else []

    @property
    def sip_settings(self) -> SipConfig:
        return self.sip or VehicleSipConfig()

    @property
    def called_peers(self) -> list[Hop]:
        """The PSAP, where no proxy stands before it."""
        return [Hop.of(parse_uri(self.call.uri))] if self.call.uri and not self.sip_settings.servers else []

    def _check_sip(self) -> None:
        if self.call.cecall is not None or not (self.call.uri or self.sip):
            raise SettingError("module", "it is missing; to call over SIP instead, set call.uri")
        if not (self.call.uri or self.sip_settings.servers):
            raise SettingError("sip", "a number needs a proxy or a registrar; or set call.uri instead")
        try:
            hosts = [peer.host for peer in self.called_peers]
        except EcallError as error:
            raise SettingError("uri", str(error), ("call",)) from None
        addresses = self.sip_settings.addresses
        for host in hosts:
            if not is_loopback(host) and all(is_loopback(own) for own, _ in addresses):
                raise SettingError("uri", f"{host} cannot be reached from loopback; set sip.listen", ("call",))

    def check_tables(self, tables: CodeTables) -> None:
        if self.call.emergency and tables.is_lab:
            raise EcallError("emergency calls are refused with the lab tables, since no real PSAP can decode them")
