"""The PSAP's configuration. example.toml explains each key."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from modem.audio.cards.card import CardConfig, Channel
from modem.audio.cards.voice import VoiceConfig
from modem.errors import EcallError
from modem.host.config import Seconds, SettingError, Within, is_loopback
from modem.host.files import user_folder
from modem.link.pace import Pace
from modem.link.proposals import STANDARD, Proposals
from modem.telephone.at.config import ModuleConfig
from modem.telephone.numbers import dialable, is_emergency
from modem.telephone.sip.config import SipConfig
from modem.telephone.sip.message.syntax import parse_uri
from psap.incidents.caller import real_number
from psap.incidents.events import UNNAMED_OPERATOR

SHORTEST_SECRET = 16
LONGEST_NAME = 60


def default_data_folder() -> Path:
    return user_folder("XDG_DATA_HOME", ".local/share") / "psap"


def _check_url(key: str, url: str) -> None:
    try:
        valid = re.fullmatch(r"https?://[\w.:\[\]-]+([/?][!-~]*)?", url, re.ASCII) and urlsplit(url).port != 0
    except ValueError:
        valid = None
    if not valid or not urlsplit(url).hostname:
        raise SettingError(key, f"{url!r} is not a plain http or https URL")


def _check_database(url: str) -> None:
    """No message repeats it, since a password in the wrong place could be any part of it."""
    scheme, _, rest = url.partition("://")
    if scheme not in ("postgresql", "postgres") or not url.isprintable():
        raise SettingError("database", "the database's URL must be like postgresql://USER:PASSWORD@HOST:PORT/NAME")
    if rest.count("@") > 1 or "@" in rest.partition("/")[2]:
        raise SettingError("database", "in the database's URL, write a password's @ as %40 and its / as %2F")


def _check_token(token: str) -> None:
    if not re.fullmatch(rf"[\w.~+/=-]{{{SHORTEST_SECRET},200}}", token, re.ASCII):
        raise SettingError("token", f"it needs at least {SHORTEST_SECRET} letters and digits, and no spaces")


def _check_name(key: str, name: str) -> None:
    if not (name.isprintable() and name == name.strip() and 0 < len(name) <= LONGEST_NAME):
        raise SettingError(key, f"it must be one line of 1 to {LONGEST_NAME} characters, with no space at either end")


def _check_target(key: str, uri: str) -> None:
    try:
        parse_uri(uri)
    except EcallError as error:
        raise SettingError(key, str(error)) from None
    if is_emergency(uri):
        advice = "an extension needs a name, or 4 digits or more"
        raise SettingError(key, f"{uri} may reach the emergency services, and is never dialled; {advice}")


@dataclass(frozen=True)
class LineConfig:
    channel: Channel = 0
    name: str = ""
    module: ModuleConfig | None = None
    """Without one, the line listens all the time."""

    @property
    def label(self) -> str:
        return self.name or f"Line {self.channel + 1}"


@dataclass(frozen=True)
class TrunkConfig(SipConfig):
    max_calls: Annotated[int, Within(1, 5000)] = 250


@dataclass(frozen=True)
class CallsConfig:
    mode: Literal["push", "pull"] = "push"
    after_msd: Literal["operator", "clear-down"] = "operator"
    link_acks: Annotated[int, Within(0, 5)] | None = None
    t4_s: Seconds = 5.0
    t8_s: Seconds = 20.0
    acknowledge_unstored: bool = False
    trial: bool = False
    test_hold_s: Seconds = 300.0
    shared_numbers: tuple[str, ...] = ()
    forward_to: str | None = None
    forward_wait_s: Annotated[float, Within(1, 600)] = 20.0
    clear_tests: bool = False
    nuisance_numbers: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for key, numbers in (("shared_numbers", self.shared_numbers), ("nuisance_numbers", self.nuisance_numbers)):
            for number in numbers:
                try:
                    dialable(number)
                except EcallError as error:
                    raise SettingError(key, str(error)) from None
        if self.forward_to is not None:
            _check_target("forward_to", self.forward_to)


@dataclass(frozen=True)
class DestinationConfig:
    """Somebody to whom an operator can pass a call."""

    name: str
    uri: str

    def __post_init__(self) -> None:
        _check_name("name", self.name)
        _check_target("uri", self.uri)


@dataclass(frozen=True)
class OperatorConfig:
    name: str
    token: str = field(repr=False)

    def __post_init__(self) -> None:
        _check_name("name", self.name)
        if self.name.lower() == UNNAMED_OPERATOR:
            raise SettingError("name", f"{UNNAMED_OPERATOR!r} stands for whoever uses desk.token; choose another")
        _check_token(self.token)


@dataclass(frozen=True)
class DeskConfig:
    host: str = "127.0.0.1"
    port: Annotated[int, Within(0, 65535)] = 8267
    token: str | None = field(default=None, repr=False)
    tile_url: str | None = None
    tile_credit: str = ""
    map_url: str = "https://www.openstreetmap.org/?mlat={lat}&mlon={lon}#map=17/{lat}/{lon}"
    certificate: Path | None = None
    key: Path | None = None
    url: str | None = None
    """Where others reach the desk, for the link in a call that is passed on."""

    def __post_init__(self) -> None:
        if self.key and not self.certificate:
            raise SettingError("key", "it goes with desk.certificate")
        if self.url is not None:
            _check_url("url", self.url)
            if any(character in self.url for character in '?#<>"'):
                raise SettingError("url", "give only the desk's address, such as https://desk.example:8267/")
        if self.map_url:
            _check_url("map_url", self.map_url)
        if self.token is not None:
            _check_token(self.token)
        if self.tile_url:
            _check_url("tile_url", self.tile_url)
            if not all(part in self.tile_url for part in ("{z}", "{x}", "{y}")):
                raise SettingError("tile_url", "it needs {z}, {x} and {y}")


@dataclass(frozen=True)
class WebhookConfig:
    url: str
    secret: str = field(repr=False)
    events: tuple[Literal["msd", "call", "taken", "note", "ended", "handled"], ...] = ()

    def __post_init__(self) -> None:
        _check_url("url", self.url)
        if len(self.secret) < SHORTEST_SECRET:
            raise SettingError("secret", f"it needs at least {SHORTEST_SECRET} characters")


@dataclass(frozen=True)
class PsapConfig:
    data: Path = field(default_factory=default_data_folder)
    tables: Path | None = None
    retention_days: Annotated[float, Within(0.01, 36500)] | None = None
    audio: CardConfig = field(default_factory=CardConfig)
    line: tuple[LineConfig, ...] | None = None
    headset: VoiceConfig | None = None
    calls: CallsConfig = CallsConfig()
    desk: DeskConfig = DeskConfig()
    webhook: tuple[WebhookConfig, ...] = ()
    non_standard: Proposals = STANDARD
    sip: TrunkConfig | None = None
    pace: Pace = "standard"
    operator: tuple[OperatorConfig, ...] = ()
    node: str | None = None
    destination: tuple[DestinationConfig, ...] = ()
    database: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        channels = [line.channel for line in self.card_lines]
        if self.headset and self.headset.device is None:
            channels.append(self.headset.channel)
        if not (self.card_lines or self.sip) or len(set(channels)) < len(channels):
            raise SettingError("line", "each line, and a headset on the same card, needs a channel of its own")
        if self.node is not None:
            _check_name("node", self.node)
        if self.database is not None:
            _check_database(self.database)
        self._check_sign_ins()
        names = [each.name.casefold() for each in self.destination]
        for number, name in enumerate(names):
            if name in names[:number]:
                raise SettingError("name", "two destinations have this name", ("destination", number))

    def is_nuisance_number(self, caller: str) -> bool:
        """Never one that stands for many callers, or for none."""
        if not real_number(caller) or self.is_shared_number(caller):
            return False
        return real_number(caller) in [real_number(dialable(number)) for number in self.calls.nuisance_numbers]

    def is_shared_number(self, caller: str) -> bool:
        """Many callers have it: it is listed so, or it is our trunk's own."""
        shared = [dialable(number) for number in self.calls.shared_numbers]
        if self.sip:
            shared.append(self.sip.user)
        return bool(caller) and caller.lstrip("+0") in [number.lstrip("+0") for number in shared]

    def _check_sign_ins(self) -> None:
        names: set[str] = set()
        tokens = {self.desk.token}
        for number, operator in enumerate(self.operator):
            if operator.name.casefold() in names:
                raise SettingError("name", f"two operators are called {operator.name}", ("operator", number))
            if operator.token in tokens:
                raise SettingError("token", "each operator needs a token of their own", ("operator", number))
            names.add(operator.name.casefold())
            tokens.add(operator.token)
        if not (self.desk.token or self.operator or is_loopback(self.desk.host)):
            problem = f"{self.desk.host!r} is not a loopback address, so desk.token must be set, or an [[operator]]"
            raise SettingError("host", problem, ("desk",))

    @property
    def card_lines(self) -> tuple[LineConfig, ...]:
        """With no [[line]] there is one, unless SIP takes the calls and no card is named for it."""
        if self.line is not None:
            return self.line
        card_is_spare = self.audio != CardConfig() and not (self.headset and self.headset.device is None)
        return (LineConfig(),) if card_is_spare or not self.sip else ()
