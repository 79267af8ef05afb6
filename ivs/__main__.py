"""`python -m ivs`: the board's command line. It needs no desktop package, so it uses argparse."""

import argparse
import json
import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from ivs import remote, run
from ivs.config import IvsConfig
from ivs.doctor import check_ivs
from modem.errors import EcallError
from modem.host.config import read_config


def main() -> int:
    parser = argparse.ArgumentParser("ecall-ivs", description="The eCall in-vehicle service.")
    parser.add_argument("command", nargs="?", default="run", choices=["run", "trigger", "cancel", "status", "doctor"])
    parser.add_argument("--config", type=Path, default=os.environ.get("ECALL_CONFIG", "/etc/ecall/ivs.toml"))
    parser.add_argument("--tables", metavar="FILE")
    parser.add_argument("--automatic", action="store_true", help="trigger as a crash would")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    try:
        if arguments.command == "run":
            run.run(arguments.config, arguments.tables, arguments.json)
            return 0
        config = read_config(arguments.config, IvsConfig)
        if arguments.command == "doctor":
            findings = list(check_ivs(config, arguments.tables))
            print(*findings, sep="\n")
            return 2 * any(finding.result == "failed" for finding in findings)
        reply = remote.ask(config.state, arguments.command, automatic=arguments.automatic)
    except (EcallError, OSError) as error:
        print(f"ecall-ivs: {error}", file=sys.stderr)
        return 2
    print(json.dumps(reply, indent=None if arguments.json else 2))
    return int(reply.get("accepted") is False)


if __name__ == "__main__":
    sys.exit(main())
