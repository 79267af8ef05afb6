"""Errors that are the input's or the set-up's fault. Misuse of a function raises ValueError or TypeError instead."""

import importlib
import warnings
from types import ModuleType


class EcallError(Exception):
    """Bad input or set-up. The message names the cause and, where there is one, the remedy."""


class TableError(EcallError):
    """Code tables that cannot be read or are not valid."""


class MsdError(EcallError):
    """Bytes or values that are no valid MSD."""


class AudioError(EcallError):
    """A recording or a sound card that cannot be used."""


class InputWarning(UserWarning):
    """Something in the input was passed over, or had to be assumed."""


def note(text: str) -> None:
    warnings.warn(text, InputWarning, stacklevel=2)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise EcallError(
            f"the Python package {module} is missing; in a checkout of ecall-modem run: pip install '.[{extra}]'"
        ) from error
