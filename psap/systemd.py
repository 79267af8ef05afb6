"""A hardened systemd unit for the PSAP."""

import sys
from pathlib import Path

from modem.errors import EcallError
from psap.config import PsapConfig, default_data_folder

USER = "ecall-psap"
STATE_FOLDER = Path("/var/lib") / USER
USUAL_CONFIG = Path("/etc/ecall-psap/psap.toml")
_HOMES = (Path("/home"), Path("/root"), Path("/run/user"))

_UNIT = """\
[Unit]
Description=eCall answering point
Wants=network-online.target
After=network-online.target sound.target
StartLimitIntervalSec=0

[Service]
Type=notify
ExecStart={command}
ExecReload=/bin/kill -HUP $MAINPID
User={user}
StateDirectory={user}
StateDirectoryMode=0700
UMask=0077

# Stopping and restarting wait for the last call, for up to an hour.
KillSignal=SIGUSR1
KillMode=mixed
TimeoutStopSec=3600
# A large store takes minutes to migrate.
TimeoutStartSec=900
WatchdogSec=30
Restart=always
RestartSec=1
Nice=-10
OOMScoreAdjust=-900
LimitNOFILE=65536

CapabilityBoundingSet={capabilities}
AmbientCapabilities={capabilities}
NoNewPrivileges=yes
ProtectSystem=strict
ProtectHome={protect_home}
{own_lines}ProtectProc=invisible
ProtectHostname=yes
ProtectControlGroups=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
PrivateTmp=yes
RestrictAddressFamilies=AF_UNIX AF_INET AF_INET6 AF_NETLINK
RestrictNamespaces=yes
RestrictSUIDSGID=yes
LockPersonality=yes
SystemCallArchitectures=native
SystemCallFilter=@system-service
SystemCallErrorNumber=EPERM

[Install]
WantedBy=multi-user.target
"""


def unit_text(config: PsapConfig, config_path: Path) -> str:
    """It runs the Python that runs this. The store is the configuration's, or else in the service's own folder."""
    data = STATE_FOLDER if config.data == default_data_folder() else config.data.absolute()
    config_path = config_path.absolute()
    words = [sys.executable, "-m", "harness", "psap", "run", "--config", str(config_path), "--data", str(data)]
    own_lines = []
    if data != STATE_FOLDER:
        own_lines.append(f"ReadWritePaths={_quoted(str(data))}")
    if config.card_lines or config.headset:
        own_lines.append("SupplementaryGroups=audio dialout")
    else:
        own_lines += ["PrivateDevices=yes", "ProtectClock=yes"]
    paths = [Path(sys.executable), Path(sys.executable).resolve(), Path(__file__), config_path, data, config.tables]
    is_in_a_home = any(path.absolute().is_relative_to(home) for path in paths if path for home in _HOMES)
    ports = [config.desk.port]
    if config.sip:
        ports += [port for _, port in (*config.sip.addresses, *config.sip.tls_addresses)]
    return _UNIT.format(
        command=" ".join(_quoted(word).replace("$", "$$") for word in words),
        user=USER,
        capabilities="CAP_NET_BIND_SERVICE" if any(0 < port < 1024 for port in ports) else "",
        protect_home="read-only" if is_in_a_home else "yes",
        own_lines="".join(f"{line}\n" for line in own_lines),
    )


def _quoted(word: str) -> str:
    if not word.isprintable():
        raise EcallError(f"{word!r} has a character that a unit file cannot hold; rename it")
    word = word.replace("%", "%%")
    if any(character in word for character in " \"'\\;"):
        return '"' + word.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return word
