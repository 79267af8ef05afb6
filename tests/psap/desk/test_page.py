"""The desk in headless Chromium, with in-band calls that pass through the modem."""

import re
import time

import pytest
from playwright.sync_api import expect

from modem import Msd, encode_msd
from psap.incidents import events
from psap.incidents.search import Filter
from psap.store.database import Store
from tests.psap.calls import (
    RENAULT,
    START,
    VOLKSWAGEN,
    add_note,
    ended_call,
    msd_of,
    refuse_writes,
    shown,
    write,
)
from tests.support import call_record


@pytest.fixture
def page(desk, open_page):
    return open_page(desk.url)


def fact(page, label):
    return page.locator("#facts div", has=page.locator("dt", has_text=label)).first


def real(name, vin=VOLKSWAGEN, started=START, caller="", **changes):
    return ended_call(name, msd_of(vin, **changes), started=started, caller=caller)


COUNT_BEEPS = "window.beeps = 0; OscillatorNode.prototype.start = OscillatorNode.prototype.stop = () => beeps++; 0"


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

    page.get_by_role("button", name="Clear down").click()
    page.get_by_role("button", name="End the call").click()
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
    assert page.locator("img").count() == 0
    assert fact(page, "Caller").locator("dd").inner_text() == markup
    page.get_by_role("button", name="Mark as handled").press("Space")
    expect(page.locator("#calls")).to_contain_text("handled")
    page.locator("#kind").press("ArrowDown")
    expect(fact(page, "Unreadable")).to_contain_text("no MSD version")
    expect(fact(page, "Bytes")).to_contain_text("ff01")


def test_a_network_estimate_that_disagrees(page, desk):
    store = Store(desk.psap.config.data)
    store.save([call_record("a", msd_of())])
    ellipse = {"semi_major_m": 90, "semi_minor_m": 40, "bearing_deg": 30}
    write(store, "a", events.EstimateAdded({"lat": 52.23, "lon": 5.2387, "ellipse": ellipse}, ""))
    expect(page.locator("svg")).to_contain_text("Network estimate")
    expect(fact(page, "Network estimate")).to_contain_text("DISAGREES by 975 m")


def test_alarms(page, desk):
    refuse_writes(Store(desk.psap.config.data))
    desk.do("crash")
    expect(page.locator("#alarms")).to_contain_text("NOT being stored")
    expect(fact(page, "VIN")).to_contain_text("ECALLEXAMPLE02020")
    desk.cards["psap"].problem = "the sound card has stopped"
    expect(page.locator("#alarms")).to_contain_text("sound card")
    desk.stop_serving()
    expect(page.locator("#alarms")).to_contain_text("NO CONNECTION TO THE SERVER")
    refuse_writes(Store(desk.psap.config.data), False)


def test_a_silent_caller_alerts_until_taken_and_a_failed_call_back_is_stored(page, desk):
    page.locator("h1").click()
    page.evaluate(COUNT_BEEPS)
    with desk.lock:
        desk.perform("mute-uplink", 1e6)
    desk.do("crash")
    expect(page.locator("#news")).to_contain_text("New call: Call without data")
    expect(page).to_have_title("(1) NO DATA: eCall desk")
    while not page.evaluate("beeps"):
        page.wait_for_timeout(50)
    with desk.lock:
        desk.perform("unplug-module", 1e6)
        desk.network.vehicle.peer = None  # it can still be called, but neither answers nor redials
        desk.network.psap.drop()
    page.reload()
    expect(page.locator("#news")).to_contain_text("MISSED")
    page.keyboard.press("n")
    expect(page.locator("#news")).to_be_empty()
    expect(page.locator("#calls")).to_contain_text("not handled")
    page.get_by_role("button", name="Call back").click()
    expect(page.locator("#order")).to_have_text("Call back: under way")
    store = Store(desk.psap.config.data)
    (call,) = store.every_call(Filter())
    assert page.request.post(f"{desk.url}api/calls/{call.id}/call-back", data={}).status == 409
    expect(page.locator("#orders li").first).to_contain_text("Call back: failed")
    expect(page.get_by_role("button", name="Call back")).to_be_enabled()
    with desk.lock:
        desk.psap.journal.flush()
    assert [order.state for order in store.call(call.id).orders] == ["failed", "failed"]


def test_alerts_are_in_order_of_urgency(page, desk):
    calls = [
        real("t", test_call=True),
        call_record("n"),
        real("m", RENAULT, automatic=False),
        real("c", started=1.79e9),
    ]
    Store(desk.psap.config.data).save(calls)
    expect(page.locator("#news > *")).to_contain_text(["crash", "Manual", "without data", "1 more"])
    page.locator("#news button").first.click()
    expect(page.locator("#news > *")).to_contain_text(["Manual", "without data", "TEST"])


