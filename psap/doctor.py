"""Checks a PSAP's set-up."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from modem.audio.cards.checks import check_card
from modem.errors import EcallError
from modem.host.checks import Finding, check_folder, check_tables
from modem.host.config import is_loopback
from modem.host.files import private_folder
from modem.telephone.at.checks import check_module
from modem.telephone.at.loop import check_loop
from modem.telephone.sip.agent import Agent
from modem.telephone.sip.checks import check_sip
from modem.telephone.sip.transport.sockets import SocketTransport
from psap.config import PsapConfig
from psap.desk.server import listen, tls_context
from psap.lines.bridge.dialler import check_targets
from psap.store import damage
from psap.store.database import Store
from psap.store.schema import DATABASE_NAME


def check_psap(config: PsapConfig, tables_path: str | None) -> Iterator[Finding]:
    yield from check_tables(tables_path or config.tables)
    yield check_folder(config.data)
    yield from _check_store(config.data)
    if config.database:
        yield _check_database(config.database)
    for line in config.card_lines:
        if line.module:
            yield from check_module(line.module, config.data / f"pin-tries-{line.channel}")
    if config.card_lines or config.headset:
        yield from check_card(config.audio, [line.channel for line in config.card_lines], config.headset)
    if config.sip:
        yield from check_sip(config.sip)
    yield _check_voice(config)
    try:
        tls_context(config.desk)
        listen(config.desk).close()
        yield Finding("desk", "ok", f"port {config.desk.port} is free")
    except EcallError as error:
        yield Finding("desk", "failed", str(error))


def check_psap_loop(config: PsapConfig, how: str) -> Iterator[Finding]:
    """On the first line."""
    line = next(iter(config.card_lines), None)
    if not line or how == "call" or (how == "answer" and not line.module):
        raise EcallError("a PSAP's loop test is --loop cable on a sound card, or --loop answer on a line with a module")
    module = line.module if how == "answer" else None
    return check_loop(
        config.audio, line.channel, module, private_folder(config.data) / f"pin-tries-{line.channel}", None
    )


def _check_voice(config: PsapConfig) -> Finding:
    """Who could hear a caller. No telephone is called."""
    try:
        with contextlib.ExitStack() as stack:
            agent = None
            if config.sip and (config.calls.forward_to or config.destination):
                transport = stack.enter_context(contextlib.closing(SocketTransport(config.sip)))
                agent = Agent(config.sip, transport)  # it is never stepped, so it does not register
            check_targets(config, agent)
    except EcallError as error:
        return Finding("voice", "failed", str(error))
    if config.calls.forward_to:
        return Finding("voice", "ok", f"calls go to {config.calls.forward_to}, which may be called; that was not tried")
    if config.headset:
        return Finding("voice", "ok", "the headset hears a caller, and so can operators at the desk's page")
    problem = "there is no headset and no forward_to, so nobody can hear a caller unless the desk's page is open"
    if not (config.desk.certificate or is_loopback(config.desk.host)):
        problem += " on this machine; other machines' browsers give no microphone without desk.certificate"
    return Finding("voice", "warning", problem)


def _check_database(url: str) -> Finding:
    try:
        from psap.store.shared import copying, schema
        from psap.store.shared.connection import Address, Connection

        with contextlib.closing(Connection(Address(url))) as connection:
            state = "has the centre's calls" if schema.version_of(connection) else "is still empty"
            offset_s = copying.clock_offset_s(connection)
    except EcallError as error:
        return Finding("database", "failed", str(error))
    return Finding("database", "ok", f"{connection.address} {state}; its clock is {offset_s:+.1f} s from ours")


def _check_store(folder: Path) -> Iterator[Finding]:
    if harm := damage.damage_in(folder):
        yield Finding("store", "failed", f"it is damaged ({harm}); run: ecall psap recover --data {folder}")
    elif alarm := damage.alarm(folder):
        yield Finding("store", "failed", alarm)
    elif (folder / DATABASE_NAME).exists():
        try:
            Store(folder, read_only=True).close()
            yield Finding("store", "ok", "it passes SQLite's check")
        except EcallError as error:
            yield Finding("store", "failed", str(error))
