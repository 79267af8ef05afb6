"""Boots a copy of the image on QEMU's i.MX6 SABRE Lite, which has no clock, and triggers a call.

QEMU has no SGTL5000. The guest's sound card is ALSA's loopback: at its far end aplay plays STARTs from a file, and
arecord keeps the uplink in another. So the service's own audio path runs, but it is not live to the host.
"""

import contextlib
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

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

EMULATED = "the processor, SD card and UARTs (QEMU), the GSM module and network (ours); audio went through files"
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
_FAR_END = f"""
cd {STATE}
while [ ! -S ivs.sock ]; do sleep 0.2; done
format="-q -D plughw:Loopback,1 -t raw -f S16_LE -r 8000 -c 1"
aplay $format downlink.pcm &
arecord $format uplink.pcm &
ecall-ivs trigger --automatic
wait
"""
_ENDINGS = ("sends RV1", "T5 expired", "ecall-ivs.service: Failed", "Kernel panic", "emergency mode")
_CONFIG: Tables = {
    "": {"state": STATE, "tables": "test-tables.json"},
    "[vehicle]": {"vin": VIN},
    "[call]": {"number": PSAP_NUMBER, "redial_interval_s": 5},
    "[module]": {"port": "/dev/ttymxc0"},
    "[audio]": {"device": "hw:0,0", "rate_hz": 8000, "buffer_ms": 200},
}


@dataclass(frozen=True)
class BootResult:
    service_started: bool
    dialled: bool
    delivered: bool
    wrong: int
    console: str


def boot_test(folder: Path, tables: CodeTables, say: Callable[[str], None]) -> BootResult:
    need({"qemu-system-arm": "qemu-system-arm", "debugfs": "e2fsprogs"})
    for name in (board.IMAGE_NAME, board.KERNEL_NAME, board.INITRD_NAME, board.DEVICE_TREE_NAME):
        if not (folder / name).is_file():
            raise EcallError(f"{folder} has no {name}; make it with: sudo ecall board image --arch armhf -o {folder}")
    if b"imx6q-sabrelite" not in (folder / board.DEVICE_TREE_NAME).read_bytes():
        raise EcallError("only an armhf image with the default device tree can be booted here")
    with tempfile.TemporaryDirectory(prefix="ecall-boot-") as scratch:
        work = Path(scratch)
        run("cp", "--sparse=always", folder / board.IMAGE_NAME, work / "disk")
        state = f"disk?offset={board.state_offset(work / 'disk')}"
        _plant(work, state, tables)
        say("booting, which takes a few minutes")
        console, dialled = _boot(folder.absolute(), work, say)
        with contextlib.suppress(EcallError):  # it exits 1 when it has replayed the journal after our power cut
            run("e2fsck", "-fy", state, cwd=work)
        run("debugfs", "-R", "dump uplink.pcm uplink.pcm", state, cwd=work)
        heard = []
        if (work / "uplink.pcm").exists() and (work / "uplink.pcm").stat().st_size:
            with contextlib.closing(Store(work / "psap")) as store:
                heard = [msd.payload for call in ingest(store, work / "uplink.pcm", tables).calls for msd in call.msds]
    sent = {padded(encode_msd(_MSD))}
    return BootResult("IVS started" in console, dialled, bool(sent & {*heard}), len({*heard} - sent), console)


def _plant(work: Path, state: str, tables: CodeTables) -> None:
    files = work / "planted"
    put(files / "test.toml", toml_text(_CONFIG))
    put(files / "test-tables.json", tables.to_json())
    put(files / "far-end.sh", _FAR_END)
    put(files / "downlink.pcm", np.tile(tables.air.control.link_message(Message.START), STARTS).astype("<i2").tobytes())
    put(work / "commands", "".join(f"write planted/{name} {name}\n" for name in os.listdir(files)))
    run("debugfs", "-w", "-f", "commands", state, cwd=work)


def _boot(folder: Path, work: Path, say: Callable[[str], None]) -> tuple[str, bool]:
    """Until the uplink has had time to reach the disk. The power is then cut."""
    module, far_end = module_pair()
    with contextlib.ExitStack() as stack:
        terminal = stack.enter_context(contextlib.closing(Terminal(module, work / "module")))
        command: list[str | Path] = [
            *("qemu-system-arm", "-M", "sabrelite", "-smp", "1", "-m", "1G", "-no-reboot"),
            # The guest's clock follows its instructions, so that a slow host does not trip its timers.
            *("-icount", "shift=1", "-display", "none", "-monitor", "none", "-nic", "none"),
            *("-serial", (work / "module").resolve(), "-serial", "file:console"),
            *("-kernel", folder / board.KERNEL_NAME, "-initrd", folder / board.INITRD_NAME),
            *("-dtb", folder / board.DEVICE_TREE_NAME, "-append", _KERNEL_ARGUMENTS),
            *("-drive", "file=disk,format=raw,if=none,id=sd", "-device", "sd-card,drive=sd"),
        ]
        put(work / "console", "")
        errors = stack.enter_context((work / "console").open("ab"))
        qemu = children.start(command, cwd=work, stdout=subprocess.DEVNULL, stderr=errors)
        stack.callback(children.stop, qemu)
        reader = stack.enter_context((work / "console").open(errors="replace"))
        console, told, dialled, deadline = "", 0, False, time.monotonic() + LIMIT_S
        while (now := time.monotonic()) < deadline and qemu.poll() is None:
            terminal.step(now)
            far_end.exchange(now, b"ATA\r" * (far_end.call == INCOMING))
            dialled |= f"ATD{PSAP_NUMBER};" in module.commands
            console += reader.read()
            for line in console[told : console.rfind("\n") + 1].splitlines():
                if "ecall-ivs[" in line and "hears START" not in line:
                    say(line.partition("]: ")[2])
                if any(sign in line for sign in _ENDINGS):
                    deadline = min(deadline, now + WRITE_BACK_S)
            told = console.rfind("\n") + 1
            time.sleep(0.01)
    return console, dialled
