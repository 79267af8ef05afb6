import dataclasses
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from harness.cli.common import PATH, json_option, print_json, say
from ivs.config import IvsConfig
from modem.host.config import read_config
from modem.host.files import read_text
from psap.config import PsapConfig

HIDDEN = "(hidden)"


@click.command("config")
@click.argument("path", metavar="FILE", type=PATH)
@json_option
def command(path: Path, as_json: bool) -> None:
    """Print an IVS's or a PSAP's configuration with its defaults filled in, whole paths, and secrets hidden."""
    config = either_config(path)
    kind = "IVS" if isinstance(config, IvsConfig) else "PSAP"
    table = _plain(config)
    if as_json:
        print_json({"kind": kind, **table})
    else:
        say("\n".join([f"# {kind}", *_toml_lines(table, "")]))


def either_config(path: Path) -> IvsConfig | PsapConfig:
    is_vehicle = re.search(r"(?im)^\W*(vehicle|call)\s*[].=]", read_text(path))
    return read_config(path, IvsConfig) if is_vehicle else read_config(path, PsapConfig)


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        pairs = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
        return {field.name: _plain(each) if field.repr or not each else HIDDEN for field, each in pairs}
    return [*map(_plain, value)] if isinstance(value, tuple) else str(value) if isinstance(value, Path) else value


def _toml_lines(table: dict[str, Any], prefix: str) -> Iterator[str]:
    def tables_in(value: Any) -> list[dict[str, Any]]:
        return [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, dict)]

    for key, value in table.items():
        if not tables_in(value):
            yield f"# {key} is not set" if value is None else f"{key} = {json.dumps(value, ensure_ascii=False)}"
    for key, value in table.items():
        for each in tables_in(value):
            yield f"\n[[{prefix}{key}]]" if isinstance(value, list) else f"\n[{prefix}{key}]"
            yield from _toml_lines(each, f"{prefix}{key}.")
