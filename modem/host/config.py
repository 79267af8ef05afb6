"""Reads a TOML file into frozen dataclasses. The dataclass is the schema; a key that it lacks is an error."""

import dataclasses
import datetime
import difflib
import ipaddress
import re
import tomllib
import types
import typing
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from modem.errors import EcallError
from modem.host.files import read_text

Schema = TypeVar("Schema")
_Place = tuple[str | int, ...]

FORMAT_VERSION = 1
MOST_KEY_PARTS = 8
_DEEP_KEY = re.compile(rf"(?:\.[^.,=\n]*+){{{MOST_KEY_PARTS}}}")
_QUOTED = re.compile(r"""(?s)("{3}|'{3}).*?(?:\1|\Z)|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#[^\n]*""")
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes", Path: "a path"}


@dataclass(frozen=True)
class Within:
    """For `Annotated`: the least and the greatest value."""

    low: float
    high: float


Seconds = Annotated[float, Within(0, 7 * 86400)]


class SettingError(EcallError):
    """For a schema's `__post_init__` to raise; the reader adds the file and the line of `key`."""

    def __init__(self, key: str, problem: str, place: _Place = ()) -> None:
        super().__init__(problem)
        self.place = (*place, key) if key else place


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def read_config(path: Path, schema: type[Schema]) -> Schema:
    """Paths in the file are relative to its folder. Keys and named choices may be in either case."""
    text = read_text(path)
    try:
        if _DEEP_KEY.search(_QUOTED.sub("", text)):  # tomllib's memory grows with the square of a key's parts
            raise RecursionError
        content = tomllib.loads(text)
        if not content:
            raise EcallError(f"{path} is empty")
        version = content.pop("version", FORMAT_VERSION)
        if version != FORMAT_VERSION:
            raise SettingError("version", f"this ecall-modem reads version {FORMAT_VERSION}, not {version!r}")
        return from_table(content, schema, path.absolute().parent)
    except RecursionError:
        raise EcallError(f"{path} is nested too deeply; a key may have {MOST_KEY_PARTS} parts") from None
    except ValueError as error:
        raise EcallError(f"{path} is not valid TOML: {error}{_syntax_hint(text, str(error))}") from None
    except SettingError as error:
        name = ".".join(part for part in error.place if isinstance(part, str))
        raise EcallError(f"{path}, line {_line_of(text, error.place)}: {name}{(': ' if name else '')}{error}") from None


def from_table(table: object, schema: type[Schema], folder: Path, place: _Place = ()) -> Schema:
    if not isinstance(table, dict):
        raise SettingError("", "expected a [table] of keys", place)
    hints = typing.get_type_hints(schema, include_extras=True)
    fields = dataclasses.fields(schema)  # type: ignore[arg-type]
    secrets = [field.name for field in fields if not field.repr]  # never repeated in a message
    values: dict[str, Any] = {}
    for written, value in table.items():
        key = _normal(written)
        if key not in hints:
            meant = difflib.get_close_matches(key, hints, 1)
            advice = f"did you mean {meant[0]}?" if meant else f"the keys here are {', '.join(hints)}"
            raise SettingError(key, f"unknown key; {advice}", place)
        if key in values:
            raise SettingError(key, "it is given twice", place)
        if key in secrets and not isinstance(value, str):
            raise SettingError(key, f"it must be {_KINDS[str]}", place)
        values[key] = _converted(value, hints[key], folder, (*place, key))
    for field in fields:
        if field.name not in values and field.default is field.default_factory is dataclasses.MISSING:
            raise SettingError(field.name, "it is missing, and has no default", place)
    try:
        return schema(**values)
    except EcallError as error:
        raise SettingError("", str(error), (*place, *getattr(error, "place", ()))) from None


def _normal(word: str) -> str:
    return word.strip().lower().replace("-", "_")


def _converted(value: Any, hint: Any, folder: Path, place: _Place) -> Any:
    origin = typing.get_origin(hint)
    arguments = typing.get_args(hint)
    if origin is Annotated:
        number = _converted(value, arguments[0], folder, place)
        limits = arguments[1]
        if not limits.low <= number <= limits.high:
            raise SettingError("", f"{value} is not from {limits.low:.10g} to {limits.high:.10g}", place)
        return number
    if origin in (types.UnionType, typing.Union):
        fitting = (option for option in arguments if option is type(value))
        return _converted(value, next(fitting, arguments[0]), folder, place)
    if origin is Literal:
        for choice in arguments:
            if _normal(str(choice)) == _normal(str(value)):
                return choice
        raise SettingError("", f"{value!r} is not one of {', '.join(map(str, arguments))}", place)
    if origin is tuple:
        items = value if isinstance(value, list) else [value]
        hints = arguments[:1] * len(items) if arguments[-1] is Ellipsis else arguments
        if len(items) != len(hints):
            raise SettingError("", f"expected a list of {len(hints)} values", place)
        return tuple(_converted(item, hints[n], folder, (*place, n)) for n, item in enumerate(items))
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return from_table(value, hint, folder, place)
    return _scalar(value, hint, folder, place)


def _scalar(value: Any, hint: Any, folder: Path, place: _Place) -> Any:
    if hint is Path and isinstance(value, str) and value and "\0" not in value:
        return folder / (Path.home() / value[2:] if value.startswith("~/") else value)
    if hint is str and isinstance(value, datetime.date):
        return value.isoformat()
    is_number = type(value) in (int, float) and abs(value) < 2**63
    if is_number and (hint is float or (hint is int and value == int(value))):
        return hint(value)
    if hint in (bool, str) and type(value) is hint:
        return value
    raise SettingError("", f"it must be {_KINDS[hint]}, not {str(value)[:40]!r}", place)


def _line_of(text: str, place: _Place) -> int:
    """Follows the keys down the file, which is right for any usual layout and near enough for the others."""
    lines = text.lower().replace("-", "_").split("\n")
    at = 0
    for part, following in zip(place, (*place[1:], None), strict=False):
        if isinstance(part, str):
            key = re.compile(rf"""^[^#]*?(?<!\w){re.escape(part)}["']?\s*(=|\]\]?\s*(#|$))""")
            found = [number for number in range(at, len(lines)) if key.match(lines[number])]
            nth = following if isinstance(following, int) and found and "[[" in lines[found[0]] else 0
            at = found[min(nth, len(found) - 1)] if found else at
    return at + 1


def _syntax_hint(text: str, message: str) -> str:
    number = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(number[1]) - 1 if number else -1]
    hints = {
        "[\u201c\u201d\u2018\u2019]": "use straight quotes",
        "\xa0": "it has a no-break space",
        r"=\s*(True|False|TRUE|FALSE)\b": "write true or false in lower case",
        r"=\s*-?\d+,\d": "write a decimal point, not a comma",
        r'"[^"]*\\': "put a path with backslashes in 'single quotes'",
        r"=\s*[A-Za-z/+]": "text needs quotes",
    }
    return next((f"; {hint}" for pattern, hint in hints.items() if re.search(pattern, line)), "")
