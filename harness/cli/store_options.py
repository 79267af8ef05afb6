"""The flags that name a PSAP's store and choose calls from it."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from harness.cli.common import PATH, options
from modem.errors import EcallError
from modem.host.config import read_config
from psap.config import PsapConfig
from psap.incidents.search import Filter
from psap.incidents.times import parse_time
from psap.store.backup import Fetch
from psap.store.database import Store

store_options = options(
    click.option("--data", type=PATH, metavar="DIR", help="The store; by default the configuration's, or your own."),
    click.option("--config", "config_path", type=PATH, help="Start from: ecall psap example"),
)
filter_options = options(
    click.option("--since", metavar="TIME", help="ISO 8601; UTC unless it says otherwise."),
    click.option("--until", metavar="TIME", help="A bare date includes that day."),
    click.option("--vin", default="", help="A VIN, its beginning or its end."),
)


database_option = click.option("--database", metavar="URL", help="A centre's shared store, in PostgreSQL.")


def psap_config(config_path: Path | None, data: Path | None, **flags: Any) -> PsapConfig:
    """Flags that are given take the place of the file's keys."""
    config = read_config(config_path, PsapConfig) if config_path else PsapConfig()
    for key, value in {"data": data, **flags}.items():
        if value is not None:
            try:
                config = replace(config, **{key: value})
            except EcallError as error:
                raise EcallError(f"--{key}: {error}") from None
    return config


def opened(
    config: PsapConfig, create: bool = True, read_only: bool = False
) -> contextlib.AbstractContextManager[Store]:
    return contextlib.closing(Store(config.data, create, read_only, config.node))


@contextlib.contextmanager
def to_read(config: PsapConfig) -> Iterator[tuple[Store, Fetch | None]]:
    """The centre's calls, if there is a database. With a way to get their recordings."""
    if not config.database:
        with opened(config, read_only=True) as store:
            yield store, None
        return
    from psap.store.shared.snapshot import snapshot

    with snapshot(config.database, config.data) as shared:
        yield shared.store, shared.fetch_recording


def filter_from(since: str | None, until: str | None, vin: str) -> Filter:
    return Filter(parse_time(since) if since else -math.inf, parse_time(until, True) if until else math.inf, vin)
