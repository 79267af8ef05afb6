"""Runs the answering point, its desk and its chores on the real clock."""

import contextlib
import gc
from collections.abc import Callable
from dataclasses import replace

from modem.audio.cards.voice import open_switchboard
from modem.fec.tables import CodeTables
from modem.host.ports import SerialPort
from modem.host.process import Signalled, allow_many_files, sole_owner, ticks
from modem.host.reports import Log, Report
from modem.telephone.sip.serving import open_agent
from modem.telephone.sip.transport.sockets import SocketTransport
from psap.chores import Chores
from psap.config import PsapConfig
from psap.desk.server import serving, web_server
from psap.ingest.scratch import sweep
from psap.reloading import reload
from psap.service import Devices, PsapService
from psap.store.schema import LOG_NAME

# With Python's usual 700, a pile-up spends its time looking for cycles among packets, which have none.
NEW_OBJECTS_PER_COLLECTION = 10_000


def real_devices(config: PsapConfig) -> Devices:
    audio = open_switchboard(config.audio, [line.channel for line in config.card_lines], config.headset, patient=False)
    ports = {line.channel: SerialPort(line.module.port, line.module.baud) for line in config.card_lines if line.module}
    return Devices(audio, ports)


def run(
    config: PsapConfig,
    tables: CodeTables,
    as_json: bool,
    devices: Callable[[PsapConfig], Devices] = real_devices,
    read_again: Callable[[], PsapConfig] | None = None,
) -> None:
    """`read_again` gives the configuration as it is then, for SIGHUP."""
    reload_signal = Signalled("SIGHUP")
    drain_signal = Signalled("SIGUSR1")
    web_server()  # a missing package is reported before any line is opened
    with contextlib.ExitStack() as stack:
        stack.enter_context(sole_owner(config.data, "PSAP"))
        log = stack.enter_context(contextlib.closing(Log(config.data / LOG_NAME, as_json)))
        allow_many_files()
        sip = stack.enter_context(open_agent(config.sip)) if config.sip else None
        opened = replace(devices(config), sip=sip)
        # A node outlasts the service, so that it can share how the last calls ended.
        after_the_service = stack.enter_context(contextlib.ExitStack())
        service = stack.enter_context(contextlib.closing(PsapService(config, tables, opened, log)))
        if config.database:
            from psap.centre.node import Node
            from psap.store.shared.connection import Address

            service.node = Node(service, Address(config.database), log)
            after_the_service.callback(service.node.close)
            service.node.start()
        else:
            service.journal.store.check_stands_alone()
        sweep(service.journal.store)
        service.journal.start()
        chores = stack.enter_context(contextlib.closing(Chores(config, log, service.node)))
        url = stack.enter_context(serving(service, chores.problems))
        service.context.dialler.desk_url = config.desk.url or url
        gc.freeze()  # a full collection of all that start-up made would hold the lines up
        gc.set_threshold(NEW_OBJECTS_PER_COLLECTION)
        if service.node and sip and isinstance(sip.endpoint.transport, SocketTransport):
            # A proxy has passed these on to another node meanwhile, and they would be filed twice.
            sip.endpoint.transport.drop_waiting_datagrams()
        for number, now in enumerate(ticks()):
            service.step(now)
            if not number:
                log(Report("desk_ready", f"the desk is at {url}", {"url": url}))
                log(Report("store_ready", f"the store is in {config.data}", {"data": str(config.data)}))
                for problem in chores.problems():
                    log(Report("storage_problem", problem))
            if reload_signal.take():
                log(reload(service, read_again))
            if drain_signal.take():
                service.drain()
            if service.is_drained:
                break
