"""Reads code tables out of TS 26.268's ecall_rom.c. Nothing is compiled or run."""

import re

from modem.errors import TableError
from modem.fec.conventions import CHOICES, Conventions
from modem.fec.tables import ARRAYS, CodeTables
from modem.phy.air import adopting

ROM_NAME = "ecall_rom.c"
MAX_SOURCE_BYTES = 4 << 20

WAVEFORM_ARRAYS = ("m4smp_ulPulse", "m8smp_ulPulse", "syncFrame", "dlPcmData")

_COMMENT_OR_DIRECTIVE = re.compile(r"/\*.*?(?:\*/|\Z)|//[^\n]*|^[ \t]*#[^\n]*", re.DOTALL | re.MULTILINE)
_INTEGER = re.compile(r"([-+]?)(0[xX][0-9a-fA-F]{1,8}|0[0-7]{0,11}|[1-9][0-9]{0,10})[uUlL]{0,3}")


def parse_arrays(source: str) -> dict[str, tuple[int, ...]]:
    """The arrays that we know by name, each as a flat run of numbers."""
    if len(source) > MAX_SOURCE_BYTES:
        raise TableError(f"the source is larger than {MAX_SOURCE_BYTES >> 20} MB")
    wanted = {*(c_name for c_name, _, _ in ARRAYS.values()), *WAVEFORM_ARRAYS}
    arrays: dict[str, tuple[int, ...]] = {}
    for statement in _COMMENT_OR_DIRECTIVE.sub(" ", source.replace("\\\n", "")).split(";"):
        declaration, equals, values = statement.partition("=")
        words = declaration.partition("[")[0].split()
        if not equals or not words or (name := words[-1]) not in wanted:
            continue
        if values.count("{") != values.count("}"):
            raise TableError(f"{name} has no closing brace; is the file cut short?")
        tokens = ("".join(token.split()) for token in re.split(r"[{},]", values))
        numbers = tuple(_number(name, token) for token in tokens if token)
        if arrays.setdefault(name, numbers) != numbers:
            raise TableError(f"{name} is defined twice, differently; remove the definition that is not used")
    return arrays


def _number(array: str, token: str) -> int:
    match = _INTEGER.fullmatch(token.strip("()"))
    if not match:
        raise TableError(f"{array} holds {token[:30]!r}, which is not a plain whole number")
    sign, digits = match.groups()
    return int(sign + digits, 16 if digits[1:2] in ("x", "X") else 8 if digits[0] == "0" else 10)


def tables_from_arrays(arrays: dict[str, tuple[int, ...]], name: str) -> CodeTables:
    """A table set under the default conventions, or under the other trellis indexing if only that one is valid."""
    if missing := [c_name for c_name, _, _ in ARRAYS.values() if c_name not in arrays]:
        raise TableError(f"no array named {', '.join(missing)} is defined; this should be TS 26.268's {ROM_NAME}")
    values = {attribute: arrays[c_name] for attribute, (c_name, _, _) in ARRAYS.items()}
    errors = []
    (air, differences, refusals) = adopting(arrays)
    settled = ("control_words",) if "dlPcmData" in differences.keys() - refusals.keys() else ()
    for indexing in CHOICES["trellis_index"]:
        try:
            return CodeTables(
                name=name,
                conventions=Conventions(trellis_index=indexing),
                checked=False,
                air=air,
                settled=settled,
                **values,
            )
        except TableError as error:
            errors.append(error)
    raise errors[0]
