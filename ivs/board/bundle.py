"""Cross-builds the Debian package of the IVS, from whichever copy of ecall-modem is running."""

import gzip
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from email.utils import formatdate
from importlib import metadata
from pathlib import Path

from ivs.board.debian import PYTHON, Architecture, Archive, write_index
from ivs.board.tools import need, put, run
from modem.errors import require
from modem.fec.tables import CodeTables
from modem.version import VERSION

SOURCE = Path(__file__).parents[2]
FILES = Path(__file__).parent / "files"
LIBRARY = "usr/lib/ecall-ivs"
STATE = "/var/lib/ecall-ivs"
MAINTAINER = "ecall-modem <root@localhost>"  # whoever built it; the project has no mailbox
DEPENDENCIES = (
    *("adduser", "iproute2", "libportaudio2", "python3", "python3-can", "python3-cffi-backend"),
    *("python3-libgpiod", "python3-numpy", "python3-serial"),
)
# Pure Python that Debian 12 lacks. It is copied from this installation, with its licences.
VENDORED = ("pynmeagps", "sounddevice")
_SHIPPED_SUFFIXES = (".py", ".npz")


def build_bundle(
    architecture: Architecture,
    out: Path,
    tables: CodeTables | None = None,
    with_dependencies: bool = False,
    mirror: str | None = None,
    say: Callable[[str], None] = lambda text: None,
) -> Path:
    """Returns the package's path."""
    need({f"{architecture.triplet}-gcc": f"gcc-{architecture.triplet} libc6-dev-{architecture.name}-cross"})
    for package in ("Cython", "pynmeagps", "serial"):
        require(package, "board")
    out.mkdir(parents=True, exist_ok=True)
    package_path = out / f"ecall-ivs_{VERSION}_{architecture.name}.deb"
    with tempfile.TemporaryDirectory(prefix="ecall-bundle-") as scratch:
        work = Path(scratch)
        root = Path(scratch, "root")
        say(f"fetching Python's headers for {architecture.name}")
        archive = Archive(architecture, work / "apt", mirror)
        run("dpkg-deb", "--extract", archive.fetch_one(f"libpython{PYTHON}-dev"), work / "sysroot")
        _copy_python(root)
        say("cross-compiling the kernels")
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(lambda source: _compile(source, architecture, work), (SOURCE / "modem").rglob("*.pyx")))
        _add_system_files(root, architecture, tables)
        for folder in (root, *(path for path in root.rglob("*") if path.is_dir())):
            folder.chmod(0o755)
        run("dpkg-deb", "--root-owner-group", "--build", root, package_path)
        if with_dependencies:
            say("fetching the dependencies")
            shutil.rmtree(out / "dependencies", ignore_errors=True)
            archive.fetch_with_dependencies(DEPENDENCIES, out / "dependencies")
            write_index(out)
            put(out / "install.sh", (FILES / "install.sh").read_text(), 0o755)
    return package_path


def _copy_python(root: Path) -> None:
    for path in (path for package in ("modem", "ivs") for path in (SOURCE / package).rglob("*")):
        if path.suffix in _SHIPPED_SUFFIXES and not path.is_relative_to(FILES.parent):
            put(root / LIBRARY / path.relative_to(SOURCE), path.read_bytes())
    ours = (file for file in metadata.files("ecall-modem") or () if file.name == "LICENSE")
    licence = next((file.read_binary() for file in ours), None) or (SOURCE / "LICENSE").read_bytes()
    put(root / "usr/share/doc/ecall-ivs/copyright", licence)
    changes = f"ecall-ivs ({VERSION}) stable; urgency=medium\n\n  * See CHANGELOG.md in ecall-modem.\n"
    changes += f"\n -- {MAINTAINER}  {formatdate()}\n"
    put(root / "usr/share/doc/ecall-ivs/changelog.gz", gzip.compress(changes.encode()))
    for name in VENDORED:
        for file in metadata.files(name) or ():
            if file.name.startswith(("LICENSE", "COPYING")):
                put(root / "usr/share/doc/ecall-ivs" / f"{file.name}.{name}", file.read_binary())
            elif file.suffix == ".py" and ".." not in file.parts:
                put(root / LIBRARY / file, file.read_binary())


def _compile(source: Path, architecture: Architecture, work: Path) -> None:
    relative = source.relative_to(SOURCE)
    include = work / "sysroot/usr/include"
    module = ".".join(relative.with_suffix("").parts)
    c_file = work / f"{source.stem}.c"
    run(sys.executable, "-m", "cython", "-3", "-I", SOURCE, "--module-name", module, source, "-o", c_file)
    library = (
        work / "root" / LIBRARY / relative.with_suffix(f".cpython-{PYTHON.replace('.', '')}-{architecture.triplet}.so")
    )
    # As setup.py has it, so that the board rounds as the desktop does.
    flags = (
        "-O3",
        "-s",
        "-shared",
        "-fPIC",
        "-DNDEBUG",
        "-ffp-contract=off",
        "-fno-math-errno",
        *architecture.compiler_flags,
    )
    headers = (f"-I{source.parent}", f"-I{include}/python{PYTHON}", "-idirafter", include)
    run(f"{architecture.triplet}-gcc", *flags, *headers, c_file, "-lm", "-o", library)
    library.chmod(0o644)


def board_config(with_tables: bool) -> str:
    text = (SOURCE / "ivs/example.toml").read_text().replace(f'# state = "{STATE}"', f'state = "{STATE}"  ')
    return text.replace('# tables = "tables.json"', 'tables = "tables.json"  ') if with_tables else text


def _add_system_files(root: Path, architecture: Architecture, tables: CodeTables | None) -> None:
    places = {
        "usr/bin/ecall-ivs": 0o755,
        "lib/systemd/system/ecall-ivs.service": 0o644,
        "lib/udev/rules.d/70-ecall-ivs.rules": 0o644,
        **{f"DEBIAN/{script}": 0o755 for script in ("postinst", "prerm", "postrm")},
    }
    for place, mode in places.items():
        put(root / place, (FILES / Path(place).name).read_text(), mode)
    settings = {"etc/ecall/ivs.toml": board_config(tables is not None)}
    if tables:
        settings["etc/ecall/tables.json"] = tables.to_json()
    for place, text in settings.items():
        put(root / place, text)
    put(root / "DEBIAN/conffiles", "".join(f"/{place}\n" for place in settings))
    control = {
        "Package": "ecall-ivs",
        "Version": VERSION,
        "Architecture": architecture.name,
        "Maintainer": MAINTAINER,
        "Section": "comm",
        "Priority": "optional",
        "Installed-Size": sum(path.stat().st_size for path in root.rglob("*")) >> 10,
        "Depends": ", ".join([*DEPENDENCIES, f"python3 (>= {PYTHON})", "python3 (<< 3.12)"]),
        "Description": "eCall in-vehicle system with an in-band modem",
    }
    put(root / "DEBIAN/control", "".join(f"{field}: {value}\n" for field, value in control.items()))
