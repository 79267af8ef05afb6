"""The state of a SocketCAN interface. Binding to one succeeds whether or not it can hear anything."""

import json
import subprocess
from pathlib import Path
from typing import Any

from ivs.config import CanConfig
from modem.errors import EcallError

INTERFACES = Path("/sys/class/net")
_UP = 1
_CLASSIC_MTU = 16
_CLASSIC_BYTES = 8


def shortcoming(config: CanConfig) -> str | None:
    folder = INTERFACES / config.channel
    seats = config.occupants
    if config.interface != "socketcan" or not folder.exists():
        return None
    if not int((folder / "flags").read_text(), 16) & _UP:
        return f"{config.channel} is down; run as root: ecall-ivs prepare"
    if (folder / "carrier").exists() and (folder / "carrier").read_text().strip() == "0":
        return f"{config.channel} is bus-off; check its wiring and bitrate, and bring it down and up"
    long_frames = config.byte >= _CLASSIC_BYTES or (seats and seats.start_bit + seats.bits > 8 * _CLASSIC_BYTES)
    if (long_frames or config.data_bitrate) and int((folder / "mtu").read_text()) == _CLASSIC_MTU:
        return f"{config.channel} is not set for CAN FD; set can.data_bitrate, and run as root: ecall-ivs prepare"
    return None


def _ip(*arguments: object) -> str:
    try:
        return subprocess.run(["ip", *map(str, arguments)], capture_output=True, text=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise EcallError(f"ip {' '.join(map(str, arguments))}: {getattr(error, 'stderr', error)}".strip()) from None


def differences(config: CanConfig) -> list[str]:
    """Between the controller's settings and ours. A virtual interface has none."""
    link: dict[str, Any] = json.loads(_ip("-json", "-details", "link", "show", "dev", config.channel))[0]
    if link.get("linkinfo", {}).get("info_kind") != "can":
        return []
    facts = link["linkinfo"].get("info_data", {})
    found = {
        "bitrate": facts.get("bittiming", facts).get("bitrate"),
        "data_bitrate": facts.get("data_bittiming", {}).get("bitrate") if "FD" in facts.get("ctrlmode", ()) else None,
        "listen_only": "LISTEN-ONLY" in facts.get("ctrlmode", ()),
    }
    return [f"its {name} is {json.dumps(value)}" for name, value in found.items() if value != getattr(config, name)]


def prepare(config: CanConfig) -> None:
    if config.interface != "socketcan":
        return
    if differences(config):
        fast = ("dbitrate", config.data_bitrate, "fd", "on") if config.data_bitrate else ("fd", "off")
        quiet = ("listen-only", "on" if config.listen_only else "off")
        _ip("link", "set", "dev", config.channel, "down")
        _ip("link", "set", "dev", config.channel, "type", "can", "bitrate", config.bitrate, *fast, *quiet)
    _ip("link", "set", "dev", config.channel, "up")
