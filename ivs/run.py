"""Runs the service on real devices and the real clock."""

import contextlib
import time
from pathlib import Path

from ivs.config import IvsConfig
from ivs.remote import Server
from ivs.service import Devices, IvsService
from modem.audio.voice import open_switchboard
from modem.host.config import read_config
from modem.host.ports import SerialPort
from modem.host.process import sole_owner, ticks
from modem.host.reports import Log
from modem.host.tablefiles import load_tables


def run(config_path: Path, tables_path: str | None, as_json: bool) -> None:
    config = read_config(config_path, IvsConfig)
    tables = load_tables(tables_path or config.tables)
    config.check_tables(tables)
    with sole_owner(config.state, "IVS"), contextlib.closing(Log(config.state / "ivs.log", as_json)) as log:
        # A device that is missing is waited for: a call without a sound card still tells the PSAP who is calling.
        devices = Devices(
            module=SerialPort(config.module.port, config.module.baud),
            audio=open_switchboard(config.audio, [config.audio.channel], config.voice, patient=True),
            gnss=SerialPort(config.gnss.port, config.gnss.baud) if config.gnss else None,
        )
        with (
            contextlib.closing(Server(config.state)) as server,
            contextlib.closing(IvsService(config, tables, devices, log, time.monotonic())) as service,
        ):
            service.sensors.start()
            for now in ticks():
                service.step(now)
                server.serve(service)
