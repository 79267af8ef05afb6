"""Unaligned PER through asn1tools, with its errors as ours and its hyphenated names as Python's."""

from functools import cache
from importlib import resources
from typing import Any

from modem.errors import MsdError


@cache
def compiled(module: str) -> Any:
    import asn1tools  # a fifth of a second, which a program that only moves audio need not pay

    text = resources.files("modem.msd").joinpath(f"{module}.asn").read_text(encoding="utf-8")
    return asn1tools.compile_string(text, "uper")


def encode(module: str, type_name: str, value: dict[str, Any]) -> bytes:
    specification = compiled(module)
    try:
        return bytes(specification.encode(type_name, _renamed(value, "_", "-"), check_constraints=True))
    except Exception as error:  # asn1tools lets KeyError and its kin through
        raise MsdError(_explained(error)) from None


def decode(module: str, type_name: str, data: bytes) -> dict[str, Any]:
    specification = compiled(module)
    try:
        return dict(_renamed(specification.decode(type_name, data, check_constraints=True), "-", "_"))
    except Exception as error:  # likewise NotImplementedError, for absurd lengths
        raise MsdError(_explained(error)) from None


def _renamed(value: Any, old: str, new: str) -> Any:
    if isinstance(value, dict):
        return {key.replace(old, new): _renamed(item, old, new) for key, item in value.items()}
    return value.replace(old, new) if isinstance(value, str) else value


def _explained(error: Exception) -> str:
    path, _, problem = str(error).partition(": ")
    field = path.rpartition(".")[2].replace("-", "_")
    if "out of data" in problem:
        return f"the bytes end inside {field}"
    return f"{field}: {problem}" if problem else f"the encoding is not valid ({error})"
