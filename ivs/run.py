"""Runs the service on real devices and the real clock."""

import contextlib
import time
from pathlib import Path

from ivs.config import IvsConfig
from ivs.remote import Server
from ivs.service import Devices, IvsService
from modem.audio.voice import open_switchboard
from modem.fec.tables import CodeTables
from modem.host.config import read_config
from modem.host.ports import Port, SerialPort
from modem.host.process import sole_owner, ticks
from modem.host.reports import Log
from modem.host.tablefiles import load_tables
from modem.telephone.sip.agent import Agent
from modem.telephone.sip.serving import open_agent


def run(config_path: Path, tables_path: str | None, as_json: bool) -> None:
    config = read_config(config_path, IvsConfig)
    serve(config, checked_tables(config, tables_path), as_json)


def checked_tables(config: IvsConfig, tables_path: str | None) -> CodeTables:
    tables = load_tables(tables_path or config.tables)
    config.check_tables(tables)
    return tables


def serve(config: IvsConfig, tables: CodeTables, as_json: bool) -> None:
    with contextlib.ExitStack() as stack:
        stack.enter_context(sole_owner(config.state, "IVS"))
        log = stack.enter_context(contextlib.closing(Log(config.state / "ivs.log", as_json)))
        # A device that is missing is waited for: a call without a sound card still tells the PSAP who is calling.
        devices = Devices(
            bearer=stack.enter_context(_bearer(config)),
            audio=open_switchboard(config.audio, config.card_channels, config.voice, patient=True),
            gnss=SerialPort(config.gnss.port, config.gnss.baud) if config.gnss else None,
        )
        server = stack.enter_context(contextlib.closing(Server(config.state)))
        service = stack.enter_context(contextlib.closing(IvsService(config, tables, devices, log, time.monotonic())))
        service.sensors.start()
        for now in ticks():
            service.step(now)
            server.serve(service)


def _bearer(config: IvsConfig) -> contextlib.AbstractContextManager[Port | Agent]:
    if config.module:
        return contextlib.nullcontext(SerialPort(config.module.port, config.module.baud))
    return open_agent(config.sip_settings, config.called_peers)
