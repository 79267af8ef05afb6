"""Each item of the self-test is tripped by a planted fault, and none of them keeps a call from being tried."""

import errno
import itertools
import json
import os
import shutil
import subprocess
import sys
import time
from types import SimpleNamespace

import can
import pytest

from harness.rig.bench import toml_text
from harness.rig.gnss import sentence
from harness.rig.module import PSAP_NUMBER, module_pair
from harness.rig.terminals import Terminal
from ivs import can_link, sensors
from ivs.selftest import parts, storage
from ivs.selftest.lamp import Lamp
from ivs.triggers import Trigger
from modem.host.internal_errors import InternalErrorWarning
from tests.ivs.test_hardware import files
from tests.support import FIXTURES, virtual_bench

RESTING = {"in_accel_x_raw": 3, "in_accel_y_raw": -5, "in_accel_z_raw": 1000, "in_accel_scale": 0.00981}
BATTERY = {"type": "Battery", "present": 1, "health": "Good", "capacity": 80}


class Car:
    """A virtual bench with every part fitted. Its sensors are read in step with the virtual clock."""

    def __init__(self, folder, monkeypatch):
        self.folder = folder
        self.monkeypatch = monkeypatch
        self.button_is_down = False
        self.airbag_sends = True
        self.lamp_breaks = False
        self.lit = []
        self.bench = virtual_bench(folder)
        self.bench.device_classes = folder / "class"
        self.bench.lamp = Lamp(lambda: Line(self._switch))
        self.bench.configs["ivs"] |= {
            "[voice]": {"channel": 1},
            "[button]": {"line": 17},
            "[can]": {"interface": "virtual", "channel": str(folder), "id": 0x50, "silent_s": 4},
            "[accelerometer]": {"device": str(files(folder / "iio", RESTING))},
        }
        files(folder / "class/power_supply/backup", BATTERY)
        files(folder / "class/hwmon/hwmon0", {"name": "rpi_volt", "in0_lcrit_alarm": 0})
        monkeypatch.setattr(sensors, "input_line", lambda config: Line(lambda: self.button_is_down))
        monkeypatch.setattr(sensors, "time", SimpleNamespace(monotonic=lambda: self.bench.now, sleep=self._pause))
        monkeypatch.setattr(sensors, "CAN_POLL_S", 0)
        monkeypatch.setattr(sensors, "RETRY_S", 0)

    def run(self, seconds):
        """As the sensors' threads would, each is opened and read twice."""
        with can.Bus(str(self.folder), "virtual") as self._airbag:
            for _ in range(seconds):
                self.bench.pause(1)
                for sensor in self.bench.ivs.sensors.all:
                    self._read(sensor)

    def item(self, name):
        return next(item for item in self.bench.ask_ivs("status")["self_test"] if item["item"] == name)

    def faults(self):
        return [item["item"] for item in self.bench.ask_ivs("status")["self_test"] if item["result"] == "fault"]

    def _read(self, sensor):
        def twice(watch=sensor.watch):
            readings = watch()
            yield next(readings)
            if self.airbag_sends:
                self._airbag.send(can.Message(arbitration_id=0x50, data=b"\0", is_extended_id=False))
            yield next(readings)
            readings.close()

        every = self.bench.ivs.sensors
        with self.monkeypatch.context() as patch:
            patch.setattr(sensor, "watch", twice)
            stopping = SimpleNamespace(is_set=lambda: self._is_done, wait=lambda _: setattr(self, "_is_done", True))
            patch.setattr(every, "_stopping", stopping)
            self._is_done = False
            every._keep_watching(sensor)

    def _pause(self, seconds):
        pass

    def _switch(self, is_on):
        if self.lamp_breaks:
            raise OSError(errno.ENODEV, "No such device")
        self.lit.append((self.bench.now, is_on))


class Line:
    def __init__(self, use):
        self._use = use

    def __enter__(self):
        return self._use

    def __exit__(self, *_):
        pass


@pytest.fixture
def car(tmp_path, monkeypatch):
    car = Car(tmp_path, monkeypatch)
    with car.bench:
        car.bench.microphones["ivs"][:] = 3
        car.run(4)
        yield car


def module(**changes):
    return lambda car: vars(car.bench.network.vehicle).update(changes)


def receiver_says(*bodies):
    def plant(car):
        car.bench.gnss.exchange = lambda now, received: b"".join(map(sentence, bodies)) if now % 1 < 0.03 else b""

    return plant


def writes(name, text):
    return lambda car: files(car.folder, {name: text})


def bus_is(flags, carrier):
    def plant(car):
        interfaces = files(car.folder / "net", {"can0/flags": flags, "can0/carrier": carrier, "can0/mtu": 16})
        car.monkeypatch.setattr(can_link, "INTERFACES", interfaces)
        car.bench.ivs.sensors.bus.shortcoming = lambda: can_link.shortcoming(sensors.CanConfig(0x50))

    return plant


