"""A row for each simulated call. A call depends only on the seed and its number, so any worker can make it."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass, fields
from pathlib import Path

import numpy as np

from harness.channel.call import Call, CallSettings, random_payload, simulate_call
from harness.channel.foreign_call import End, ForeignEnd, ObjectEnd, PipedEnd, foreign_call
from harness.channel.pipe import Program
from modem.fec.tables import CodeTables
from modem.host.files import text_output
from modem.host.sheets import write_sheet


@dataclass(frozen=True)
class CallRow:
    """What came of one call. None stands for what did not happen, or what a foreign end does not tell."""

    call: int
    """From 0."""
    seed: int
    codec: str
    delivered: bool
    wrong: bool
    verified: bool
    """False if it counts as delivered on the PSAP's ACK alone."""
    connect_to_msd_s: float | None
    connect_to_voice_s: float | None
    restarts: int
    mode: str | None
    rv: int | None
    bits_heard: int | None
    raw_bit_errors: int | None
    sent_hex: str | None
    fault: str | None
    """Of a program on a pipe."""


@dataclass(frozen=True)
class Series:
    """What all the calls of a run share. An end is a command, a maker of the user's object, or None for ours."""

    tables: CodeTables
    settings: CallSettings
    seed: int
    payload: str | bytes = "real"
    """A kind of random one, or the bytes themselves."""
    ivs: list[str] | Callable[[bytes], End] | None = None
    psap: list[str] | Callable[[], End] | None = None

    def row(self, number: int) -> CallRow:
        rng = np.random.default_rng([self.seed, number])
        payload = random_payload(self.payload, rng) if isinstance(self.payload, str) else self.payload
        if self.ivs is None and self.psap is None:
            return self._own_row(number, simulate_call(self.tables, payload, self.settings, rng))
        with contextlib.ExitStack() as stack:
            ends = self._ivs(payload, stack), self._psap(stack)
            call = foreign_call(self.tables, payload, self.settings, ends, rng)
        return CallRow(
            call=number,
            seed=self.seed,
            codec=self.settings.line.codec,
            delivered=call.connect_to_msd_s is not None,
            wrong=call.wrong,
            verified=call.verified,
            connect_to_msd_s=call.connect_to_msd_s,
            connect_to_voice_s=None,
            restarts=call.restarts,
            mode=None,
            rv=None,
            bits_heard=None,
            raw_bit_errors=None,
            sent_hex=call.sent.hex() if call.sent else None,
            fault=call.fault,
        )

    def _own_row(self, number: int, call: Call) -> CallRow:
        received = call.received
        delivered = call.connect_to_msd_s is not None
        return CallRow(
            call=number,
            seed=self.seed,
            codec=self.settings.line.codec,
            delivered=delivered,
            wrong=call.wrong,
            verified=True,
            connect_to_msd_s=call.connect_to_msd_s,
            connect_to_voice_s=call.connect_to_voice_s if delivered else None,
            restarts=call.restarts,
            mode=received.mode if received else None,
            rv=received.rv if received else None,
            bits_heard=received.bits_heard if received else None,
            raw_bit_errors=received.raw_bit_errors if received else None,
            sent_hex=call.sent.hex(),
            fault=None,
        )

    def _ivs(self, payload: bytes, stack: contextlib.ExitStack) -> ForeignEnd | None:
        if isinstance(self.ivs, list):
            return self._piped(self.ivs, {"ECALL_MSD": payload.hex()}, stack)
        return ObjectEnd(self.ivs(payload)) if self.ivs else None

    def _psap(self, stack: contextlib.ExitStack) -> ForeignEnd | None:
        if isinstance(self.psap, list):
            return self._piped(self.psap, {}, stack)
        return ObjectEnd(self.psap()) if self.psap else None

    def _piped(self, command: list[str], environment: dict[str, str], stack: contextlib.ExitStack) -> PipedEnd:
        environment = {"ECALL_PULL": str(int(self.settings.pull)), **environment}
        return PipedEnd(stack.enter_context(contextlib.closing(Program(command, None, environment))))


def write_rows(path: Path, rows: Iterable[CallRow]) -> None:
    with text_output(path, "utf-8-sig") as stream:
        write_sheet(stream, [each.name for each in fields(CallRow)], map(astuple, rows))
