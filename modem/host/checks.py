"""The checks of `ecall doctor` that both ends share. Each failure says how to mend it."""

import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from modem.audio.card import CardConfig
from modem.audio.voice import VoiceConfig, level_dbfs, open_switchboard
from modem.errors import EcallError
from modem.host.files import private_folder
from modem.host.module import ModuleConfig
from modem.host.phone import Phone
from modem.host.pin import PinGuard
from modem.host.ports import SerialPort, WiredPhone
from modem.host.status import REGISTRATIONS
from modem.host.tablefiles import load_tables

MODULE_WAIT_S = 8.0
LISTEN_S = 1.0
WEAK_SIGNAL_DBM = -100
NOISY_DBFS = -30
LOW_SPACE_BYTES = 20 << 20


@dataclass(frozen=True)
class Finding:
    check: str
    result: Literal["ok", "warning", "failed"]
    text: str

    def __str__(self) -> str:
        return f"{self.result:<9}{self.check:<15}{self.text}"


def check_tables(path: str | Path | None) -> Iterator[Finding]:
    try:
        tables = load_tables(path)
    except EcallError as error:
        yield Finding("tables", "failed", str(error))
        return
    if tables.is_lab:
        yield Finding("tables", "warning", "lab; for other makers' equipment run: ecall tables import 26268-xyz.zip")
    elif not tables.checked:
        yield Finding("tables", "warning", f"{tables.label} is unchecked; run: ecall tables check RECORDING")
    else:
        yield Finding("tables", "ok", tables.label)


def check_folder(folder: Path) -> Finding:
    try:
        space = os.statvfs(private_folder(folder))
    except EcallError as error:
        return Finding("storage", "failed", f"{error}; name a folder that you may write to")
    if not os.access(folder, os.W_OK) or space.f_bavail * space.f_frsize < LOW_SPACE_BYTES:
        return Finding("storage", "failed", f"{folder} is full or read-only; make room, or name another folder")
    return Finding("storage", "ok", str(folder))


def check_module(config: ModuleConfig, pin_tries: Path) -> Iterator[Finding]:
    phone, port = Phone(config, PinGuard(pin_tries)), SerialPort(config.port, config.baud)
    wired, deadline = WiredPhone(phone, port), time.monotonic() + MODULE_WAIT_S
    while time.monotonic() < deadline and not (phone.ready and (phone.status.registered or phone.problem)):
        wired.step(time.monotonic())
        if port.problem:
            yield Finding("port", "failed", port.problem)
            return
        time.sleep(0.005)
    port.close()
    yield Finding("port", "ok", config.port)
    if not phone.ready:
        yield Finding("module", "failed", f"nothing answers AT on {config.port}; check its power, wiring and baud")
        return
    if phone.refused:
        yield Finding("module", "warning", f"it refuses {', '.join(phone.refused)}; correct the profile's commands")
    else:
        yield Finding("module", "ok", f"it accepts the {config.profile} profile")
    yield Finding("SIM", "failed", phone.problem) if phone.problem else Finding("SIM", "ok", "ready")
    signal_dbm = phone.status.signal_dbm
    text = f"{REGISTRATIONS.get(phone.status.registration, 'unknown')}, signal {signal_dbm or 'unknown'} dBm"
    if not phone.status.registered:
        yield Finding("network", "failed", f"{text}; check the antenna, the SIM's contract and 2G coverage")
    elif signal_dbm is not None and signal_dbm < WEAK_SIGNAL_DBM:
        yield Finding("network", "warning", f"{text}, which is weak; move the antenna")
    else:
        yield Finding("network", "ok", text)


def check_card(config: CardConfig, channels: list[int], voice: VoiceConfig | None) -> Iterator[Finding]:
    try:
        audio = open_switchboard(config, channels, voice, patient=False)
    except EcallError as error:
        yield Finding("sound card", "failed", str(error))
        return
    frames, deadline = [], time.monotonic() + LISTEN_S
    while (now := time.monotonic()) < deadline:
        frames += [exchanged.from_lines for exchanged in audio.frames(now)]
        time.sleep(0.005)
    audio.close()
    if not frames:
        yield Finding("sound card", "failed", "it delivers no audio; try another device or rate_hz")
        return
    yield Finding("sound card", "ok", f"{sum(audio.xruns)} over- and underruns in {LISTEN_S:g} s")
    for channel in channels:
        heard = np.concatenate(frames)[:, channel]
        text = f"channel {channel} idles at {level_dbfs(heard):.0f} dBFS"
        if np.abs(heard).max() > 32000 or level_dbfs(heard) > NOISY_DBFS:
            yield Finding("level", "failed", f"{text}; lower the capture gain (alsamixer), or look for a ground loop")
        elif not heard.any():
            yield Finding("level", "warning", f"{text}, digital silence; unmute the input, unless it is a digital one")
        else:
            yield Finding("level", "ok", text)
