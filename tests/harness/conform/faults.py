"""Faults to plant in our own ends, each with the check that must catch it. The benchmark uses these too."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from harness.conform.units import VOICE, OurIvs, OurPsap, example_msd
from ivs import control
from ivs.config import Timers
from ivs.session import Session
from modem import encode_msd
from modem.fec import harq
from modem.fec.code import UplinkCode
from modem.link import ivs_modem, psap_modem
from modem.link.stream import SILENCE
from modem.phy import waveforms
from modem.phy.waveforms import FAST, ROBUST, Message, link_message
from psap.config import CallsConfig
from tests.harness.conform.benches import CONFIG, on_a_pipe, on_the_virtual_rig, verdicts
from tests.support import LAB

UNITS = {"ivs": OurIvs, "psap": OurPsap}


def setting(owner, name, value):
    return lambda unit, patch: patch.setattr(owner, name, value)


def output(change):
    """`change` takes the unit and its frame."""

    def plant(unit, patch):
        exchange = unit.exchange
        unit.exchange = lambda heard: change(unit, exchange(heard))

    return plant


def session_of(unit):
    return unit._end.control.session


def modem_of(unit):
    return session_of(unit)._modem if isinstance(unit, OurIvs) else unit._end.modem


def signals(change):
    """Of each piece that the modem sends."""

    def plant(unit, patch):
        next_signal = modem_of(unit)._next_signal
        modem_of(unit)._next_signal = lambda at: None if (signal := next_signal(at)) is None else change(signal)

    return plant


def method(name, replacement):
    """`replacement` takes the modem's own method, and then its arguments."""

    def plant(unit, patch):
        own = getattr(modem_of(unit), name)
        setattr(modem_of(unit), name, lambda *arguments, **options: replacement(own, *arguments, **options))

    return plant


def timers(**changes):
    def plant(unit, patch):
        control = unit._end.control
        rules = replace(control._rules, timers=Timers(**changes))
        control.session = Session(LAB, rules, control._fresh_msd, lambda _: None, 0, push=True, expect_request=True)

    return plant


def calls(**changes):
    def plant(unit, patch):
        unit._end.begin(CallsConfig(**changes))
        unit._end.connect(0)

    return plant


def sends(**changes):
    return lambda unit, patch: setattr(unit._vehicle, "payload", encode_msd(replace(example_msd(), **changes)))


def instead_of(message, other):
    return signals(lambda signal: other if signal is link_message(message) else signal)


def deaf_to(condition):
    def plant(unit, patch):
        hear_all = modem_of(unit)._listener.hear

        def hear(frames, events):
            now = hear_all(frames, news := [])
            events += [event for event in news if not condition(event, modem_of(unit)._listener._front_end)]
            return now

        modem_of(unit)._listener.hear = hear

    return plant


def loses_msd(condition):
    return deaf_to(lambda event, front_end: event.name == "msd_received" and condition(event, front_end))


def repeats_rv0(unit, patch):
    code = modem_of(unit)._code
    modem_of(unit)._code = type(
        "Code", (), {"symbols": lambda _, payload: code.symbols(payload)[[0, 1, 0, 3, 4, 5, 6, 7]]}
    )()


def ignores_the_crc(unit, patch):
    patch.setattr(UplinkCode, "crc_passes", lambda *_: True)
    patch.setattr(harq, "convincing", lambda *_: True)


def is_rv(signal):
    return len(signal) in (FAST.rv_samples, ROBUST.rv_samples)


