"""The desk in headless Chromium, with calls that pass through the modem."""

import shutil
from dataclasses import replace

import pytest
from playwright.sync_api import expect, sync_playwright

from modem import Msd, decode_msd, encode_msd
from psap.store.database import Store
from tests.support import EXAMPLE, call_record

expect.set_options(timeout=30000)


@pytest.fixture
def page(desk):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_context(permissions=["clipboard-read", "clipboard-write"]).new_page()
        errors, requests = [], []
        page.on("pageerror", errors.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(desk.url)
        yield page
        browser.close()
        assert not errors and all(url.startswith((desk.url, "data:")) for url in requests)


def fact(page, label):
    return page.locator("#facts div", has=page.locator("dt", has_text=label)).first


def test_a_call_arrives_is_resent_and_cleared_down(page, desk):
    expect(page.locator("#lines")).to_contain_text("idle")
    desk.do("crash")
    expect(page.locator("#news")).to_contain_text("New MSD")
    expect(page.locator("#kind")).to_have_text("TEST CALL, not an emergency (automatic)")
    expect(fact(page, "Caller")).to_contain_text("+447700900123")
    expect(page.locator("svg .earlier")).to_have_count(2)
    page.get_by_label("Copy position").click()
    assert page.evaluate("navigator.clipboard.readText()") == page.locator("#facts .big").inner_text()

    expect(page.locator("#lines")).to_contain_text("voice")
    page.get_by_role("button", name="Request new MSD").press("Enter")
    expect(page.locator("#versions button")).to_have_count(2)
    expect(fact(page, "Position")).to_contain_text("changed; it was")
    expect(fact(page, "VIN")).not_to_contain_text("changed")

    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Clear down").click()
    expect(page.locator("#subtitle")).to_contain_text("ended")
    assert desk.count("ivs clearing") == 1
    page.locator("#timeline button", has_text="has the MSD").first.click()
    expect(page.locator("#timeline .played").first).to_be_attached()
    page.get_by_role("button", name="Call back").click()
    expect(page.locator("#calls li")).to_have_count(2)


def test_unknowns_bytes_hostile_text_and_the_keyboard(page, desk):
    markup = "<img src=x onerror=alert(1)>"
    nothing_known = encode_msd(Msd(vin="1" * 17, test_call=False, occupants=255))
    store = Store(desk.psap.config.data)
    store.save([call_record("b", nothing_known, caller=markup, line=markup), call_record("a", b"\xff\x01")])
    expect(page.locator("#kind")).to_have_text("Manual eCall: button pressed")
    for label in ("Position", "Heading", "Occupants", "Hazards", "Time"):
        expect(fact(page, label).locator("dd")).to_have_text("unknown")
    page.get_by_label("New note").fill(markup)
    page.keyboard.press("Enter")
    expect(page.locator("#notes")).to_contain_text(markup)
    assert page.locator("img").count() == 0 and fact(page, "Caller").locator("dd").inner_text() == markup
    page.get_by_role("button", name="Mark as handled").press("Space")
    expect(page.locator("#calls")).to_contain_text("handled")
    page.keyboard.press("ArrowDown")
    expect(fact(page, "Unreadable")).to_contain_text("no MSD version")
    expect(fact(page, "Bytes")).to_contain_text("ff01")


def test_a_network_estimate_that_disagrees(page, desk):
    store = Store(desk.psap.config.data)
    store.save([call_record("a", encode_msd(replace(decode_msd(EXAMPLE), position_trusted=False)))])
    ellipse = {"semi_major_m": 90, "semi_minor_m": 40, "bearing_deg": 30}
    store.set_estimate("a", {"lat": 52.23, "lon": 5.2387, "ellipse": ellipse}, "")
    expect(page.locator("svg")).to_contain_text("Network estimate")
    expect(fact(page, "Network estimate")).to_contain_text("DISAGREES by 975 m")


def test_alarms(page, desk):
    desk.psap.clerk._store.query("CREATE TRIGGER full BEFORE INSERT ON calls BEGIN SELECT RAISE(ABORT, 'full'); END")
    desk.do("crash")
    expect(page.locator("#alarms")).to_contain_text("NOT being stored")
    expect(fact(page, "VIN")).to_contain_text("ECALLEXAMPLE02020")
    desk.cards["psap"].problem = "the sound card has stopped"
    expect(page.locator("#alarms")).to_contain_text("sound card")
    desk.stop_serving()
    expect(page.locator("#alarms")).to_contain_text("NO CONNECTION TO THE SERVER")


@pytest.mark.parametrize("desk", [{"token": "a-token-of-enough-length"}], indirect=True)
def test_signing_in(page):
    page.get_by_label("This desk needs its token").fill("a-token-of-enough-length")
    page.keyboard.press("Enter")
    expect(page.locator("#lines")).to_contain_text("Line 1")
