"""A disk image: room for a boot loader, a read-only Debian root with the IVS, and one writable partition."""

import os
import re
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from ivs.board.bundle import DEPENDENCIES, STATE, build_bundle
from ivs.board.debian import SUITE, Architecture, sources
from ivs.board.tools import need, put, run
from ivs.config import IvsConfig
from modem.errors import EcallError
from modem.fec.tables import CodeTables, lab_tables
from modem.host.config import read_config
from modem.host.files import read_text

IMAGE_NAME = "ecall-ivs.img"
KERNEL_NAME = "vmlinuz"
INITRD_NAME = "initrd.img"
DEVICE_TREE_NAME = "board.dtb"
ROOT_ARGUMENTS = "root=LABEL=ecall-root ro rootwait"
MEBIBYTE = 1 << 20
BOOT_LOADER_BYTES = 4 * MEBIBYTE
STATE_BYTES = 128 * MEBIBYTE
SECTOR_BYTES = 512
# The master boot record.
_TABLE_OFFSET = 446
_ENTRY = struct.Struct("<B3sB3sII")
_SIGNATURE = b"\x55\xaa"
_BOOTABLE = 0x80
_LINUX = 0x83
_NO_CHS = b"\xfe\xff\xff"
_SYSTEM = ("systemd-sysv", "udev", "kmod", "e2fsprogs", "initramfs-tools", "alsa-utils", "nano")
_BINFMT = Path("/proc/sys/fs/binfmt_misc")
_SETTINGS = {
    "etc/hostname": "ecall-ivs\n",
    "etc/machine-id": "",
    "etc/resolv.conf": "",
    "etc/fstab": (
        "LABEL=ecall-root / ext4 ro 0 0\n"
        f"LABEL=ecall-state {STATE} ext4 noatime,nodev,nosuid,noexec,x-systemd.device-timeout=300 0 2\n"
        + "".join(
            f"tmpfs {folder} tmpfs size=16m,nodev,nosuid 0 0\n"
            for folder in ("/tmp", "/var/tmp", "/var/log", "/var/lib/systemd")
        )
    ),
    "etc/systemd/journald.conf.d/ecall.conf": "[Journal]\nStorage=volatile\nRuntimeMaxUse=8M\n",
    "etc/systemd/system.conf.d/ecall.conf": "[Manager]\nRuntimeWatchdogSec=120\n",
}
# Only what finds the root on an SD card: the full set takes many minutes to build under emulation.
_EARLY_MODULES = "gpio-mxc sdhci-esdhc-imx sdhci-iproc bcm2835 gpio-raspberrypi-exp mmc_block ext4 crc32c_generic"


@dataclass(frozen=True)
class Choices:
    tables: CodeTables | None = None
    config: Path | None = None
    password_hash: str | None = None
    device_tree: str | None = None
    mirror: str | None = None


def state_offset(image: Path) -> int:
    with image.open("rb") as disk:
        table = disk.read(SECTOR_BYTES)
    if len(table) < SECTOR_BYTES or not table.endswith(_SIGNATURE):
        raise EcallError(f"{image} is no image of ours; make one with: ecall board image")
    *_, start_sector, _ = _ENTRY.unpack_from(table, _TABLE_OFFSET + _ENTRY.size)
    return int(start_sector) * SECTOR_BYTES


def build_image(architecture: Architecture, out: Path, choices: Choices, say: Callable[[str], None]) -> Path:
    image = out.absolute() / IMAGE_NAME
    if image.is_symlink() or (image.exists() and not image.is_file()) or (out.exists() and not out.is_dir()):
        raise EcallError(f"{image} would not be a plain file in a folder; this command never writes to a device")
    config_text = _checked_config(choices)
    if choices.password_hash and not re.fullmatch(r"\$\w+\$[\w$./=]+", choices.password_hash, re.ASCII):
        raise EcallError("the password must be given as a hash; make one with: openssl passwd -6")
    need({"mmdebstrap": "mmdebstrap", f"{architecture.qemu}-static": "qemu-user-static", "mke2fs": "e2fsprogs"})
    if os.geteuid():
        raise EcallError("a root file system has files of several owners, so run this with sudo")
    package = build_bundle(architecture, out, choices.tables, mirror=choices.mirror, say=say)
    with tempfile.TemporaryDirectory(prefix="ecall-image-") as scratch:
        root = Path(scratch, "root")
        say("installing Debian under emulation, which takes several minutes")
        _bootstrap(architecture, root, package.absolute(), choices.mirror)
        _configure(root, config_text, choices.password_hash)
        _make_bootable(root, replace(architecture, device_tree=choices.device_tree or architecture.device_tree), out)
        say("writing the image")
        _write_disk(root, image)
    return image


def _checked_config(choices: Choices) -> str | None:
    if choices.config is None:
        return None
    config = read_config(choices.config, IvsConfig)
    config.check_tables(choices.tables or lab_tables())
    if config.state != Path(STATE) or bool(config.tables) != bool(choices.tables):
        advice = f'state = "{STATE}", and tables = "tables.json" if and only if the image has tables'
        raise EcallError(f"{choices.config} is for the board, so it needs {advice}")
    return read_text(choices.config)


