import re
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import click

from harness.cli.common import PATH, json_option, print_json, say, tables_option
from ivs.config import IvsConfig
from ivs.doctor import check_ivs
from modem.host.checks import Finding
from modem.host.config import read_config
from modem.host.files import read_text
from psap.config import PsapConfig
from psap.doctor import check_psap


@click.command("doctor")
@click.option("--config", type=PATH, help="An IVS's or a PSAP's. Without it, a PSAP with its defaults is checked.")
@tables_option
@json_option
def command(config: Path | None, tables_path: str | None, as_json: bool) -> int:
    """Check a set-up without placing a call, and say how to mend each failure. Stop the service first."""
    failed = False
    for finding in _findings(config, tables_path):
        failed |= finding.result == "failed"
        print_json(asdict(finding)) if as_json else say(finding)
    return 2 * failed


def _findings(config: Path | None, tables_path: str | None) -> Iterator[Finding]:
    if config and re.search(r"(?im)^\W*(vehicle|call)\s*[].=]", read_text(config)):
        return check_ivs(read_config(config, IvsConfig), tables_path)
    return check_psap(read_config(config, PsapConfig) if config else PsapConfig(), tables_path)
