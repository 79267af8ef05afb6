"""From what the user said to an open bearer."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace

from harness.channel.line import LineSettings
from harness.channel.pipe import Patience, Program, split_command
from harness.conform.bearers import Bearer, TriggerCommand, open_module, open_sip, pipe_bearer
from harness.conform.settings import ConformConfig, ConformSipConfig
from ivs.testcall import caller_settings
from modem.errors import EcallError
from modem.telephone.sip.message.syntax import parse_uri
from modem.telephone.sip.transport.interface import Hop


@dataclass(frozen=True)
class Way:
    side: str
    """The unit's."""
    pipe: str | None = None
    sip: str | None = None
    allow: tuple[str, ...] = ()
    line: LineSettings | None = None
    seed: int = 1


def open_bearer(
    stack: contextlib.ExitStack, way: Way, config: ConformConfig, say: Callable[[str], None]
) -> tuple[Bearer, ConformConfig, str]:
    """With the configuration as that bearer completes it, and a name for the unit."""
    if (way.pipe is not None and way.sip) or (
        way.pipe is None and not way.sip and bool(config.module) == bool(config.sip)
    ):
        raise EcallError("name one way to the unit: --pipe COMMAND, --sip, or --config FILE with a [module] or a [sip]")
    if way.pipe is not None:
        return _pipe(way, way.pipe, config)
    if way.line:
        raise EcallError("--codec, --fading and --delay-ms go with --pipe")
    if way.side == "psap":
        return _to_psap(stack, way, config)
    command = config.tester.trigger and stack.enter_context(contextlib.closing(TriggerCommand(config.tester.trigger)))
    if way.sip or config.sip:
        given = {"listen": (way.sip,)} if way.sip else {}
        sip = replace(config.sip or ConformSipConfig(), **given, **({"allow": way.allow} if way.allow else {}))  # type: ignore[arg-type]
        bearer = open_sip(stack, sip, [], plays_vehicle=False)
    else:
        bearer = open_module(stack, config)
    say(f"waiting for the IVS on {bearer.name}")
    if command:
        return replace(bearer, trigger=command, trouble=command.trouble), config, "IVS"
    return replace(bearer, trigger=lambda: say("Trigger the IVS now.\a")), config, "IVS"


def _pipe(way: Way, command: str, config: ConformConfig) -> tuple[Bearer, ConformConfig, str]:
    if config.tester.ring_s or config.tester.refuse:
        raise EcallError("a call on a pipe is connected when it starts, so it can neither ring nor be refused")
    words, patience, expected = split_command(command, "--pipe"), Patience(), config.expected
    # An IVS on a pipe has just been triggered by hand for a test call.
    expected = replace(expected, automatic=bool(expected.automatic), test_call=expected.test_call is not False)
    return (
        pipe_bearer(lambda: Program(words, patience), way.line, way.seed),
        replace(config, expected=expected),
        command,
    )


def _to_psap(stack: contextlib.ExitStack, way: Way, config: ConformConfig) -> tuple[Bearer, ConformConfig, str]:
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
    return bearer, config, f"PSAP at {parse_uri(target) if ':' in target else target}"
