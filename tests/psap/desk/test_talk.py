"""Operators talk from the page: in Chromium, whose microphone is a file."""

import contextlib
import shutil
import threading
import time

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect, sync_playwright

from modem import IvsModem
from tests.interop import peers
from tests.modem.telephone.sip.far_end import alaw, rtp
from tests.psap.calls import RENAULT, VOLKSWAGEN
from tests.psap.desk.cars import Car, fresh_msd
from tests.psap.desk.test_page_with_sip import ANA, BEN, fact, press, psap_with_operators, sign_in, url_of
from tests.psap.tones import alaw_samples, tone, tones_in
from tests.support import LAB

pytestmark = [pytest.mark.realtime, pytest.mark.long_sip]

# Whatever the page sends to the loudspeaker is also kept here, as the last 4 s or so at 8 kHz.
LISTEN = """
const connect = AudioNode.prototype.connect;
AudioNode.prototype.connect = function (target, ...rest) {
  if (target instanceof AudioDestinationNode && this instanceof BiquadFilterNode) {
    window.played = connect.call(this, new AnalyserNode(this.context, { fftSize: 32768 }));
  }
  return connect.call(this, target, ...rest);
};
"""
PLAYED = """() => {
  const samples = new Float32Array(32768);
  played.getFloatTimeDomainData(samples);
  const step = played.context.sampleRate / 8000;
  return Array.from({ length: Math.floor(32768 / step) }, (_, n) => 32768 * samples[Math.floor(n * step)]);
}"""


class SpeakingCar(Car):
    """It sends its tone, unless its modem has something to say."""

    def speak(self, hz, vin):
        self.heard = []
        self._identifier = 0
        self._vin = vin
        self._modem = IvsModem(LAB, self._next_msd, pace="quick")
        self._is_over = threading.Event()
        self.dial()
        threading.Thread(target=self._carry, args=[tone(hz, 0.02)], daemon=True).start()
        return contextlib.closing(self)

    def ask(self, *arguments):
        response = super().ask(*arguments)
        if b"m=audio " in response:
            self.our_audio = "127.0.0.1", int(response.split(b"m=audio ")[1].split()[0])
        return response

    def hears(self):
        return tones_in(np.concatenate(self.heard[-40:]))

    def close(self):
        self._is_over.set()

    def _next_msd(self):
        self._identifier += 1
        return fresh_msd(self._vin, message_id=self._identifier, occupants=self._identifier)

    def _carry(self, voice):
        """In step with the PSAP's packets."""
        self.audio.settimeout(1)
        quiet_frames = 0
        while not self._is_over.is_set():
            with contextlib.suppress(TimeoutError):
                self.heard.append(alaw_samples([self.audio.recv(2000)]))
                sent, _ = self._modem.process(self.heard[-1].astype(np.int16))
                quiet_frames = 0 if sent.any() else quiet_frames + 1
                frame = voice if quiet_frames > 100 else sent
                self.audio.send(rtp(len(self.heard), 160 * len(self.heard), alaw(frame)), self.our_audio)


@pytest.fixture
def desk_of(tmp_path):
    """Each operator has a browser of their own, since the microphone's file is the whole browser's."""
    faults = []
    with sync_playwright() as playwright, contextlib.ExitStack() as browsers:

        def desk_of(url, hz, allows_microphone=True, **options):
            soundfile.write(tmp_path / f"{hz}.wav", np.int16(tone(hz, 10)), 8000)
            flags = ["--use-fake-device-for-media-stream", f"--use-file-for-fake-audio-capture={tmp_path}/{hz}.wav"]
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
            browsers.callback(browser.close)
            page = browser.new_context(permissions=["microphone"] if allows_microphone else [], **options).new_page()
            page.on("pageerror", faults.append)
            page.add_init_script(LISTEN)
            page.goto(url)
            return page

        yield desk_of
    assert faults == []


def talk_to(page, vin):
    page.locator("#calls button", has_text=vin).click()
    expect(fact(page, "VIN")).to_contain_text(vin)
    press(page, "Talk")
    expect(page.locator("#talking")).to_contain_text("You are talking to this caller")


def hears(page):
    return tones_in(page.evaluate(PLAYED))


def test_each_tone_arrives_only_where_it_should_and_an_msd_comes_in_mid_talk(tmp_path, desk_of):
    with psap_with_operators(tmp_path, "psap") as psap:
        ana = desk_of(url_of(psap), 700)
        ben = desk_of(url_of(psap), 1100)
        sign_in(ana, ANA)
        sign_in(ben, BEN)
        with (
            SpeakingCar(psap.address).speak(300, VOLKSWAGEN) as golf,
            SpeakingCar(psap.address, "sip:+447700900777@car.invalid").speak(1500, RENAULT) as clio,
        ):

            def everybody_hears(*expected):
                peers.until(lambda: (golf.hears(), hears(ana), clio.hears(), hears(ben)) == expected)

            talk_to(ana, VOLKSWAGEN)
            talk_to(ben, RENAULT)
            everybody_hears({700}, {300}, {1100}, {1500})
            assert ana.locator("#own-level").evaluate("meter => meter.value") > -30
            press(ana, "Mute")
            press(ben, "Hold")
            everybody_hears(set(), {300}, {425}, set())
            press(ana, "Mute")
            press(ben, "Hold")
            everybody_hears({700}, {300}, {1100}, {1500})

            press(ana, "Request new MSD")
            expect(ana.locator("#talking")).to_contain_text("The modem has the line")
            time.sleep(1.2)
            assert np.abs(ana.evaluate(PLAYED)).max() < 2500
            expect(fact(ana, "Occupants")).to_contain_text("changed; it was 1")
            everybody_hears({700}, {300}, {1100}, {1500})

            ana.close()
            expect(ben.locator("#news")).to_contain_text("NOBODY IS LISTENING (Ana's page was closed")
            ben.keyboard.press("n")
            expect(ben.locator("#talking")).to_contain_text("ANOTHER caller")
            expect(ben.locator("#subtitle")).to_contain_text("taken by Ben")
            talk_to(ben, VOLKSWAGEN)
            expect(ben.locator("#news")).to_contain_text(RENAULT)
            peers.until(lambda: (golf.hears(), clio.hears(), hears(ben)) == ({1100}, set(), {300}))
            golf.hang_up()
            expect(ben.locator("#talking")).to_contain_text("You are NOT in the call: the call has ended")


def test_a_refused_microphone_puts_the_call_back_on_alert(tmp_path, desk_of):
    with peers.psap(tmp_path) as psap:
        page = desk_of(url_of(psap), 700, allows_microphone=False)
        Car(psap.address).dial(fresh_msd())
        page.locator("#news button").click()
        expect(page.locator("#news")).to_be_empty()
        press(page, "Talk")
        expect(page.locator("#talking")).to_contain_text("may not use the microphone")
        expect(page.locator("#news")).to_contain_text("NOBODY IS LISTENING")
        expect(page.locator("#obstacles")).to_contain_text("nobody can hear the caller on SIP 1")
        expect(fact(page, "Near")).to_contain_text("GeoNames")


def test_the_demos_caller_speaks_on_a_card_line(tmp_path, desk_of):
    with peers.psap(tmp_path, "--demo") as psap:
        page = desk_of(url_of(psap), 700)
        talk_to(page, "WVWZZZCDZRW")
        peers.until(lambda: np.abs(page.evaluate(PLAYED)).max() > 4000)
