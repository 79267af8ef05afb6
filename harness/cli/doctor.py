from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

import click

from harness.cli.common import PATH, json_option, print_json, say, tables_option, warn
from harness.cli.config import either_config
from harness.cli.outputs import Output
from ivs.config import IvsConfig
from ivs.doctor import check_ivs, check_ivs_loop
from modem.errors import EcallError
from modem.host.checks import Finding
from psap.config import PsapConfig
from psap.doctor import check_psap, check_psap_loop


@click.command("doctor")
@click.option("--config", type=PATH, help="An IVS's or a PSAP's. Without it, a PSAP with its defaults is checked.")
@click.option("--record", type=Output(), metavar="FILE", help="Keep the AT dialogue, with PINs and numbers masked.")
@click.option(
    "--loop",
    type=click.Choice(["cable", "call", "answer"]),
    help="Measure the sound instead: through a cable from out to in, or by a call from an IVS to a PSAP that answers.",
)
@tables_option
@json_option
def command(config: Path | None, record: Path | None, loop: str | None, tables_path: str | None, as_json: bool) -> int:
    """Check a set-up, and say how to mend each failure. Stop the service first. Only `--loop call` places a call."""
    settings = either_config(config) if config else PsapConfig()
    if not config:
        warn("checking the tables, store, sound card and desk of a default PSAP; for your own, add --config FILE")
    failed = False
    for finding in _findings(_recording(settings, record) if record else settings, loop, tables_path):
        failed |= finding.result == "failed"
        if as_json:
            print_json(asdict(finding))
        else:
            say(finding)
    return 2 * failed


def _recording(config: IvsConfig | PsapConfig, path: Path) -> IvsConfig | PsapConfig:
    if isinstance(config, IvsConfig) and config.module:
        return replace(config, module=replace(config.module, record=path))
    if isinstance(config, PsapConfig) and any(line.module for line in config.card_lines):
        lines = (replace(line, module=line.module and replace(line.module, record=path)) for line in config.card_lines)
        return replace(config, line=tuple(lines))
    raise EcallError("this configuration has no module, so there is no AT dialogue to record")


def _findings(config: IvsConfig | PsapConfig, loop: str | None, tables_path: str | None) -> Iterator[Finding]:
    if isinstance(config, IvsConfig):
        return check_ivs_loop(config, loop) if loop else check_ivs(config, tables_path)
    return check_psap_loop(config, loop) if loop else check_psap(config, tables_path)
