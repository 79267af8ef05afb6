"""Cross-builds the package, and runs it under qemu-user. Needs Debian's packages from the network."""

import json
import os

import pytest
import soundfile

from ivs.board import tools
from ivs.board.bundle import build_bundle
from ivs.board.debian import ARCHITECTURES
from modem.phy.waveforms import MODES, uplink
from tests.support import EXAMPLE, FIXTURES, LAB, heard, made_up_tables

pytestmark = [pytest.mark.builds, pytest.mark.xdist_group("board")]

ON_THE_BOARD = """
import json, sys, numpy
import ivs.run, ivs.gnss, can, gpiod, serial
from modem import *
from modem.fec._turbo import instruction_sets
from modem.phy.waveforms import MODES, Message, link_message, uplink
tables, payload = lab_tables(), bytes.fromhex(sys.argv[1])
assert ivs.gnss.Navigator() and len(encode_msd(Msd(vin=17 * "1"))) == 37
for mode in MODES:
    uplink(tables.code.symbols(payload), mode).tofile(mode.name)
found = {}
for name in sys.argv[2:]:
    receiver = Receiver(tables)
    events = receiver.process(numpy.fromfile(name, "<i2")) + receiver.finish()
    found[name] = [event.payload.hex() for event in events if isinstance(event, MsdReceived)]
events = IvsModem(tables, payload, push=False).process(numpy.tile(link_message(Message.START), 4))[1]
print(json.dumps([instruction_sets(), found, [event.name for event in events]]))
"""


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    return build_bundle(
        ARCHITECTURES["armhf"], tmp_path_factory.mktemp("bundle"), made_up_tables(1), with_dependencies=True
    )


def test_the_arm_build_sends_and_hears_as_the_host_does(package, tmp_path):
    root = tmp_path / "root"
    for each in package.parent.rglob("*.deb"):
        tools.run("dpkg-deb", "--extract", each, root)
    names = ["amr-4.75.flac", "first-540ms-lost.flac", "robust-2rv.flac"]
    recordings = {name: soundfile.read(FIXTURES / name, dtype="int16")[0] for name in names}
    for name, samples in recordings.items():
        samples.tofile(tmp_path / name)
    libraries = root / "usr/lib/arm-linux-gnueabihf"  # no package script has run to choose a BLAS
    settings = f"PYTHONPATH={root}/usr/lib/ecall-ivs,LD_LIBRARY_PATH={libraries}/blas:{libraries}/lapack"
    emulator = ["qemu-arm-static", "-cpu", "cortex-a9", "-L", root, "-E", settings]
    program = [root / "usr/bin/python3.11", "-c", ON_THE_BOARD, EXAMPLE.hex(), *names]
    kernels, found, events = json.loads(tools.run(*emulator, *program, cwd=tmp_path))
    assert kernels[0] == "neon"
    assert "sync_sent" in events
    for mode in MODES:
        assert (tmp_path / mode.name).read_bytes() == uplink(LAB.code.symbols(EXAMPLE), mode).tobytes()
    for name, samples in recordings.items():
        assert found[name] == [event.payload.hex() for event in heard(samples) if event.name == "msd_received"] != []


def test_an_upgrade_keeps_the_configuration_and_a_pending_call(package, tmp_path):
    root = tmp_path / "root"
    for folder in ("var/lib/dpkg/updates", "var/lib/dpkg/info", "var/lib/ecall-ivs"):
        (root / folder).mkdir(parents=True)
    (root / "var/lib/dpkg/status").touch()
    forced = "--force-architecture,depends,script-chrootless,not-root,confold"
    install = ("dpkg", f"--root={root}", f"--log={tmp_path}/log", forced, "--install")
    tools.run(*install, package)
    config = root / "etc/ecall/ivs.toml"
    pending = root / "var/lib/ecall-ivs/incident.json"
    assert 'tables = "tables.json"' in config.read_text()
    assert (root / "etc/ecall/tables.json").exists()
    config.write_text("mine")
    pending.write_text("pending")
    tools.run("dpkg-deb", "--raw-extract", package, tmp_path / "next")
    control = tmp_path / "next/DEBIAN/control"
    control.write_text(control.read_text().replace("Version: ", "Version: 9"))
    (tmp_path / "next/etc/ecall/ivs.toml").write_text("newer")
    tools.run("dpkg-deb", "-Znone", "--build", tmp_path / "next", tmp_path / "next.deb")
    tools.run(*install, tmp_path / "next.deb")
    assert (config.read_text(), pending.read_text()) == ("mine", "pending")
    assert "Version: 9" in (root / "var/lib/dpkg/status").read_text()


def test_a_missing_cross_tool_is_named_with_its_package(ecall, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert ecall("board", "bundle", "--arch", "arm64", "-o", tmp_path).refused("sudo apt install gcc-aarch64-linux-gnu")


def test_an_image_is_only_ever_a_plain_file(ecall, tmp_path):
    os.mkfifo(tmp_path / "ecall-ivs.img")
    for out in (tmp_path, tmp_path / "ecall-ivs.img"):
        assert ecall("board", "image", "-o", out).refused("never writes to a device")
    assert ecall("board", "image", "-o", tmp_path / "new", "--root-password-hash", "secret").refused("openssl passwd")
