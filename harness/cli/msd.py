import json
from pathlib import Path
from typing import Any

import click

from harness.cli.common import PATH, json_option, print_json, say
from modem.errors import MsdError
from modem.host.files import read_text
from modem.msd.codec import encode_msd
from modem.msd.objects import describe_payload, msd_from_object, parse_hex
from modem.msd.text import payload_text


@click.group("msd")
def command() -> None:
    """Decode or encode an MSD."""


@command.command()
@click.argument("words", metavar="HEX", nargs=-1, required=True)
@json_option
def decode(words: tuple[str, ...], as_json: bool) -> None:
    """Say what an MSD holds. HEX may have spaces, commas and 0x; '-' reads it from standard input."""
    described = describe_payload(parse_hex(read_text(Path("-")) if words == ("-",) else " ".join(words)))
    if not described["msd"]:
        raise MsdError(f"no valid MSD: {described['msd_error']}. The bytes: {described['hex']}")
    if as_json:
        print_json({**described["msd"], "hex": described["hex"]})
    else:
        say(payload_text(described))


@command.command()
@click.argument("file", type=PATH)
@json_option
def encode(file: Path, as_json: bool) -> None:
    """Read an MSD object (JSON) and print its bytes as hex. '-' is standard input."""
    try:
        content = json.loads(read_text(file), object_pairs_hook=_without_repeats)
        # A line of `ecall decode --json` will do too.
        content = content["msd"] if isinstance(content, dict) and "msd" in content else content
        digits = encode_msd(msd_from_object(content)).hex().upper()
    except json.JSONDecodeError as error:
        raise MsdError(f"{file}, line {error.lineno}, column {error.colno}: not JSON ({error.msg})") from None
    except (RecursionError, ValueError):
        raise MsdError(f"{file} is nested too deeply, or has too long a number, to be an MSD object") from None
    except MsdError as error:
        raise MsdError(f"{file}: {error}") from None
    if as_json:
        print_json({"hex": digits})
    else:
        say(digits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if content.setdefault(key, value) is not value and content[key] != value:
            raise MsdError(f"{key} is given twice, with different values")
    return content
