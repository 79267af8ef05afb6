"""`ecall doctor`'s check of a module."""

import time
from collections.abc import Iterator
from pathlib import Path

from modem.host.checks import Finding
from modem.host.ports import SerialPort
from modem.telephone.at.config import ECHO_COMMANDS, ModuleConfig
from modem.telephone.at.registration import STATES
from modem.telephone.at.transcript import recorded_driver

MODULE_WAIT_S = 8.0
WEAK_SIGNAL_DBM = -100


def check_module(config: ModuleConfig, pin_tries: Path) -> Iterator[Finding]:
    driver = recorded_driver(config, pin_tries)
    port = SerialPort(config.port, config.baud)
    deadline = time.monotonic() + MODULE_WAIT_S
    while time.monotonic() < deadline and not (driver.ready and (driver.status.registered or driver.problem)):
        now = time.monotonic()
        port.write(driver.step(now, port.read(now)))
        if port.problem:
            yield Finding("port", "failed", port.problem)
            return
        time.sleep(0.005)
    port.close()
    yield Finding("port", "ok", config.port)
    if not driver.ready:
        silent = f"nothing answers AT on {config.port}; check its power, wiring and baud, and ground its RTS"
        yield Finding("module", "failed", driver.problem or silent)
        return
    if driver.status.flow_control:
        yield Finding("module", "warning", "its flow control will not turn off; wire RTS and CTS, or ground its RTS")
    yield from _profile_findings(config, driver.refused)
    if driver.problem:
        yield Finding("SIM", "failed", driver.problem)
    elif driver.status.sim != "READY":
        yield Finding("SIM", "failed", "it is not ready yet; try again")
    else:
        yield Finding("SIM", "ok", "ready")
    signal_dbm = driver.status.signal_dbm
    text = f"{STATES.get(driver.status.registration, 'unknown')}, signal {signal_dbm or 'unknown'} dBm"
    network = driver.status.network
    text = ", ".join(part for part in (network.operator, network.technology, text) if part)
    if not driver.status.registered:
        yield Finding("network", "failed", f"{text}; check the antenna, the SIM's contract and the coverage")
    elif signal_dbm is not None and signal_dbm < WEAK_SIGNAL_DBM:
        yield Finding("network", "warning", f"{text}, which is weak; move the antenna")
    else:
        yield Finding("network", "ok", text)


def _profile_findings(config: ModuleConfig, refused: list[str]) -> Iterator[Finding]:
    wrong = [command for command in refused if command not in ECHO_COMMANDS]
    if wrong:
        yield Finding("module", "warning", f"it refuses {', '.join(wrong)}; correct the profile's commands")
    elif not refused:
        yield Finding("module", "ok", f"it accepts the {config.profile} profile")
    for command in config.commands("modem_path"):
        if command in ECHO_COMMANDS:
            answer = "refuses" if command in refused else "accepts"
            text = f"it {answer} {command}, which is unconfirmed; see whether echo cancelling is off with --loop call"
            yield Finding("echo cancelling", "warning", text)
