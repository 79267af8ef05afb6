"""Boots a copy of the image on QEMU's i.MX6 SABRE Lite, which has no clock, and has it place a call.

QEMU has no SGTL5000. The guest's sound card is ALSA's loopback: at its far end aplay plays STARTs from a file, and
arecord keeps the uplink in another. So the service's own audio path runs, but it is not live to the host.
"""

import contextlib
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from harness import children
from harness.rig.bench import VIN, Tables, toml_text
from harness.rig.module import PSAP_NUMBER, module_pair
from harness.rig.terminals import Terminal
from ivs.board import image as board
from ivs.board.bundle import STATE
from ivs.board.tools import need, put, run
from ivs.config import VehicleConfig
from modem.errors import EcallError
from modem.fec.code import padded
from modem.fec.tables import CodeTables
from modem.msd.codec import encode_msd
from modem.msd.model import UNKNOWN_TIME
from modem.phy.waveforms import Message
from modem.telephone.at.status import INCOMING
from psap.ingest.recording import ingest
from psap.store.database import Store

Wiring = Literal["uart", "usb"]
"""How the module is joined to the board. Each has a script for the guest."""

EMULATED = "the processor, SD card and UARTs (QEMU), the GSM module and network (ours); audio went through files"
GUEST_SCRIPTS = Path(__file__).parent / "guest"
LIMIT_S = 1200.0
STARTS = 1500
WRITE_BACK_S = 20.0
# Nothing has given the board a time or a place, and the MSD must say so.
_MSD = replace(VehicleConfig(VIN).msd(), automatic=True, test_call=True, timestamp=UNKNOWN_TIME)
_KERNEL_ARGUMENTS = (
    f"{board.ROOT_ARGUMENTS} console=ttymxc1,115200 panic=-1 nosmp quiet modules_load=snd-aloop"
    f" systemd.setenv=ECALL_CONFIG={STATE}/test.toml systemd.journald.forward_to_console=1"
    f' systemd.run="/bin/sh {STATE}/far-end.sh"'
    " systemd.unit=multi-user.target systemd.wants=kernel-command-line.service"
    " initcall_blacklist=sdma_driver_init"  # QEMU has no DMA engine, which the UART would otherwise wait for
    " sysctl.vm.dirty_expire_centisecs=50 sysctl.vm.dirty_writeback_centisecs=50"
)
_FAILURES = ("ecall-ivs.service: Failed", "kernel-command-line.service: Failed", "Kernel panic", "emergency mode")
_CONFIG: Tables = {
    "": {"state": STATE, "tables": "test-tables.json"},
    "[vehicle]": {"vin": VIN},
    "[call]": {"number": PSAP_NUMBER, "redial_interval_s": 5},
    "[audio]": {"device": "hw:0,0", "rate_hz": 8000, "buffer_ms": 200},
}
_OWN_CONFIG: dict[Wiring, Tables] = {
    "uart": {"[module]": {"port": "/dev/ttymxc0"}},
    "usb": {"[module]": {"port": "/dev/ecall-module", "profile": "ec25"}, "[can]": {"channel": "vcan0", "id": 0x50}},
}


@dataclass(frozen=True)
class BootResult:
    """With the module on USB, only a crash frame triggers the call, and only its redial can deliver."""

    service_started: bool
    dialled: bool
    delivered: bool
    wrong: int
    console: str

    @property
    def passed(self) -> bool:
        return self.delivered and not self.wrong

    @property
    def usb_ports(self) -> list[str]:
        """What udev's link led to at each plugging in, with the kernel's driver."""
        return re.findall(r"board-test: plugged in as (\w+ of \w+)", self.console)


def boot_test(folder: Path, tables: CodeTables, wiring: Wiring, say: Callable[[str], None]) -> BootResult:
    _check_image(folder)
    with tempfile.TemporaryDirectory(prefix="ecall-boot-") as scratch:
        work = Path(scratch)
        run("cp", "--sparse=always", folder / board.IMAGE_NAME, work / "disk")
        state = f"disk?offset={board.state_offset(work / 'disk')}"
        _plant(work, state, tables, wiring)
        say(f"booting with the module on {wiring.upper()}, which takes a few minutes")
        console, dialled = _boot(folder.absolute(), work, say)
        heard = _payloads_in_uplink(work, state, tables)
    sent = padded(encode_msd(_MSD))
    return BootResult("IVS started" in console, dialled, sent in heard, len(heard - {sent}), console)


