"""The desk says nothing untrue. A PSAP runs as its users run it, and cars call it by SIP."""

import re
import time
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from modem import decode_msd, encode_msd
from psap.store.database import Store
from tests.interop import peers
from tests.modem.telephone.sip.far_end import part
from tests.psap.calls import (
    MANUAL,
    NO_POSITION,
    RENAULT,
    START,
    TEST,
    VOLKSWAGEN,
    add_note,
    ended_call,
    msd_of,
)
from tests.psap.desk.cars import ANONYMOUS, Car, fresh_msd


def fact(page, label):
    return page.locator("#facts div", has=page.locator("dt", has_text=label)).first


ANA = "anas-token-of-enough-length"
BEN = "bens-token-of-enough-length"
PIDF = (
    b"<presence xmlns='urn:ietf:params:xml:ns:pidf' xmlns:gp='urn:ietf:params:xml:ns:pidf:geopriv10' entity='pres:a@b'>"
    b"<tuple id='a'><status><gp:geopriv><gp:location-info><Point xmlns='http://www.opengis.net/gml' "
    b"srsName='urn:ogc:def:crs:EPSG::4326'><pos>48.1 11.5</pos></Point></gp:location-info></gp:geopriv>"
    b"</status></tuple></presence>"
)


@pytest.fixture
def psap(tmp_path):
    with peers.psap(tmp_path) as service:
        yield service


@pytest.fixture
def page(psap, open_page):
    return open_page(url_of(psap))


def url_of(psap):
    return psap.wait_for("desk_ready")["url"]


def psap_with_operators(folder, name):
    operators = f'[[operator]]\nname = "Ana"\ntoken = "{ANA}"\n[[operator]]\nname = "Ben"\ntoken = "{BEN}"\n'
    (folder / f"{name}.toml").write_text(f'[sip]\nlisten = "127.0.0.1:0"\n{operators}')
    return peers.psap(folder, "--config", folder / f"{name}.toml", name=name)


def sign_in(page, token):
    page.get_by_label("This desk needs its token").fill(token)
    page.keyboard.press("Enter")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def take_the_first(page, text):
    expect(page.locator("#news button").first).to_contain_text(text)
    page.keyboard.press("n")
    expect(page.locator("#kind")).to_be_focused()
    expect(page.locator("#take")).to_be_hidden()


def printed(page):
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    text = page.locator("body").inner_text()
    page.emulate_media(media="null")
    return text


def test_an_anonymous_caller_gets_no_other_cars_data(page, psap):
    Car(psap.address, ANONYMOUS).dial(fresh_msd())
    take_the_first(page, "crash")
    silent = Car(psap.address, ANONYMOUS).dial().hang_up()
    take_the_first(page, "MISSED, ended untaken: Call without data")
    expect(page.locator("#where")).to_have_text("Position unknown")
    assert VOLKSWAGEN not in page.locator("#call").inner_text()
    press(page, "Call back")
    assert silent.gets("INVITE")


def test_the_sheet_has_the_crash_after_a_manual_call_and_fits_one_page(page, psap):
    car = Car(psap.address).dial(fresh_msd()).hang_up()
    car.dial(fresh_msd(**TEST)).hang_up()
    car.dial(fresh_msd(**MANUAL, **NO_POSITION))
    page.reload()  # or it may still offer the first call
    take_the_first(page, "crash")
    expect(fact(page, "Trigger")).to_contain_text("manual")
    for number in range(12):
        note = f"{number} {120 * 'x' if number == 3 else 5 * 'the driver is awake and can talk, '}"
        add_note(Store(psap.data), psap.calls()[0].id, note)
    expect(page.locator("#notes li")).to_have_count(12)
    sheet = printed(page)
    assert re.search(r"Crash\s+at \d{4}-", sheet)
    assert all(text in sheet for text in ("crash detected", "52.221230, 5.238700", "from an earlier call"))
    assert "TEST" not in sheet
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 1
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 700, "height": 1000})
    assert page.evaluate("document.documentElement.scrollWidth") == 700


def test_a_call_that_is_taken_before_its_msd_is_never_missed(page, psap):
    car = Car(psap.address).dial()
    take_the_first(page, "New call")
    car.send_msd(fresh_msd())
    car.hang_up()
    expect(page.locator("#subtitle")).to_contain_text("ended")
    expect(page.locator("#news")).to_contain_text("NEWS, a new MSD: Automatic eCall")
    assert "MISSED" not in page.locator("body").inner_text()