def disk_is(**facts):
    disk = SimpleNamespace(**{"f_flag": 0, "f_bavail": 10**6, "f_frsize": 4096, **facts})
    return lambda car: car.monkeypatch.setattr(storage.os, "statvfs", lambda path: disk)


def loses_its_folder(car):
    shutil.rmtree(car.folder / "ivs")


PLANTED = [
    ("module", "does not exist", 5, lambda car: car.bench.perform("unplug-module", 999)),
    ("module", "stopped answering|no module answers", 20, module(_flow_control=True, _obey=lambda line: [])),
    ("SIM", "in its holder", 5, module(has_sim=False)),
    ("network", "searching", 65, module(has_coverage=False)),
    ("GNSS", "does not exist", 5, lambda car: setattr(car.bench.gnss, "plugged_in", False)),
    ("GNSS", "stopped sending", 12, receiver_says()),
    ("GNSS", "antenna as disconnected", 3, receiver_says("GPTXT,01,01,02,ANTSTATUS=OPEN")),
    ("GNSS", "no fix", 12, receiver_says("GPRMC,120000.00,V,,,,,,,010626,,,N")),
    ("sound", "unplugged", 5, lambda car: setattr(car.bench.cards["ivs"], "problem", "the card is unplugged")),
    ("sound", "nothing but zeros", 32, lambda car: car.bench.microphones["ivs"].fill(0)),
    ("crash sensor", "cannot be read", 6, lambda car: shutil.rmtree(car.folder / "iio")),
    ("crash sensor", "does not read gravity", 13, writes("iio/in_accel_z_raw", 0)),
    ("crash sensor", "miss a crash", 6, writes("iio/sampling_frequency", 1)),
    ("crash sensor", "frame does not come", 7, lambda car: setattr(car, "airbag_sends", False)),
    ("bus", "is down", 6, bus_is("0x40080", 0)),
    ("bus", "bus-off", 6, bus_is("0x400c1", 0)),
    ("button", "stays pressed", 33, lambda car: setattr(car, "button_is_down", True)),
    ("lamp", "cannot be switched", 4, lambda car: setattr(car, "lamp_breaks", True)),
    ("storage", "nearly full", 2, disk_is(f_bavail=3)),
    ("storage", "read-only", 2, disk_is(f_flag=os.ST_RDONLY)),
    ("storage", "cannot be read", 2, loses_its_folder),
    ("supply", "backup reports: dead", 7, writes("class/power_supply/backup/health", "Dead")),
    ("supply", "nearly empty", 7, writes("class/power_supply/backup/capacity", 4)),
    ("supply", "too low a voltage", 7, writes("class/hwmon/hwmon0/in0_lcrit_alarm", 1)),
]


def test_a_sound_car_has_no_fault_and_says_what_is_never_tested(car):
    car.run(40)
    status = car.bench.ask_ivs("status")
    assert {item["result"] for item in status["self_test"]} == {"ok"}
    assert (status["lamp"], status["problems"]) == ("ready", [])
    assert "mobile antenna" in status["never_tested"][0]


@pytest.mark.parametrize(("item", "words", "seconds", "plant"), PLANTED)
def test_a_planted_fault_trips_its_item_alone_and_a_call_is_still_tried(car, monkeypatch, item, words, seconds, plant):
    monkeypatch.setattr(parts, "NO_FIX_S", 10)
    plant(car)
    car.run(seconds)
    assert car.faults() == [item]
    assert any(each in car.item(item)["text"] for each in words.split("|"))
    status = car.bench.ask_ivs("status")
    assert status["lamp"] == "fault"
    assert car.item(item)["text"] in status["problems"]

    car.bench.ivs.sensors.news.append(Trigger("airbag", automatic=True))
    if item == "module":  # it is dialled as soon as there is a module to dial with
        car.run(3)
        assert (car.bench.ask_ivs("status")["state"], car.bench.ask_ivs("status")["lamp"]) == ("due", "fault")
    else:
        assert car.bench.reaches("ivs dialling" if item in ("SIM", "network") else "psap msd_stored")


def test_a_mistake_in_the_self_test_is_a_fault_and_stops_nothing(car, monkeypatch):
    monkeypatch.setattr(parts.Parts, "sound", lambda self: 1 / 0)
    with pytest.warns(InternalErrorWarning):
        car.run(2)
    assert car.faults() == ["sound"]
    car.bench.perform("crash")
    assert car.bench.reaches("psap msd_stored")


def test_a_mistake_in_a_call_is_the_control_units_fault(car):
    with pytest.warns(InternalErrorWarning), car.monkeypatch.context() as patch:
        patch.setattr(car.bench.ivs._end, "carry", lambda now: 1 / 0)
        car.bench.step()
    car.run(2)
    assert car.faults() == ["control unit"]


