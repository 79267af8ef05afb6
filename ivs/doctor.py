"""Checks an IVS's set-up without placing a call."""

import time
from collections.abc import Iterator

from ivs.config import GnssConfig, IvsConfig
from ivs.gnss import Navigator
from ivs.sensors import Sensors
from modem.audio.checks import check_card
from modem.errors import EcallError
from modem.host.checks import Finding, check_folder, check_tables
from modem.host.ports import SerialPort
from modem.host.tablefiles import load_tables
from modem.telephone.at.checks import check_module
from modem.telephone.sip.checks import check_sip

GNSS_WAIT_S = 3.0


def check_ivs(config: IvsConfig, tables_path: str | None) -> Iterator[Finding]:
    yield from check_tables(tables_path or config.tables)
    try:
        config.check_tables(load_tables(tables_path or config.tables))
        kind = "LIVE EMERGENCY calls" if config.call.emergency else "test calls"
        yield Finding("call", "ok", f"{kind}, to {config.call.target(automatic=False)}")
    except EcallError as error:
        yield Finding("call", "failed", str(error))
    yield check_folder(config.state)
    if config.module:
        yield from check_module(config.module, config.state / "pin-tries")
    else:
        yield from check_sip(config.sip_settings, config.called_peers)
    if config.card_channels or config.voice:
        yield from check_card(config.audio, config.card_channels, config.voice)
    yield _check_gnss(config.gnss) if config.gnss else Finding("GNSS", "warning", "no position; add a [gnss] table")
    for name, watcher in Sensors(config).watchers.items():
        try:
            next(watcher())
            yield Finding(name, "ok", "it can be read")
        except Exception as error:  # each driver has errors of its own
            yield Finding(name, "failed", f"{error}; check its name in the configuration, and your user's groups")


def _check_gnss(config: GnssConfig) -> Finding:
    port, navigator, deadline = SerialPort(config.port, config.baud), Navigator(), time.monotonic() + GNSS_WAIT_S
    while (now := time.monotonic()) < deadline and not navigator.fix:
        navigator.feed(port.read(now), now)
        if port.problem:
            return Finding("GNSS", "failed", port.problem)
        time.sleep(0.02)
    port.close()
    if navigator.fix:
        return Finding("GNSS", "ok", f"at {navigator.fix.latitude_deg:.5f}, {navigator.fix.longitude_deg:.5f}")
    if navigator.sentences:
        return Finding("GNSS", "warning", "no fix yet; give the antenna a view of the sky")
    return Finding("GNSS", "failed", f"no NMEA on {config.port}; check gnss.baud and the wiring")