def test_clear_down_call_back_and_handled_by_the_keyboard(page, psap):
    car = Car(psap.address).dial(fresh_msd())
    take_the_first(page, "crash")
    expect(page.get_by_role("button", name="Clear down")).to_be_enabled()
    page.keyboard.press("x")
    page.keyboard.press("Enter")
    expect(page.locator("#order")).to_contain_text("Clear down: done")
    expect(page.get_by_role("button", name="Call back")).to_be_enabled()
    page.keyboard.press("b")
    car.gets("INVITE")
    expect(page.get_by_role("button", name="Cancel call-back")).to_be_visible()
    page.keyboard.press("c")
    car.gets("CANCEL")
    expect(page.locator("#orders")).to_contain_text("Call back: failed (cancelled)")

    page.get_by_label("New note").fill("half a no")
    press(page, "Call back")
    car.answer()
    expect(page.locator("#kind")).to_have_text("Call-back. Automatic eCall: crash detected")
    expect(page.get_by_label("New note")).to_have_value("half a no")
    expect(page.locator("#headset")).to_be_empty()
    expect(page.locator("#where")).to_contain_text("from an earlier call")
    car.send_msd(fresh_msd(occupants=4))
    expect(fact(page, "Occupants")).to_contain_text("changed; it was 2")
    car.hang_up()
    press(page, "Mark as handled")
    expect(page.locator("#calls .chip")).to_have_text(["handled", "handled"])


def test_a_live_crash_comes_before_missed_and_ingested_ones_and_all_can_be_reached(page, psap):
    Store(psap.data).save(ended_call(f"file {n}", msd_of(f"{n + 1:017}"), source="file") for n in range(35))
    for digit in "123":
        Car(psap.address, ANONYMOUS).dial(fresh_msd(digit * 17)).hang_up()
    Car(psap.address).dial(fresh_msd())
    expect(page.locator("#news button")).to_contain_text([VOLKSWAGEN, "MISSED", "MISSED", "and 36 more"])
    page.locator("#news button").last.click()
    press(page, "More calls")
    expect(page.locator("#calls li")).to_have_count(39)


def test_a_double_click_and_a_held_key_count_once(page, psap):
    for digit in "123":
        Car(psap.address, ANONYMOUS).dial(fresh_msd(digit * 17)).hang_up()
    expect(page.locator("#news button")).to_have_count(3)
    page.locator("#news button").first.dblclick(delay=150)
    expect(page.locator("#news button")).to_have_count(2)
    for _ in range(5):
        page.keyboard.down("n")
        page.wait_for_timeout(100)
    page.keyboard.up("n")
    page.locator("#handled").dblclick(delay=150)
    page.get_by_label("New note").fill("once")
    page.locator("#save-note").dblclick()
    expect(page.locator("#notes li")).to_have_count(1)
    expect(page.get_by_label("New note")).to_have_value("")
    assert [(bool(call.taken_by), call.handled, len(call.notes)) for call in psap.calls()] == [
        (True, False, 0),
        (True, True, 1),
        (False, False, 0),
    ]


def test_new_msds_that_are_unreadable_unchanged_or_come_behind_an_older_tab(page, psap):
    first = fresh_msd()
    car = Car(psap.address).dial(first)
    take_the_first(page, "crash")
    press(page, "Request new MSD")
    car.gets("INFO")
    car.send_msd(b"\xff\x01")
    expect(page.locator("#order")).to_contain_text("failed")
    expect(fact(page, "Unreadable")).to_contain_text("The last good data is shown")
    expect(fact(page, "Position")).to_contain_text("52.221230")

    car.send_msd(encode_msd(replace(decode_msd(first), message_id=2)))
    expect(page.locator("#facts")).to_contain_text("Nothing changed")
    page.locator("#versions button").first.click()
    expect(page.locator("#facts")).to_contain_text("OLDER DATA")
    car.send_msd(fresh_msd(latitude_mas=53 * 3_600_000))
    expect(fact(page, "Position")).to_contain_text(re.compile("^Position53.000000.*changed; it was 52.221230"))


def test_the_page_alerts_while_it_asks_a_question(page, psap):
    Car(psap.address).dial(fresh_msd())
    take_the_first(page, "crash")
    press(page, "Clear down")
    Car(psap.address, ANONYMOUS).dial(fresh_msd(RENAULT))
    expect(page.locator("#news")).to_contain_text(RENAULT)
    expect(page.locator("#question")).to_be_visible()
    page.keyboard.press("n")
    expect(page.locator("#question")).to_be_hidden()  # it was about the other call


def test_operators_see_each_other_and_two_desks_keep_their_sign_ins(tmp_path, open_page):
    with psap_with_operators(tmp_path, "north") as north, psap_with_operators(tmp_path, "south") as south:
        ana = open_page(url_of(north))
        sign_in(ana, "a wrong token")
        expect(ana.locator("#login")).to_contain_text("That is not the token.")
        sign_in(ana, ANA)
        other_desk = ana.context.new_page()
        other_desk.goto(url_of(south))
        sign_in(other_desk, BEN)
        expect(other_desk.locator("#operator")).to_have_text("Ben")
        ben = open_page(url_of(north))
        sign_in(ben, BEN)

        Car(north.address).dial(fresh_msd())
        ana.locator("#news button").click()
        expect(ben.locator("#subtitle")).to_contain_text("taken by Ana")
        press(ben, "Take over")
        expect(ben.locator("#question")).to_contain_text("Ana has taken this call")
        press(ben, "Take it over")
        expect(ana.locator("#deeds li")).to_contain_text(["Ana took the call", "Ben took the call"])

        ana.context.clear_cookies()
        expect(ana.locator("#alarms")).to_contain_text("NOT SIGNED IN")
        expect(ana).to_have_title(re.compile("^ALARM"))
    sign_in(ana, ANA)
    expect(ana.locator("#login")).to_contain_text("there is no connection to the server")


