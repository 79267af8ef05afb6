"""Runs the service on real devices and the real clock. It imports only what is configured, which saves memory."""

import contextlib
import errno
import os
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ivs.config import GnssConfig, IvsConfig
from ivs.gpio import output_line
from ivs.remote import Server
from ivs.selftest.lamp import Lamp
from ivs.service import Devices, IvsService
from modem.audio.cards.voice import open_switchboard
from modem.errors import EcallError
from modem.fec.tables import CodeTables
from modem.host.config import read_config
from modem.host.ports import Port, SerialPort
from modem.host.process import sole_owner, ticks
from modem.host.reports import Log
from modem.host.tablefiles import load_tables

if TYPE_CHECKING:
    from modem.telephone.sip.agent import Agent

DEVICE_CLASSES = Path("/sys/class")
_DISK_FAULTS = (errno.EROFS, errno.ENOSPC, errno.EDQUOT, errno.EIO)


def run(config_path: Path, tables_path: str | None, as_json: bool) -> None:
    config = read_config(config_path, IvsConfig)
    serve(config, checked_tables(config, tables_path), as_json)


def checked_tables(config: IvsConfig, tables_path: str | None) -> CodeTables:
    tables = load_tables(tables_path or config.tables)
    config.check_tables(tables)
    return tables


def serve(config: IvsConfig, tables: CodeTables, as_json: bool) -> None:
    with contextlib.ExitStack() as stack:
        log = None
        server = None
        with _despite_a_failed_disk():
            stack.enter_context(sole_owner(config.state, "IVS"))
            log = Log(config.state / "ivs.log", as_json)
        log = stack.enter_context(contextlib.closing(log or Log(Path(os.devnull), as_json)))
        # A device that is missing is waited for: a call without a sound card still tells the PSAP who is calling.
        devices = Devices(
            bearer=stack.enter_context(_bearer(config)),
            audio=open_switchboard(config.audio, config.card_channels, config.voice, patient=True),
            gnss=open_receiver(config.gnss) if config.gnss else None,
            lamp=Lamp(partial(output_line, config.lamp)) if config.lamp else None,
            device_classes=DEVICE_CLASSES,
        )
        with _despite_a_failed_disk():
            server = stack.enter_context(contextlib.closing(Server(config.state)))
        service = stack.enter_context(contextlib.closing(IvsService(config, tables, devices, log, time.monotonic())))
        service.sensors.start()
        for now in ticks():
            service.step(now)
            if server:
                server.serve(service)


def open_receiver(config: GnssConfig) -> Port:
    if config.gpsd_address:
        from ivs.gpsd import GpsdPort

        return GpsdPort(config.gpsd_address, config.port)
    assert config.port
    return SerialPort(config.port, config.baud)


@contextlib.contextmanager
def _despite_a_failed_disk() -> Iterator[None]:
    """A crash must still be called in, though there is no lock, log file or socket. The self-test reports the disk."""
    try:
        yield
    except (OSError, EcallError) as error:
        cause = error if isinstance(error, OSError) else error.__context__
        if not (isinstance(cause, OSError) and cause.errno in _DISK_FAULTS):
            raise


def _bearer(config: IvsConfig) -> "contextlib.AbstractContextManager[Port | Agent]":
    if config.module:
        return contextlib.nullcontext(SerialPort(config.module.port, config.module.baud))
    from modem.telephone.sip.serving import open_agent

    return open_agent(config.sip_settings, config.called_peers)
