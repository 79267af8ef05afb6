"""Runs the answering point, its desk and its chores on the real clock."""

import contextlib
from collections.abc import Callable

from modem.audio.voice import open_switchboard
from modem.fec.tables import CodeTables
from modem.host.ports import SerialPort
from modem.host.process import sole_owner, ticks
from modem.host.reports import Log, Report
from psap.config import PsapConfig
from psap.desk.server import serving, web_server
from psap.service import Devices, PsapService
from psap.store.chores import Chores


def real_devices(config: PsapConfig) -> Devices:
    audio = open_switchboard(config.audio, [line.channel for line in config.line], config.headset, patient=False)
    ports = {line.channel: SerialPort(line.module.port, line.module.baud) for line in config.line if line.module}
    return Devices(audio, ports)


def run(
    config: PsapConfig, tables: CodeTables, as_json: bool, devices: Callable[[PsapConfig], Devices] = real_devices
) -> None:
    web_server()  # a missing package is reported before any line is opened
    with contextlib.ExitStack() as stack:
        stack.enter_context(sole_owner(config.data, "PSAP"))
        log = stack.enter_context(contextlib.closing(Log(config.data / "psap.log", as_json)))
        service = stack.enter_context(contextlib.closing(PsapService(config, tables, devices(config), log)))
        service.clerk.start()
        chores = stack.enter_context(contextlib.closing(Chores(config)))
        url = stack.enter_context(serving(service, lambda: chores.problems))
        for number, now in enumerate(ticks()):
            if not number:
                log(Report("desk_ready", f"the desk is at {url}", {"url": url}))
            service.step(now)