def test_with_the_server_down_no_other_call_stands_in_for_the_chosen_one(page, psap):
    for vin in (VOLKSWAGEN, RENAULT):
        Car(psap.address, ANONYMOUS).dial(fresh_msd(vin)).hang_up()
    expect(page.locator("#calls li")).to_have_count(2)
    expect(fact(page, "VIN")).to_contain_text(VOLKSWAGEN)
    psap.child.kill()
    page.get_by_label("New note").fill("kept")
    press(page, "Add")
    expect(page.locator("#note-problem")).to_have_text("The note is not saved: there is no connection to the server.")
    expect(page.get_by_label("New note")).to_have_value("kept")
    page.locator("#calls button", has_text=RENAULT).click()
    expect(page.locator("#nothing")).to_contain_text("cannot be loaded: there is no connection")
    expect(page.locator("#call")).to_be_hidden()


def test_notes_are_stored_as_typed(page, psap):
    Car(psap.address).dial(fresh_msd())
    note = page.get_by_label("New note")
    note.fill("2\n3 children")
    held = []
    page.route("**/notes", lambda route: held.append(route), times=1)
    note.press("Enter")
    note.press_sequentially("a dog")
    peers.until(lambda: page.wait_for_timeout(20) or held)[0].continue_()
    expect(note).to_have_value("a dog")
    press(page, "Correct")
    note.fill("")
    note.press_sequentially("2")
    note.press("Shift+Enter")
    note.press_sequentially("4 children")
    note.press("Enter")
    expect(note).to_have_value("a dog")
    (saved,) = psap.calls()[0].notes
    assert [wording.text for wording in saved.wordings] == ["2\n3 children", "2\n4 children"]


def test_searches_paging_and_the_address(page, psap):
    yesterday = time.localtime(time.time() - 86400)
    at_1409 = time.mktime((*yesterday[:3], 14, 9, 25, 0, 0, -1))
    store = Store(psap.data)
    store.save(ended_call(f"old {number:03}", started=START + number) for number in range(520))
    store.save([ended_call("yesterday", msd_of(RENAULT), started=at_1409)])
    Car(psap.address).dial(fresh_msd()).hang_up().dial().hang_up()
    search = page.get_by_label("Find by")
    for typed in ("14:09:25", "14:09", time.strftime("%d.%m.%Y", yesterday), "x69123456"):
        search.fill("nothing like it")
        expect(page.locator("#no-matches")).to_be_visible()
        search.fill(typed)
        expect(page.locator("#calls")).to_contain_text(RENAULT)
    expect(fact(page, "VIN")).to_contain_text(RENAULT)
    for typed in ("+44 (0)7700 900165", "RW123456"):
        search.fill("nothing like it")
        expect(page.locator("#no-matches")).to_be_visible()
        search.fill(typed)
        expect(page.locator("#calls li")).to_contain_text(["Redial", "Crash"])
    expect(fact(page, "VIN")).to_contain_text(VOLKSWAGEN)
    page.locator("#calls button").last.click()
    page.reload()
    expect(search).to_have_value("RW123456")
    expect(page.locator("#kind")).to_have_text("Automatic eCall: crash detected")

    search.fill("")
    expect(page.locator("#calls li")).to_have_count(30)
    for count in (230, 430, 523):
        press(page, "Older calls")
        expect(page.locator("#calls li")).to_have_count(count)
    expect(page.locator("#older")).to_be_hidden()


def test_splitting_joining_and_the_networks_position_on_a_phone_held_sideways(page, psap):
    page.set_viewport_size({"width": 740, "height": 360})
    car = Car(psap.address).dial(fresh_msd()).hang_up()
    car.dial(None, part("application/pidf+xml", PIDF))
    take_the_first(page, "Redial")
    expect(fact(page, "Network estimate")).to_contain_text("DISAGREES")
    press(page, "Split this call off")
    expect(page.locator("#where")).to_have_text("48.100000, 11.500000 (the network's)")
    expect(page.locator("#where")).to_be_in_viewport(ratio=1)
    press(page, "Join to another incident")
    page.locator("#calls button").last.click()
    page.get_by_role("button", name="Join with").click()
    expect(page.locator("#incident")).to_contain_text("Same incident")
