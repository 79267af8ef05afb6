"""Checks an IVS's set-up without placing a call."""

import time
from collections.abc import Iterator

from ivs import clock
from ivs.can_link import differences
from ivs.config import GnssConfig, IvsConfig, LampConfig
from ivs.gnss import Navigator
from ivs.gpio import output_line
from ivs.run import open_receiver
from ivs.sensors import Accelerometer, Button, CanBus, Sensor, Sensors
from modem.audio.cards.checks import check_card
from modem.errors import EcallError
from modem.host.checks import Finding, check_folder, check_tables
from modem.host.files import private_folder
from modem.host.tablefiles import load_tables
from modem.telephone.at.checks import check_module
from modem.telephone.at.loop import check_loop
from modem.telephone.sip.checks import check_sip

GNSS_WAIT_S = 3.0
SLOWEST_READING_S = 0.06
LAMP_ON_S = 1.0
_CHECK_THE_NAME = "check its name in the configuration, and your user's groups"


def check_ivs(config: IvsConfig, tables_path: str | None) -> Iterator[Finding]:
    yield from check_tables(tables_path or config.tables)
    try:
        config.check_tables(load_tables(tables_path or config.tables))
        kind = "LIVE EMERGENCY calls" if config.call.emergency else "test calls"
        yield Finding("call", "ok", f"{kind}, to {config.call.target(automatic=False)}")
    except EcallError as error:
        yield Finding("call", "failed", str(error))
    yield check_folder(config.state)
    if config.module:
        yield from check_module(config.module, config.state / "pin-tries")
    else:
        yield from check_sip(config.sip_settings, config.called_peers)
    if config.card_channels or config.voice:
        yield from check_card(config.audio, config.card_channels, config.voice)
    if config.gnss:
        yield _check_gnss(config.gnss)
    else:
        yield Finding("GNSS", "warning", "no position; add a [gnss] table")
    if not (config.trust_clock or clock.was_set(time.time())):
        yield Finding("clock", "warning", "nothing has set it, so an MSD has no time until the GNSS receiver has a fix")
    for sensor in Sensors(config).all:
        try:
            yield _check_sensor(config, sensor)
        except Exception as error:  # each driver has errors of its own
            yield Finding(sensor.name, "failed", f"{error}; {_CHECK_THE_NAME}")
    if config.lamp:
        yield _check_lamp(config.lamp)


def check_ivs_loop(config: IvsConfig, how: str) -> Iterator[Finding]:
    if how == "answer" or not config.module:
        raise EcallError("an IVS's loop test is --loop cable or --loop call, and needs a [module]")
    if how == "call" and (config.call.emergency or not config.call.number):
        raise EcallError("a loop test calls only your own PSAP; set call.number to it")
    module = config.module if how == "call" else None
    number = config.call.number if how == "call" else None
    return check_loop(config.audio, config.audio.channel, module, private_folder(config.state) / "pin-tries", number)


def _check_sensor(config: IvsConfig, sensor: Sensor) -> Finding:
    name = sensor.name
    readings = sensor.watch()
    next(readings)
    if why := sensor.shortcoming():
        return Finding(name, "failed", why)
    began = time.monotonic()
    next(readings)
    took_s = time.monotonic() - began
    del readings  # frees the device
    match sensor:
        case Accelerometer() if took_s > SLOWEST_READING_S:
            return Finding(name, "failed", f"a reading takes {took_s:.2f} s, so it would miss a crash; raise its rate")
        case Button(is_down=True):
            return Finding(name, "failed", "it reads as pressed; fit a 10 k pull-up, or correct button.active_low")
        case CanBus() if config.can and config.can.interface == "socketcan" and (wrong := differences(config.can)):
            return Finding(name, "failed", f"{' and '.join(wrong)}; run as root: ecall-ivs prepare")
    return Finding(name, "ok", "it can be read")


def _check_lamp(config: LampConfig) -> Finding:
    try:
        with output_line(config) as switch:
            switch(True)
            time.sleep(LAMP_ON_S)
            switch(False)
    except Exception as error:  # each version of gpiod has errors of its own
        return Finding("lamp", "failed", f"{error}; {_CHECK_THE_NAME}")
    return Finding("lamp", "ok", f"its line was switched on for {LAMP_ON_S:g} s; only you can see whether it lit")


def _check_gnss(config: GnssConfig) -> Finding:
    port = open_receiver(config)
    navigator = Navigator()
    deadline = time.monotonic() + GNSS_WAIT_S
    while (now := time.monotonic()) < deadline and not navigator.fix:
        navigator.feed(port.read(now), now)
        if port.problem and not config.gpsd:
            break
        time.sleep(0.02)
    port.close()
    if navigator.antenna_fault:
        return Finding("GNSS", "failed", f"the receiver reports its antenna as {navigator.antenna_fault}")
    if navigator.fix:
        return Finding("GNSS", "ok", f"at {navigator.fix.latitude_deg:.5f}, {navigator.fix.longitude_deg:.5f}")
    if navigator.sentences:
        return Finding("GNSS", "warning", "no fix yet; give the antenna a view of the sky")
    return Finding("GNSS", "failed", port.problem or f"no NMEA on {config.port}; check gnss.baud and the wiring")