def _bootstrap(architecture: Architecture, root: Path, package: Path, mirror: str | None) -> None:
    put(root.with_name("early.conf"), "MODULES=list\nRESUME=none\nCOMPRESS=gzip\nCOMPRESSLEVEL=1\n")
    put(root.with_name("modules"), _EARLY_MODULES.replace(" ", "\n") + "\n")
    command: list[str | Path] = [
        *("mmdebstrap", "--mode=root", "--variant=apt", "--skip=check/qemu", f"--arch={architecture.name}"),
        f"--include={','.join([*_SYSTEM, *DEPENDENCIES, architecture.kernel])}",
        '--setup-hook=cd "$1" && mkdir -p etc/initramfs-tools/conf.d usr/share/initramfs-tools/modules.d'
        " && cp ../early.conf etc/initramfs-tools/conf.d/ecall"
        " && cp ../modules usr/share/initramfs-tools/modules.d/ecall",
        '--customize-hook=cp "$1/../ivs.deb" "$1/tmp" && chroot "$1" dpkg -i /tmp/ivs.deb',
        '--customize-hook=chroot "$1" systemctl mask apt-daily.timer'
        " apt-daily-upgrade.timer dpkg-db-backup.timer e2scrub_all.timer e2scrub_reap",
        SUITE,
        root,
        *sources(mirror),
    ]
    shutil.copyfile(package, root.with_name("ivs.deb"))
    if (_BINFMT / architecture.qemu).exists():
        run(*command)
    else:
        _run_with_private_emulation(architecture, command)


def _run_with_private_emulation(architecture: Architecture, command: list[str | Path]) -> None:
    """Since Linux 6.7 a user namespace can register an emulator for itself, which leaves the machine as it is."""
    register = (
        f"mount -t binfmt_misc none {_BINFMT} && cat /usr/lib/binfmt.d/{architecture.qemu}.conf >{_BINFMT}/register"
    )
    # The first shell waits for its user map; only a program started after that has root's powers.
    waiting = ["unshare", "--user", "--mount", "sh", "-c", 'echo; read _; exec "$@"', "sh"]
    child = subprocess.Popen(
        [*waiting, "sh", "-c", f'{register} && exec "$@"', "sh", *command],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        bufsize=0,
    )
    assert child.stdout
    if (said := child.stdout.readline()) == b"\n":
        for name in ("uid_map", "gid_map"):
            Path(f"/proc/{child.pid}/{name}").write_text("0 0 65536\n")
    said += child.communicate(b"\n")[0]
    if child.returncode:
        remedy = "if it could not run ARM programs, register the emulator with: sudo apt install binfmt-support"
        raise EcallError(f"mmdebstrap failed ({remedy}):\n{said.decode(errors='replace')[-2000:]}")


def _configure(root: Path, config_text: str | None, password_hash: str | None) -> None:
    for place, text in _SETTINGS.items():
        put(root / place, text)
    (root / STATE[1:]).mkdir(exist_ok=True)
    # The build machine's apt settings may hold its proxy's password.
    for folder in ("etc/apt/sources.list.d", "etc/apt/auth.conf.d"):
        shutil.rmtree(root / folder, ignore_errors=True)
    put(root / "etc/apt/sources.list", "")
    if config_text:
        (root / "etc/ecall/ivs.toml").write_text(config_text, encoding="utf-8")
    shadow = root / "etc/shadow"
    shadow.write_text(re.sub(r"^root:[^:]*", lambda _: f"root:{password_hash or '*'}", shadow.read_text()))


def _make_bootable(root: Path, architecture: Architecture, out: Path) -> None:
    kernel = next((root / "boot").glob("vmlinuz-*"))
    version = kernel.name.removeprefix("vmlinuz-")
    tree = f"/usr/lib/linux-image-{version}/{architecture.device_tree}"
    if not (root / tree[1:]).is_file():
        raise EcallError(f"Debian's kernel has no device tree {architecture.device_tree}")
    entry = f"linux /boot/{kernel.name}\n  initrd /boot/initrd.img-{version}\n  fdt {tree}"
    arguments = f"{ROOT_ARGUMENTS} console={architecture.console},115200 panic=5"
    put(root / "boot/extlinux/extlinux.conf", f"label ecall-ivs\n  {entry}\n  append {arguments}\n")
    copies = {KERNEL_NAME: kernel, INITRD_NAME: root / f"boot/initrd.img-{version}", DEVICE_TREE_NAME: root / tree[1:]}
    for name, source in copies.items():
        put(out / name, source.read_bytes())


def _write_disk(root: Path, image: Path) -> None:
    used_bytes = 1024 * int(run("du", "-sk", root).split()[0])
    # A power of two, which QEMU's SD card must be.
    size = 1 << (used_bytes * 5 // 4 + BOOT_LOADER_BYTES + STATE_BYTES).bit_length()
    root_bytes = size - BOOT_LOADER_BYTES - STATE_BYTES
    state_start = size - STATE_BYTES
    table = _partition_entry(BOOT_LOADER_BYTES, root_bytes, is_bootable=True)
    table += _partition_entry(state_start, STATE_BYTES, is_bootable=False)
    put(image, (bytes(_TABLE_OFFSET) + table).ljust(SECTOR_BYTES - len(_SIGNATURE), b"\0") + _SIGNATURE)
    os.truncate(image, size)
    _make_file_system(image, "ecall-root", BOOT_LOADER_BYTES, root_bytes, "-d", str(root))
    _make_file_system(image, "ecall-state", state_start, STATE_BYTES)


def _partition_entry(start_bytes: int, length_bytes: int, is_bootable: bool) -> bytes:
    flag = _BOOTABLE if is_bootable else 0
    return _ENTRY.pack(flag, _NO_CHS, _LINUX, _NO_CHS, start_bytes // SECTOR_BYTES, length_bytes // SECTOR_BYTES)


def _make_file_system(image: Path, label: str, start_bytes: int, length_bytes: int, *options: str) -> None:
    place = f"offset={start_bytes},nodiscard"
    run("mke2fs", "-qF", "-t", "ext4", "-L", label, "-E", place, *options, image, f"{length_bytes // 1024}k")