def test_many_tabs_and_a_page_that_is_stale(page, desk):
    tabs = [page.context.new_page() for _ in range(7)]
    for tab in tabs:
        tab.goto(desk.url)
    Store(desk.psap.config.data).save([real("a")])
    for tab in (page, *tabs):
        expect(tab.locator("#news")).to_contain_text("crash")
    page.route("**/api/calls?*", lambda route: route.abort())
    expect(page.locator("#alarms")).to_contain_text("THIS PAGE IS STALE")
    expect(page.locator("#clock")).to_contain_text("--:--")
    page.unroute("**/api/calls?*")
    expect(page.locator("#alarms")).to_be_empty()


def test_a_draft_stays_with_its_call_and_a_note_can_be_corrected(page, desk):
    store = Store(desk.psap.config.data)
    store.save([real("a"), real("b", "VF1RJA00X69123456", 1.77e9)])
    note = page.get_by_label("New note")

    def choose(name):
        page.locator(f"#calls [data-key={name}]").click()

    choose("a")
    expect(fact(page, "VIN")).to_contain_text("Volkswagen")
    note.fill("two hurt")
    choose("b")
    expect(note).to_have_value("")
    page.reload()
    choose("a")
    expect(note).to_have_value("two hurt")
    note.press("Enter")
    page.get_by_role("button", name="Correct", exact=True).click()
    note.fill("three hurt")
    note.press("Enter")
    expect(page.locator("#notes s")).to_have_text("two hurt")
    expect(note).to_have_value("")
    (saved,) = shown(store, "a")["notes"]
    assert (saved["text"], saved["history"][0]["text"]) == ("three hurt", "two hurt")
    assert not store.call("b").notes


@pytest.mark.parametrize("width", [390, 1280])
def test_the_banner_stays_and_each_call_opens_at_its_top(page, desk, width):
    page.set_viewport_size({"width": width, "height": 700})
    Store(desk.psap.config.data).save([real("a", test_call=True), real("b", "VF1RJA00X69123456", 1.77e9)])
    page.locator("#calls [data-key=a]").click()
    expect(page.locator("#kind")).to_contain_text("TEST")
    page.locator("#player").scroll_into_view_if_needed()
    expect(page.locator("#banner")).to_be_in_viewport(ratio=1)
    assert page.evaluate("details.scrollTop") > 0
    page.locator("#calls [data-key=b]").click()
    expect(page.locator("#kind")).to_contain_text("crash")
    assert page.evaluate("[details.scrollTop, document.documentElement.scrollWidth]") == [0, width]
    assert page.locator("#facts").bounding_box()["width"] > 300


def test_the_headset_is_announced_and_a_call_back_has_its_incident(page, desk):
    Store(desk.psap.config.data).save([real("old", started=1.7e9)])
    expect(page.locator("#kind")).to_contain_text("crash")
    desk.do("crash")
    page.locator("#headset button").click()
    expect(page.locator("#headset")).to_be_empty()
    page.get_by_role("button", name="Clear down").click()
    page.get_by_role("button", name="End the call").click()
    expect(page.locator("#order")).to_contain_text("Clear down: done")
    page.get_by_role("button", name="Call back").click()
    expect(page.locator("#order")).to_contain_text("Call back: done")
    expect(page.locator("#kind")).to_contain_text("Call-back. TEST")
    expect(fact(page, "VIN")).to_contain_text("ECALLEXAMPLE02020")
    expect(fact(page, "Position")).to_contain_text("52.")


def test_search_the_map_link_and_the_crews_sheet(page, desk):
    store = Store(desk.psap.config.data)
    store.save([real("a", caller="+447700900321"), real("b", "VF1RJA00X69123456", 1.77e9)])
    add_note(store, "a", "two hurt")
    day = time.strftime("%Y-%m-%d %H:%M", time.localtime(1.77e9))
    for typed, found in (("vf1", "VF1"), ("07700 900321", "WVW"), (day, "VF1"), ("wvw", "WVW"), (day[:10], "VF1")):
        page.get_by_label("Find by").fill(typed)
        expect(page.locator("#calls li")).to_have_text([re.compile(found)])
    page.get_by_label("Find by").fill("XYZ")
    expect(page.locator("#no-matches")).to_be_visible()
    page.locator("#news [data-key=a]").click()
    expect(page.locator("#notes")).to_contain_text("two hurt")
    expect(fact(page, "Position")).to_contain_text(re.compile(r"52° 13.274. N, 5° 14.322. E"))
    assert "mlat=52.2212" in page.get_by_role("link", name="Open map").get_attribute("href")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    assert all(text in page.locator("body").inner_text() for text in ("Incident a", "Volkswagen", "two hurt"))
    assert "Clear down" not in page.locator("body").inner_text()