PLANTED = [
    ("ivs.push", "no SEND", lambda unit, patch: setattr(modem_of(unit), "_sends_left", 0)),
    (
        "ivs.push",
        "no CRC passed",
        signals(
            lambda signal: signal * np.where(abs(signal) < 20000, -1, 1).astype(np.int16) if is_rv(signal) else signal
        ),
    ),
    ("ivs.pull", "no transmission", method("_take", lambda own, heard: None)),
    ("ivs.send-count", "8 SENDs", lambda unit, patch: setattr(modem_of(unit), "_sends_left", 8)),
    ("ivs.send-count", "1 SENDs", lambda unit, patch: setattr(modem_of(unit), "_sends_left", 1)),
    ("ivs.send-length", "3360 samples", instead_of(Message.SEND, np.pad(link_message(Message.SEND), (0, 160)))),
    (
        "ivs.waits-for-start",
        "no START",
        output(lambda unit, frame: (round(unit._now, 2) == 2.5 and modem_of(unit)._begin(False), frame)[1]),
    ),
    (
        "ivs.sync-tone",
        "500 Hz",
        signals(lambda s: np.concatenate([waveforms.tone(1200), s[512:]]) if len(s) == 2080 else s),
    ),
    ("ivs.timing", "160 samples late", signals(lambda signal: np.pad(signal, (0, 160 * is_rv(signal))))),
    ("ivs.level", "-29", output(lambda unit, frame: frame // 4)),
    ("ivs.muting", "mute parts", output(lambda unit, frame: frame + VOICE)),
    ("ivs.rv-sequence", "of RV2", repeats_rv0),
    ("ivs.rv-sequence", "RV4, RV5", output(lambda unit, frame: frame if unit._now < 6.9 else SILENCE)),
    ("ivs.restart", "no new sync", setting(ivs_modem, "STARTS_TO_RESTART", 99)),
    ("ivs.restart", "a robust sync", setting(ivs_modem, "NACKS_FOR_ROBUST", 0)),
    ("ivs.robust", "a fast sync", setting(ivs_modem, "NACKS_FOR_ROBUST", 99)),
    ("ivs.link-ack", "after the first ACK", setting(ivs_modem, "ACKS_TO_STOP", 99)),
    ("ivs.higher-ack", "after the first higher", method("_take_higher_ack", lambda own, event, _: None)),
    ("ivs.voice", "voice 3.8", method("_take_higher_ack", lambda own, event, _: None)),
    ("ivs.t5", "voice [23]", timers(t5_s=3)),
    ("ivs.t5", "no voice", timers(t5_s=99)),
    ("ivs.t6", "voice 7", timers(t6_s=7)),
    ("ivs.t7", "still transmits", timers(t7_s=30)),
    ("ivs.t7", "gives up", timers(t7_s=12)),
    ("ivs.stays-on", "hung up after 5", output(lambda unit, frame: None if session_of(unit).timed_out else frame)),
    ("ivs.fresh-msd", "1, then 1", sends()),
    ("ivs.clear-down", "still on the line", output(lambda unit, frame: SILENCE if frame is None else frame)),
    ("ivs.msd-valid", "no MSD version", lambda unit, patch: setattr(unit._vehicle, "payload", b"\7" * 38)),
    ("ivs.msd-identifier", "identifier 0", sends(message_id=0)),
    ("ivs.msd-trigger", "automatic", sends(automatic=True)),
    ("ivs.msd-trigger", "NOT a test", sends(test_call=False)),
    ("ivs.msd-vehicle", "wrong: vin, propulsion", sends(vin="1" * 17, propulsion=("diesel",))),
    ("ivs.msd-position", "NOT trusted", sends(position_trusted=False)),
    ("ivs.msd-position", "185 m off", sends(latitude_mas=187996428 + 6000)),
    ("ivs.msd-recent-positions", "n2 is missing", sends(version=2, n2=None)),
    ("ivs.msd-time", "2020-01-25", sends(timestamp=1579992331)),
    ("ivs.msd-version", "version 2", sends(version=2)),
    ("ivs.msd-occupants", "3 occupants", sends(occupants=3)),
    ("ivs.msd-heading", "heading 270°; 90° by its last", sends(direction=135)),
    ("psap.answers-send", "no START", deaf_to(lambda event, _: event.name == "message_heard")),
    ("psap.acknowledges", "no ACK", loses_msd(lambda *_: True)),
    (
        "psap.order",
        "ACK may not follow higher",
        signals(
            lambda s: {
                id(link_message(Message.ACK)): waveforms.higher_layer_ack(0),
                id(waveforms.higher_layer_ack(0)): link_message(Message.ACK),
            }.get(id(s), s)
        ),
    ),
    ("psap.nack", "no NACK", instead_of(Message.NACK, np.zeros(3200, np.int16))),
    ("psap.ack-count", "2 link-layer", lambda unit, patch: setattr(modem_of(unit), "_link_acks", 2)),
    ("psap.ack-count", "7 higher", setting(psap_modem, "ACK_REPEATS", 7)),
    ("psap.ack-value", "value 5", method("acknowledge", lambda own, value: own(5))),
    ("psap.timing", "3280 samples", signals(lambda signal: np.pad(signal, (0, 80)))),
    ("psap.later-rvs", "no ACK", loses_msd(lambda event, _: event.rv > 0)),
    ("psap.robust", "no ACK", loses_msd(lambda event, _: event.mode == "robust")),
    ("psap.inverted", "no ACK", loses_msd(lambda _, front_end: front_end.transmission.sync_z < 0)),
    ("psap.bad-crc", "ACK at", ignores_the_crc),
    ("psap.asks-again", "no START", deaf_to(lambda event, _: event.name == "uplink_lost")),
    (
        "psap.bad-msd",
        "hung up",
        output(lambda unit, frame: None if modem_of(unit)._listener._last_payload[:1] == b"\xff" else frame),
    ),
    ("psap.operator", "hung up", output(lambda unit, frame: None if frame is VOICE else frame)),
    ("psap.t4", "voice 2", calls(t4_s=2)),
    ("psap.t8", "and more", calls(t8_s=99)),
    ("psap.t8", "only", calls(t8_s=8)),
]


def redials_always(bench, patch):
    patch.setattr(control.CallControl, "_delivered", lambda self, way: None)
    patch.setattr(control.CallControl, "_settle", lambda self: setattr(self._attempts, "next_at", bench.now + 1))


def timer(name, seconds):
    return lambda bench, patch: patch.setitem(vars(bench.ivs._config.timers), name, seconds)


def redials_never(bench, patch):
    patch.setattr(control.CallControl, "_plan_redial", lambda self, *_: self._settle())


def ignores(name):
    def plant(bench, patch):
        hear = bench.ivs.control.hear
        patch.setattr(bench.ivs.control, "hear", lambda news: type(news).__name__ == name or hear(news))

    return plant


def never_in_band(bench, patch):
    patch.setattr(ivs_modem, "MAX_SENDS", 0)


def redials_after_msd(bench, patch):
    patch.setitem(vars(bench.ivs._config.call), "redial_after_msd", True)


PLANTED_IN_A_SERVICE = [
    ("ivs.no-redial", "called again", redials_always),
    ("ivs.redial", "no call", redials_never),
    ("ivs.drop-after-ack", "called again", redials_after_msd),
    ("ivs.call-back", "refused with 4", timer("t9_s", 0)),
    ("ivs.t2", "hung up after 25 s", timer("t2_s", 25)),
    ("ivs.t9-answers", "refused with 4", timer("t9_s", 10)),
    ("ivs.t9-ends", "answered after", timer("t9_s", 99)),
    ("ivs.ng-ack", "SEND at", ignores("MsdConfirmed")),
    ("ivs.ng-fallback", "no SEND", never_in_band),
]
FAULTY_CONFIG = replace(
    CONFIG, expected=replace(CONFIG.expected, latitude_deg=52.22123, longitude_deg=5.2387, occupants=1)
)


def strikes(call_number, every):
    return call_number % every == min(2, every) % every


def pipe_verdict(check, plant, every=1, repeat=1):
    """The fault strikes every so many calls of each script."""
    side = check.partition(".")[0]
    calls_so_far = Counter()

    def make_unit():
        patch.undo()
        unit = UNITS[side](LAB)
        script = bearer.telephone.call_title.partition(",")[0]
        calls_so_far[script] += 1
        if strikes(calls_so_far[script], every):
            plant(unit, patch)
        return unit

    with pytest.MonkeyPatch.context() as patch:
        bearer = on_a_pipe(make_unit)
        return verdicts(side, bearer, FAULTY_CONFIG, check, repeat=repeat)[check]


def service_verdict(folder, check, plant, every=1, repeat=1):
    """Of our IVS service, over SIP."""
    benches = []
    scripts = itertools.count(1)

    def before_each_script(_):
        patch.undo()
        if strikes(next(scripts), every):
            plant(benches[0], patch)

    with pytest.MonkeyPatch.context() as patch, on_the_virtual_rig(folder, "ivs", True, benches.append) as reach:
        return verdicts("ivs", *reach, check, repeat=repeat, say=before_each_script)[check]
