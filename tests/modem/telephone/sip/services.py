"""Our two services with SIP alone, on a virtual clock, each with a scripted far end."""

import random
import re
from dataclasses import replace

import numpy as np

from harness.rig.memory import MemoryCard
from harness.rig.memory_transport import MemoryInternet, MemoryTransport
from ivs import service as vehicle
from ivs.config import CallConfig, IvsConfig, VehicleConfig, VehicleSipConfig
from ivs.triggers import Trigger
from modem import decode_msd, encode_msd
from modem.audio.cards.voice import Switchboard, VoiceConfig
from modem.telephone.sip.agent import Agent
from psap.config import CallsConfig, PsapConfig, TrunkConfig
from psap.incidents.objects import call_object
from psap.incidents.search import Filter
from psap.service import Devices, PsapService
from psap.store.database import Store
from tests.modem.telephone.sip.far_end import OURS, FarEnd, header, tag_in
from tests.support import EXAMPLE, LAB

SECOND = encode_msd(replace(decode_msd(EXAMPLE), message_id=2)).ljust(140, b"\0")


class _Service:
    """Its card has a microphone and a loudspeaker."""

    def __init__(self):
        self.now = 1000.0
        self.log = []
        self.card = MemoryCard(1)
        self.microphone = np.zeros((160, 1), np.float32)
        self.internet = MemoryInternet()
        self.internet.clock = lambda: self.now
        self.far = FarEnd(self.internet, self.step)

    def step(self):
        self.now += 0.02
        self.card.incoming.append(self.microphone)
        self.service.step(self.now)

    def said(self, name):
        return [report.text for report in self.log if report.name == name]

    def another_far_end(self, address, **options):
        return FarEnd(self.internet, self.step, address, **options)


class Centre(_Service):
    def __init__(self, folder, calls=None, headset=True, more=None, **sip):
        super().__init__()
        self.writes = True
        config = PsapConfig(folder, calls=calls or CallsConfig(), sip=TrunkConfig(**sip), **more or {})
        self.agent = Agent(config.sip, MemoryTransport(self.internet, OURS), rng=random.Random(1))
        board = Switchboard(self.card, VoiceConfig()) if headset else Switchboard(None)
        devices = Devices(board, wall_clock=lambda: 1.78e9 + self.now, sip=self.agent)
        self.service = PsapService(config, LAB, devices, self.log.append)

    def step(self):
        super().step()
        if self.writes:
            self.service.journal.flush()

    def views(self):
        """Oldest first."""
        return list(Store(self.service.config.data).every_view(Filter()))[::-1]

    def calls(self):
        return [view.call for view in self.views()]

    def shown(self, number=-1):
        """As the API has it."""
        return call_object(self.views()[number])

    def payloads(self):
        return [stored.payload for call in self.calls() for stored in call.msds]

    def order(self, name, number=-1, **details):
        future = self.service.order(name, self.views()[number], **details)
        self.step()
        future.result()


class Car(_Service):
    def __init__(self, folder, uri="sip:psap@127.0.0.1:5061", call=None, names=None, **sip):
        super().__init__()
        self.internet.names = names or {}
        calls = CallConfig(uri=uri, redial_interval_s=5, no_answer_s=40, **call or {})
        config = IvsConfig(VehicleConfig("ECALLEXAMPLE02020"), calls, state=folder, sip=VehicleSipConfig(**sip))
        self.agent = Agent(config.sip, MemoryTransport(self.internet, OURS), config.called_peers, random.Random(1))
        devices = vehicle.Devices(self.agent, Switchboard(self.card, VoiceConfig()))
        self.service = vehicle.IvsService(config, LAB, devices, self.log.append, self.now)

    def trigger(self):
        self.service.trigger(Trigger("airbag", automatic=True))

    def invite(self):
        self.trigger()
        (invite,) = self.far.run()
        self.far.call_id = header(invite, "Call-ID")
        self.far.our_tag = tag_in(invite, "From")
        return invite


def msd_in(message):
    """Of a request of ours."""
    return decode_msd(re.search(rb"(?s)by-reference[^\r]*\r\n\r\n(.*)\r\n--", message)[1])
