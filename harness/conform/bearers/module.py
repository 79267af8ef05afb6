"""A unit on the telephone network, which we reach with a module and a sound card."""

import contextlib

from harness.conform.bearers.interface import DIALLING, DOWNLINK, HANG_UP, SCRIPT, Bearer
from harness.conform.settings import ConformConfig
from modem.audio.cards.voice import Switchboard, open_switchboard
from modem.errors import EcallError
from modem.host.files import private_folder, user_folder
from modem.host.ports import SerialPort
from modem.telephone.at.telephone import ModuleTelephone
from modem.telephone.at.transcript import recorded_driver


def module_bearer(telephone: ModuleTelephone, board: Switchboard) -> Bearer:
    shows = frozenset({HANG_UP, DIALLING, DOWNLINK, SCRIPT})
    return Bearer("a module and sound card", telephone, shows, board=board)


def open_module(stack: contextlib.ExitStack, config: ConformConfig) -> Bearer:
    assert config.module
    channel = config.audio.channel
    state = private_folder(user_folder("XDG_STATE_HOME", ".local/state") / "tester")
    board = stack.enter_context(contextlib.closing(open_switchboard(config.audio, [channel], None, patient=False)))
    driver = recorded_driver(config.module, state / "pin-tries")
    port = SerialPort(config.module.port, config.module.baud)
    port.read(0)
    if port.problem:
        raise EcallError(port.problem)
    return module_bearer(ModuleTelephone(driver, port, board, channel), board)
