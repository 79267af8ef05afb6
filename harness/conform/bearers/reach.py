"""From what the user said to an open bearer."""

import contextlib
import subprocess
from collections.abc import Callable
from dataclasses import dataclass, replace

from harness import children
from harness.channel.line import LineSettings
from harness.channel.pipe import Patience, Program, split_command
from harness.conform.bearers.interface import Bearer
from harness.conform.bearers.module import open_module
from harness.conform.bearers.pipe import pipe_bearer
from harness.conform.bearers.sip import open_sip
from harness.conform.settings import ConformConfig, ConformSipConfig
from ivs.testcall import caller_settings
from modem.errors import EcallError
from modem.telephone.sip.message.syntax import parse_uri
from modem.telephone.sip.transport.interface import Hop


@dataclass(frozen=True)
class Way:
    """How to reach the unit, beside what the configuration says."""

    side: str
    """The unit's."""
    pipe: str | None = None
    sip: str | None = None
    allow: tuple[str, ...] = ()
    line: LineSettings | None = None
    seed: int = 1


@dataclass(frozen=True)
class Reached:
    bearer: Bearer
    config: ConformConfig
    """As that bearer completes it."""
    unit_name: str


class TriggerCommand:
    """Makes an IVS call. It may return at once, or last as long as the call."""

    def __init__(self, text: str) -> None:
        self._words = split_command(text, "the trigger")
        self._child: subprocess.Popen[bytes] | None = None

    def run(self) -> None:
        self.close()
        self._child = children.start(self._words, stdout=subprocess.DEVNULL)

    def trouble(self) -> str:
        status = self._child.poll() if self._child else None
        return f"the trigger command ended with status {status}" if status else ""

    def close(self) -> None:
        if self._child:
            children.stop(self._child)


def open_bearer(stack: contextlib.ExitStack, way: Way, config: ConformConfig, say: Callable[[str], None]) -> Reached:
    given_ways = [way.pipe is not None, bool(way.sip)]
    if not any(given_ways):
        given_ways = [bool(config.module), bool(config.sip)]
    if sum(given_ways) != 1:
        raise EcallError("name one way to the unit: --pipe COMMAND, --sip, or --config FILE with a [module] or a [sip]")
    if way.pipe is not None:
        return _to_program(way, way.pipe, config)
    if way.line:
        raise EcallError("--codec, --fading and --delay-ms go with --pipe")
    if way.side == "psap":
        return _to_psap(stack, way, config)
    return _to_ivs(stack, way, config, say)


def _to_program(way: Way, command: str, config: ConformConfig) -> Reached:
    if config.tester.ring_s or config.tester.refuse:
        raise EcallError("a call on a pipe is connected when it starts, so it can neither ring nor be refused")
    words = split_command(command, "--pipe")
    patience = Patience()
    bearer = pipe_bearer(lambda: Program(words, patience), way.line, way.seed)
    # An IVS on a pipe has just been triggered by hand for a test call.
    expected = config.expected
    expected = replace(expected, automatic=bool(expected.automatic), test_call=expected.test_call is not False)
    return Reached(bearer, replace(config, expected=expected), command)


def _to_ivs(stack: contextlib.ExitStack, way: Way, config: ConformConfig, say: Callable[[str], None]) -> Reached:
    command = None
    if config.tester.trigger:
        command = stack.enter_context(contextlib.closing(TriggerCommand(config.tester.trigger)))
    if way.sip or config.sip:
        sip = config.sip or ConformSipConfig()
        sip = replace(sip, listen=(way.sip,) if way.sip else sip.listen, allow=way.allow or sip.allow)
        bearer = open_sip(stack, sip, [], plays_vehicle=False)
    else:
        bearer = open_module(stack, config)
    say(f"waiting for the IVS on {bearer.name}")
    if command:
        bearer = replace(bearer, trigger=command.run, trouble=command.trouble)
    else:
        bearer = replace(bearer, trigger=lambda: say("Trigger the IVS now.\a"), is_triggered_by_hand=True)
    return Reached(bearer, config, "IVS")


def _to_psap(stack: contextlib.ExitStack, way: Way, config: ConformConfig) -> Reached:
    target = way.sip or config.tester.number
    if not target:
        raise EcallError("give the PSAP's number: --number, or tester.number")
    if way.sip and not target.lower().startswith(("sip:", "sips:", "tel:", "urn:")):
        target = f"sip:{target}" if "@" in target else f"sip:psap@{target}"
    config = replace(config, tester=replace(config.tester, number=target))  # which asks the emergency guard
    if config.sip:
        called = [] if config.sip.servers else [Hop.of(parse_uri(target))]
        bearer = open_sip(stack, config.sip, called, plays_vehicle=True)
    elif way.sip:
        sip, called = caller_settings(target, None)
        bearer = open_sip(stack, replace(sip, user=ConformSipConfig.user), called, plays_vehicle=True)
    else:
        bearer = open_module(stack, config)
    return Reached(bearer, config, f"PSAP at {parse_uri(target) if ':' in target else target}")