def test_a_tunnel_is_no_fault_but_the_lamp_does_not_say_ready(car):
    car.bench.network.vehicle.has_coverage = False
    car.run(20)
    assert (car.item("network")["result"], car.bench.ask_ivs("status")["lamp"]) == ("testing", "not ready")
    car.bench.network.vehicle.has_coverage = True
    car.run(4)
    assert (car.item("network")["last_fault"], car.bench.ask_ivs("status")["lamp"]) == (None, "ready")


def test_a_fault_returns_at_each_start_until_its_part_is_seen_to_work(car):
    car.bench.network.vehicle.has_sim = False
    car.run(5)
    since = car.item("SIM")["last_fault"]["since"]
    car.bench.perform("unplug-module", 2.5)  # so that the SIM cannot be seen at first
    car.bench.kill("ivs")
    car.bench.step()
    assert (car.faults(), car.bench.ask_ivs("status")["lamp"]) == (["SIM"], "fault")
    assert car.item("SIM")["last_fault"]["since"] == since

    car.bench.network.vehicle.has_sim = True
    car.run(9)
    car.bench.kill("ivs")
    car.run(3)
    assert car.faults() == []
    assert car.item("SIM")["last_fault"]["is_cleared"]


def share_lit(car, seconds):
    """And how often the lamp came on."""
    car.lit.clear()
    car.bench.pause(seconds)
    lit_s = sum(end - start for (start, is_on), (end, _) in itertools.pairwise(car.lit) if is_on)
    return lit_s / seconds, sum(is_on for _, is_on in car.lit)


def test_the_lamp_blinks_in_three_ways(car):
    assert share_lit(car, 4) == pytest.approx((0.05, 2), abs=0.03)
    car.bench.perform("crash")
    assert share_lit(car, 4) == pytest.approx((0.5, 4), rel=0.3)
    car.bench.perform("clear-down")
    car.bench.network.vehicle.has_sim = False
    car.run(9)
    assert share_lit(car, 4) == pytest.approx((0.5, 16), rel=0.15)


def test_what_is_not_fitted_is_not_called_ok(tmp_path):
    with virtual_bench(tmp_path) as bench:
        bench.pause(2)
        untested = [item["item"] for item in bench.ask_ivs("status")["self_test"] if item["result"] == "not tested"]
    assert untested == ["crash sensor", "bus", "button", "lamp", "supply"]


def test_version_1_faults_open_and_a_damaged_file_stops_nothing(tmp_path):
    (tmp_path / "ivs").mkdir()
    shutil.copy(FIXTURES / "formats/faults-v1.json", tmp_path / "ivs/faults.json")
    with virtual_bench(tmp_path) as bench:
        assert bench.count("ivs fault from before this start") == 1
        (tmp_path / "ivs/faults.json").write_text('{"version": 1, "faults": {"SIM": {"text": 3, "since": null}}}')
        bench.kill("ivs")
        assert bench.reaches("ivs storage_problem", 1)


@pytest.mark.realtime
def test_a_read_only_disk_at_the_start_stops_no_call(tmp_path):
    """The real service, with a pending call on a real read-only mount."""
    unshare = ["unshare", "--mount"] if os.geteuid() == 0 else ["unshare", "--mount", "--map-root-user"]
    if subprocess.run([*unshare, "true"]).returncode:
        pytest.skip("it needs a mount namespace")
    (tmp_path / "state").mkdir()
    shutil.copy(FIXTURES / "formats/incident-v1.json", tmp_path / "state/incident.json")
    tables = {
        "": {"state": "state"},
        "[vehicle]": {"vin": "ECALLEXAMPLE02020"},
        "[call]": {"number": PSAP_NUMBER},
        "[module]": {"port": str(tmp_path / "module")},
        "[audio]": {"device": "no such card"},
    }
    (tmp_path / "ivs.toml").write_text(toml_text(tables))
    emulated = module_pair()[0]
    terminal = Terminal(emulated, tmp_path / "module")
    script = f"mount --bind -o ro state state && exec {sys.executable} -m ivs run --json --config ivs.toml"
    with subprocess.Popen([*unshare, "sh", "-c", script], cwd=tmp_path, stdout=subprocess.PIPE) as service:
        give_up_at = time.monotonic() + 60
        while f"ATD{PSAP_NUMBER};" not in emulated.commands and service.poll() is None:
            assert time.monotonic() < give_up_at
            terminal.step(time.monotonic())
            time.sleep(0.005)
        service.terminate()
        log = [json.loads(line) for line in service.stdout]
    terminal.close()
    assert f"ATD{PSAP_NUMBER};" in emulated.commands
    assert any(line["event"] == "fault" and "read-only" in line["text"] for line in log)
