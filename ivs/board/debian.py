"""Debian 12's packages for another architecture, fetched without root and without touching this machine's own."""

import hashlib
import platform
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ivs.board.tools import need, put, run
from modem.errors import EcallError

SUITE = "bookworm"
PYTHON = "3.11"


@dataclass(frozen=True)
class Architecture:
    name: str
    triplet: str
    compiler_flags: tuple[str, ...]
    qemu: str
    kernel: str
    device_tree: str
    console: str


ARCHITECTURES = {
    "armhf": Architecture(
        "armhf",
        "arm-linux-gnueabihf",
        ("-mcpu=cortex-a9", "-mfpu=neon", "-mfloat-abi=hard"),
        "qemu-arm",
        "linux-image-armmp",
        "imx6q-sabrelite.dtb",
        "ttymxc1",
    ),
    "arm64": Architecture(
        "arm64", "aarch64-linux-gnu", (), "qemu-aarch64", "linux-image-arm64", "broadcom/bcm2711-rpi-4-b.dtb", "ttyS1"
    ),
}


def sources(mirror: str | None) -> list[Path | str]:
    """The mirror as one line, or else this machine's own lists if it runs the same Debian."""
    if mirror:
        if not mirror.isprintable() or " " in mirror:
            raise EcallError(f"{mirror!r} is not the URL of a mirror")
        return [f"deb {mirror} {SUITE} main"]
    own = [Path("/etc/apt/sources.list"), *sorted(Path("/etc/apt/sources.list.d").glob("*"))]
    own = [
        path for path in own if path.suffix in (".list", ".sources") and path.is_file() and SUITE in path.read_text()
    ]
    if not own or platform.freedesktop_os_release().get("VERSION_CODENAME") != SUITE:
        raise EcallError("this machine does not run Debian 12; name a Debian mirror with --mirror URL")
    return [*own]


class Archive:
    def __init__(self, architecture: Architecture, work: Path, mirror: str | None = None) -> None:
        need({"apt-get": "apt", "dpkg-deb": "dpkg"})
        self._work = work
        for folder in ("lists/partial", "sources"):
            (work / folder).mkdir(parents=True, exist_ok=True)
        for source in sources(mirror):
            if isinstance(source, Path):
                put(work / "sources" / source.name, source.read_text())
            else:
                put(work / "sources/mirror.list", f"{source}\n")
        put(work / "status", "")
        settings = {
            "APT::Architecture": architecture.name,
            "APT::Architectures": architecture.name,
            "APT::Install-Recommends": "false",
            "APT::Sandbox::User": "root",
            "Acquire::Languages": "none",
            "Acquire::Retries": "3",
            "Debug::NoLocking": "true",
            "Dir::Cache": work,
            "Dir::Etc::SourceList": "/dev/null",
            "Dir::Etc::SourceParts": work / "sources",
            "Dir::State": work,
            "Dir::State::Status": work / "status",
        }
        self._apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())]
        run(*self._apt, "update")

    def fetch_one(self, package: str) -> Path:
        run(*self._apt, "download", package, cwd=self._work)
        return next(self._work.glob(f"{package}_*.deb"))

    def fetch_with_dependencies(self, packages: Sequence[str], folder: Path) -> None:
        (self._work / "archives/partial").mkdir(parents=True, exist_ok=True)
        run(*self._apt, "install", "--download-only", "-y", *packages)
        folder.mkdir(exist_ok=True)
        for package in (self._work / "archives").glob("*.deb"):
            shutil.move(package, folder / package.name.replace("%3a", "_"))  # apt would read % as an escape


def write_index(folder: Path) -> None:
    """Makes the folder a repository, so that the board's apt takes only what it lacks."""
    entries = (
        f"{run('dpkg-deb', '--field', package)}Filename: ./{package.relative_to(folder)}\n"
        f"Size: {package.stat().st_size}\nSHA256: {hashlib.sha256(package.read_bytes()).hexdigest()}\n"
        for package in sorted(folder.rglob("*.deb"))
    )
    put(folder / "Packages", "\n".join(entries))
