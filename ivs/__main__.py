"""`python -m ivs`: the board's command line. It needs no desktop package, so it uses argparse.

Each command imports its own parts, so that the service does not carry the doctor's in its memory.
"""

import argparse
import json
import os
import sys
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from ivs import remote
from ivs.config import IvsConfig
from modem.errors import EcallError
from modem.host.config import read_config

COMMANDS = ("run", "trigger", "cancel", "status", "doctor", "prepare")


def main() -> int:
    arguments = _parser().parse_args()
    try:
        config = read_config(arguments.config, IvsConfig)
        match arguments.command:
            case "run":
                return _serve(config, arguments)
            case "prepare":
                return _prepare(config)
            case "doctor":
                return _doctor(config, arguments)
            case _:
                return _ask(config, arguments)
    except (EcallError, OSError) as error:
        _complain(error)
        return 2


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("ecall-ivs", description="The eCall in-vehicle service.")
    parser.add_argument("command", nargs="?", default="run", choices=COMMANDS)
    parser.add_argument("--config", type=Path, default=os.environ.get("ECALL_CONFIG", "/etc/ecall/ivs.toml"))
    parser.add_argument("--tables", metavar="FILE")
    parser.add_argument("--automatic", action="store_true", help="trigger as a crash would")
    parser.add_argument("--record", type=Path, metavar="FILE", help="keep the doctor's AT dialogue, masked")
    parser.add_argument("--loop", choices=["cable", "call"], help="have the doctor measure the sound")
    parser.add_argument("--json", action="store_true")
    return parser


def _serve(config: IvsConfig, arguments: argparse.Namespace) -> int:
    """systemd gives up on status 2, so only a mistake in the configuration may have it."""
    from ivs import run

    tables = run.checked_tables(config, arguments.tables)
    try:
        run.serve(config, tables, arguments.json)
    except (EcallError, OSError) as error:
        _complain(error)
        return 1
    return 0


def _prepare(config: IvsConfig) -> int:
    from ivs.sensors import prepare

    failures = prepare(config)
    for failure in failures:
        _complain(failure)
    return 1 if failures else 0


def _doctor(config: IvsConfig, arguments: argparse.Namespace) -> int:
    from ivs.doctor import check_ivs, check_ivs_loop

    if arguments.record and config.module:
        config = replace(config, module=replace(config.module, record=arguments.record))
    findings = list(check_ivs_loop(config, arguments.loop) if arguments.loop else check_ivs(config, arguments.tables))
    print(*findings, sep="\n")
    return 2 if any(finding.result == "failed" for finding in findings) else 0


def _ask(config: IvsConfig, arguments: argparse.Namespace) -> int:
    reply = remote.ask(config.state, arguments.command, automatic=arguments.automatic)
    print(json.dumps(reply, indent=None if arguments.json else 2))
    return 1 if reply.get("accepted") is False else 0


def _complain(error: object) -> None:
    print(f"ecall-ivs: {error}", file=sys.stderr)


if __name__ == "__main__":
    sys.exit(main())
