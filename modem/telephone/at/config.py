"""The settings of a GSM module, and the commands that differ between module families."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

from modem.errors import EcallError
from modem.host.config import SettingError, Within

Baud = Annotated[int, Within(300, 4_000_000)]
ECALL_COMMAND = "AT+CECALL="

# Unconfirmed, all of them: path numbers differ between modules, and +UHFP's mask is recalled.
_UBLOX = {
    "startup": ("AT+UCALLSTAT=1",),
    "modem_path": ("AT+USPM=0,0,0,0", "AT+UHFP=0,0"),
    "voice_path": ("AT+UHFP=0,509",),
}
PROFILES: dict[str, dict[str, tuple[str, ...]]] = {
    "leon": _UBLOX,
    "sara": _UBLOX | {"modem_path": ("AT+USPM=0,0,0,0,2", "AT+UHFP=0,0")},
    "ec25": {
        "startup": ("AT+QPCMV=1,2",),  # to its USB sound card
        "modem_path": ("AT+QEEC=0,0",),
        "connected": ("AT+QPCMV=1,2",),
    },
    "sim7600": {
        "startup": ("AT+CVHU=0", "AT+CPCMBANDWIDTH=1,1", "AT+CPCMFRM=0"),  # or its PCM is 16 kHz on VoLTE
        "modem_path": ("AT+CECM=0",),
        "voice_path": ("AT+CECM=1",),
        "connected": ("AT+CPCMREG=1",),
        "ended": ("AT+CPCMREG=0",),
    },
    "generic": {},
}
# These may switch echo cancelling. No manual that we could read confirms them, so a refusal is no surprise.
ECHO_COMMANDS = ("AT+QEEC=0,0", "AT+CECM=0", "AT+CECM=1")
GROUPS = ("startup", "modem_path", "voice_path", "connected", "ended")

_EXTENDED_COMMAND = r"[+^$#%]([A-Z][A-Z0-9]*)(?:\?|=\?|=[A-Z0-9,.\"+ -]*)?"
_BASIC_COMMAND = r"(?:&[CDK]|[ELMX])[0-9]?|S[0-9]{1,3}=[0-9]{1,3}"
_COMMAND = re.compile(f"AT(?:{_EXTENDED_COMMAND}|{_BASIC_COMMAND})")
_GUARDED = re.compile(r".*ECALL.*|CPIN.*|CLCK|CPWD|CDV|CSIM|CCFC|CTFR|CUSD")


def check_command(command: str) -> None:
    """Allow one AT command that neither dials nor touches the PIN."""
    match = _COMMAND.fullmatch(command.upper()) if command.isascii() and len(command) <= 200 else None
    if not match:
        raise EcallError(f"{command!r} is not one single AT command that sets or reads something")
    if _GUARDED.fullmatch(match[1] or ""):
        raise EcallError(f"{command!r} can place a call or lock the SIM, so a profile may not hold it")


@dataclass(frozen=True)
class ModuleConfig:
    port: str
    baud: Baud = 115200
    pin: str | None = field(default=None, repr=False)
    profile: Literal["leon", "sara", "ec25", "sim7600", "generic"] = "leon"
    startup: tuple[str, ...] | None = None
    modem_path: tuple[str, ...] | None = None
    voice_path: tuple[str, ...] | None = None
    connected: tuple[str, ...] | None = None
    ended: tuple[str, ...] | None = None
    record: Path | None = None

    def __post_init__(self) -> None:
        if not self.port.strip():
            raise SettingError("port", "it is empty; pick one from: ecall devices")
        if self.pin is not None and not re.fullmatch(r"[0-9]{4,8}", self.pin):
            raise SettingError("pin", "a PIN is 4 to 8 digits")
        for group in GROUPS:
            for command in self.commands(group):
                try:
                    check_command(command)
                except EcallError as error:
                    raise SettingError(group, str(error)) from None

    def commands(self, group: str) -> tuple[str, ...]:
        own: tuple[str, ...] | None = getattr(self, group)
        return PROFILES[self.profile].get(group, ()) if own is None else own
