"""Sensors as the kernel leaves them, a board without a clock, udev, and systemd's idea of a failure."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import can
import pytest

from harness.rig.bench import toml_text
from harness.rig.module import PSAP_NUMBER
from ivs import accelerometer, can_link, clock, sensors
from ivs.board.bundle import FILES
from ivs.config import AccelerometerConfig, CanConfig

BASICS = {"[vehicle]": {"vin": "ECALLEXAMPLE02020"}, "[call]": {"number": PSAP_NUMBER}, "[module]": {"port": "none"}}
LIS3DH = {
    "in_accel_x_raw": "0",
    "in_accel_x_scale": "0.009806",
    "in_accel_scale_available": "0.009806 0.019613 0.039226 0.117679",
    "sampling_frequency": "1",
    "sampling_frequency_available": "1 10 25 50 100 200 400 1600",
    "scan_elements/in_accel_x_type": "le:s12/16>>4",
}


def files(folder, contents):
    for name, text in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{text}\n")
    return folder


def board(folder, command, tables):
    (folder / "ivs.toml").write_text(toml_text(tables))
    return subprocess.run([sys.executable, "-m", "ivs", command, "--config", folder / "ivs.toml"], capture_output=True)


@pytest.mark.parametrize("without", ["", "scan_elements/in_accel_x_type"])
def test_the_accelerometer_is_checked_and_set(tmp_path, without):
    config = AccelerometerConfig(files(tmp_path, {name: text for name, text in LIS3DH.items() if name != without}))
    assert "range of 2 g" in accelerometer.shortcoming(config)
    files(tmp_path, {"in_accel_x_scale": "0.019613"})
    assert "at 1 Hz" in accelerometer.shortcoming(config)
    assert board(tmp_path, "prepare", {**BASICS, "[accelerometer]": {"device": str(tmp_path)}}).returncode == 0
    assert [(tmp_path / name).read_text() for name in ("in_accel_x_scale", "sampling_frequency")] == ["0.117679", "400"]
    assert accelerometer.shortcoming(config) is None


def test_a_can_interface_that_cannot_hear_the_airbag(tmp_path, monkeypatch):
    monkeypatch.setattr(can_link, "INTERFACES", files(tmp_path, {"can0/flags": "0x40080", "can0/mtu": "16"}))
    assert "is down" in can_link.shortcoming(CanConfig(0x50))
    files(tmp_path, {"can0/flags": "0x400c1"})
    assert can_link.shortcoming(CanConfig(0x50)) is None
    assert "CAN FD" in can_link.shortcoming(CanConfig(0x50, byte=8))


def test_can_is_brought_up_listening_only_and_opened_for_long_frames(monkeypatch):
    link = {"linkinfo": {"info_kind": "can", "info_data": {"bittiming": {"bitrate": 500000}}}}
    asked = []
    opened = {}
    monkeypatch.setattr(can_link, "_ip", lambda *words: asked.append(" ".join(map(str, words))) or json.dumps([link]))
    can_link.prepare(CanConfig(0x50, bitrate=250_000, data_bitrate=2_000_000))
    assert asked[2:] == [
        "link set dev can0 type can bitrate 250000 dbitrate 2000000 fd on listen-only on",
        "link set dev can0 up",
    ]
    virtual = can.Bus("long", "virtual")
    monkeypatch.setattr(can, "Bus", lambda **options: opened.update(options) or virtual)
    next(sensors.CanBus(CanConfig(0x50)).watch())
    assert opened["fd"]


@pytest.mark.parametrize(
    ("synchronised", "battery_off_s", "believed"),
    [(False, None, False), (False, 9e6, False), (False, 2, True), (True, None, True)],
)
def test_the_system_clock_is_believed_only_if_something_set_it(
    tmp_path, monkeypatch, synchronised, battery_off_s, believed
):
    now = 1_777_319_340  # where Debian 12's systemd puts a clock that has no time
    monkeypatch.setattr(time, "time", lambda: now)
    monkeypatch.setattr(clock, "_is_synchronised", lambda: synchronised)
    battery = {} if battery_off_s is None else {"rtc0/since_epoch": int(now - battery_off_s)}
    monkeypatch.setattr(clock, "CLOCKS", files(tmp_path, battery))
    assert clock.was_set(now) is believed


@pytest.mark.parametrize(("tables", "status"), [({}, 1), ({"[audio]": {"listen_only": True}}, 2)])
def test_only_the_configuration_stops_the_restarts(tmp_path, tables, status):
    (tmp_path / "state/ivs.log").mkdir(parents=True)
    assert board(tmp_path, "run", {"": {"state": "state"}, **BASICS, **tables}).returncode == status


@pytest.mark.parametrize(
    ("vendor", "model", "interface", "link"),
    [
        ("1546", "1102", "00", "ecall-module"),
        ("1546", "1102", "02", None),
        ("1546", "01a8", "00", "ecall-gnss"),
        ("1e0e", "9001", "04", "ecall-pcm"),
    ],
)
def test_real_udev_names_the_ports(tmp_path, vendor, model, interface, link):
    """On a made-up /sys, in a mount namespace with a /dev and a /run of its own."""
    usb = "devices/usb1/1-1"
    tty = "devices/usb1/1-1/1-1:1.0/tty/ttyACM0"
    contents = {"uevent": "DEVTYPE=usb_device", "idVendor": vendor, "idProduct": model, "bcdDevice": "0100"}
    contents |= {
        "1-1:1.0/uevent": "DEVTYPE=usb_interface",
        "1-1:1.0/bInterfaceNumber": interface,
        "1-1:1.0/bInterfaceClass": "02",
    }
    files(tmp_path / "sys" / usb, contents)
    files(tmp_path / "sys" / tty, {"uevent": "MAJOR=166\nMINOR=0\nDEVNAME=ttyACM0", "dev": "166:0"})
    for device, subsystem in ((usb, "bus/usb"), (f"{usb}/1-1:1.0", "bus/usb"), (tty, "class/tty")):
        (tmp_path / "sys" / subsystem).mkdir(parents=True, exist_ok=True)
        (tmp_path / "sys" / device / "subsystem").symlink_to(f"/sys/{subsystem}")
    script = (
        "mount -t tmpfs none /dev && mount -t tmpfs none /run && mount --bind sys /sys && mkdir -p /run/udev/rules.d"
        f" && cp {FILES}/*.rules /run/udev/rules.d && SYSTEMD_DEVICE_VERIFY_SYSFS=0 udevadm test /sys/{tty}"
    )
    unshare = ["unshare", "--mount", *["--map-root-user"] * bool(os.geteuid())]
    if not shutil.which("udevadm") or subprocess.run([*unshare, "true"]).returncode:
        pytest.skip("it needs udev and a mount namespace")
    said = subprocess.run([*unshare, "sh", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    properties = dict(line.split("=", 1) for line in said.stdout.splitlines() if "=" in line)
    assert properties.get("ID_MM_DEVICE_IGNORE") == "1", said.stderr
    ours = [Path(each).name for each in properties.get("DEVLINKS", "").split() if "ecall" in each]
    assert ours == [link] * bool(link)