def _check_image(folder: Path) -> None:
    need({"qemu-system-arm": "qemu-system-arm", "debugfs": "e2fsprogs"})
    for name in (board.IMAGE_NAME, board.KERNEL_NAME, board.INITRD_NAME, board.DEVICE_TREE_NAME):
        if not (folder / name).is_file():
            raise EcallError(f"{folder} has no {name}; make it with: sudo ecall board image --arch armhf -o {folder}")
    if b"imx6q-sabrelite" not in (folder / board.DEVICE_TREE_NAME).read_bytes():
        raise EcallError("only an armhf image with the default device tree can be booted here")


def _plant(work: Path, state: str, tables: CodeTables, wiring: Wiring) -> None:
    files = work / "planted"
    put(files / "test.toml", toml_text(_CONFIG | _OWN_CONFIG[wiring]))
    put(files / "test-tables.json", tables.to_json())
    put(files / "far-end.sh", f"cd {STATE}\n" + (GUEST_SCRIPTS / f"{wiring}.sh").read_text())
    put(files / "downlink.pcm", np.tile(tables.air.control.link_message(Message.START), STARTS).astype("<i2").tobytes())
    put(work / "commands", "".join(f"write planted/{name} {name}\n" for name in os.listdir(files)))
    run("debugfs", "-w", "-f", "commands", state, cwd=work)


def _payloads_in_uplink(work: Path, state: str, tables: CodeTables) -> set[bytes]:
    with contextlib.suppress(EcallError):  # it exits 1 when it has replayed the journal after our power cut
        run("e2fsck", "-fy", state, cwd=work)
    run("debugfs", "-R", "dump uplink.pcm uplink.pcm", state, cwd=work)
    uplink = work / "uplink.pcm"
    if not uplink.exists() or not uplink.stat().st_size:
        return set()
    with contextlib.closing(Store(work / "psap")) as store:
        return {msd.payload for call in ingest(store, uplink, tables).calls for msd in call.msds}


def _qemu_command(folder: Path, work: Path) -> list[str | Path]:
    return [
        *("qemu-system-arm", "-M", "sabrelite", "-smp", "1", "-m", "1G", "-no-reboot"),
        # The guest's clock follows its instructions, so that a slow host does not trip its timers.
        *("-icount", "shift=1", "-display", "none", "-monitor", "none", "-nic", "none"),
        *("-serial", (work / "module").resolve(), "-serial", "file:console"),
        *("-kernel", folder / board.KERNEL_NAME, "-initrd", folder / board.INITRD_NAME),
        *("-dtb", folder / board.DEVICE_TREE_NAME, "-append", _KERNEL_ARGUMENTS),
        *("-drive", "file=disk,format=raw,if=none,id=sd", "-device", "sd-card,drive=sd"),
    ]


def _boot(folder: Path, work: Path, say: Callable[[str], None]) -> tuple[str, bool]:
    """Until the uplink has had time to reach the disk. The power is then cut."""
    module, far_end = module_pair()
    console = ""
    lines_read = 0
    dialled = False
    deadline = time.monotonic() + LIMIT_S
    with contextlib.ExitStack() as stack:
        terminal = stack.enter_context(contextlib.closing(Terminal(module, work / "module")))
        errors = stack.enter_context((work / "console").open("ab"))
        reader = stack.enter_context((work / "console").open(errors="replace"))
        qemu = children.start(_qemu_command(folder, work), cwd=work, stdout=subprocess.DEVNULL, stderr=errors)
        stack.callback(children.stop, qemu)
        while (now := time.monotonic()) < deadline and qemu.poll() is None:
            terminal.step(now)
            far_end.exchange(now, b"ATA\r" if far_end.call == INCOMING else b"")
            dialled = dialled or f"ATD{PSAP_NUMBER};" in module.commands
            console += reader.read()
            for line in console.split("\n")[lines_read:-1]:
                lines_read += 1
                _show(line, say)
                if "board-test: unplugged" in line:  # it had its power from the plug
                    module.reboot()
                if any(sign in line for sign in ("sends RV1", "T5 expired", *_FAILURES)):
                    deadline = min(deadline, now + WRITE_BACK_S)
            time.sleep(0.01)
    return console, dialled


def _show(line: str, say: Callable[[str], None]) -> None:
    if "ecall-ivs[" in line and "hears START" not in line:
        say(line.partition("]: ")[2])
    elif "board-test: " in line:
        say(line.partition("board-test: ")[2])
