"""`python -m ivs`: the board's command line. It needs no desktop package, so it uses argparse."""

import argparse
import json
import os
import sys
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from ivs import remote, run
from ivs.config import IvsConfig
from ivs.doctor import check_ivs, check_ivs_loop
from ivs.sensors import prepare
from modem.errors import EcallError
from modem.host.config import read_config


def main() -> int:
    parser = argparse.ArgumentParser("ecall-ivs", description="The eCall in-vehicle service.")
    parser.add_argument(
        "command", nargs="?", default="run", choices=["run", "trigger", "cancel", "status", "doctor", "prepare"]
    )
    parser.add_argument("--config", type=Path, default=os.environ.get("ECALL_CONFIG", "/etc/ecall/ivs.toml"))
    parser.add_argument("--tables", metavar="FILE")
    parser.add_argument("--automatic", action="store_true", help="trigger as a crash would")
    parser.add_argument("--record", type=Path, metavar="FILE", help="keep the doctor's AT dialogue, masked")
    parser.add_argument("--loop", choices=["cable", "call"], help="have the doctor measure the sound")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    try:
        config = read_config(arguments.config, IvsConfig)
        if arguments.command == "run":
            return _serve(config, arguments.tables, arguments.json)
        if arguments.command == "prepare":
            failures = prepare(config)
            print(*(f"ecall-ivs: {failure}\n" for failure in failures), sep="", end="", file=sys.stderr)
            return int(bool(failures))
        if arguments.command == "doctor":
            if arguments.record and config.module:
                config = replace(config, module=replace(config.module, record=arguments.record))
            findings = list(
                check_ivs_loop(config, arguments.loop) if arguments.loop else check_ivs(config, arguments.tables)
            )
            print(*findings, sep="\n")
            return 2 * any(finding.result == "failed" for finding in findings)
        reply = remote.ask(config.state, arguments.command, automatic=arguments.automatic)
    except (EcallError, OSError) as error:
        print(f"ecall-ivs: {error}", file=sys.stderr)
        return 2
    print(json.dumps(reply, indent=None if arguments.json else 2))
    return int(reply.get("accepted") is False)


def _serve(config: IvsConfig, tables_path: str | None, as_json: bool) -> int:
    """systemd gives up on status 2, so only a mistake in the configuration may have it."""
    tables = run.checked_tables(config, tables_path)
    try:
        run.serve(config, tables, as_json)
    except (EcallError, OSError) as error:
        print(f"ecall-ivs: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
