"""What a call brings beside its MSD."""

import socket
from dataclasses import replace

import pytest

from tests.modem.telephone.sip.far_end import ACKED, NG, header, kind, mixed, msd, part, sdp
from tests.modem.telephone.sip.services import SECOND, Car


def pidf(latitude=53.8):
    circle = f"<Circle><pos>{latitude} -1.5</pos><radius>800</radius></Circle>"
    text = f"<presence><geopriv><location-info>{circle}</location-info><method>Cell</method></geopriv></presence>"
    return part("application/pidf+xml", text.encode(), "Content-ID: <where@net>")


def positions(centre):
    return [(each["latitude_deg"], each["longitude_deg"], each["radius_m"]) for each in centre.shown()["locations"]]


@pytest.mark.parametrize("parts", [[sdp(), msd()], [sdp()], [sdp("18")]], ids=["with an MSD", "without", "refused"])
def test_the_networks_position_is_kept_whatever_becomes_of_the_call(centre, far, parts):
    far.call(mixed(*parts, pidf()), "Geolocation: <cid:where@net>")
    assert positions(centre) == [(53.8, -1.5, 800)]
    assert centre.shown()["locations"][0]["source"] == "network"
    assert centre.shown()["attachments"] == []


def test_a_later_position_is_added_and_a_repeated_one_is_not(centre, far):
    far.call(mixed(sdp(), pidf()))
    for latitude in (53.8, 53.9):
        assert kind(far.ask("UPDATE", pidf(latitude))) == "200"
    assert positions(centre) == [(53.8, -1.5, 800), (53.9, -1.5, 800)]


def test_a_reference_is_shown_and_never_fetched(centre, far, monkeypatch):
    monkeypatch.setattr(socket, "socket", None)
    far.call(NG, "Geolocation: <https://lis.invalid/abc>;loc-src=net.invalid")
    assert centre.shown()["location_references"] == ["https://lis.invalid/abc"]
    assert centre.shown()["locations"] == []


def test_other_parts_and_a_bad_location_are_kept_and_named_and_cost_nothing(centre, far):
    provider = part("application/EmergencyCallData.ProviderInfo+xml", b"<a/>", "Content-ID: <p@net>")
    named = 'Call-Info: <cid:p@net>;purpose="EmergencyCallData.ProviderInfo"'
    assert ACKED in far.call(mixed(sdp(), provider, pidf(99), msd()), named)
    assert [(each["type"], each["name"]) for each in centre.shown()["attachments"]] == [
        ("application/EmergencyCallData.ProviderInfo+xml", "EmergencyCallData.ProviderInfo"),
        ("application/pidf+xml", "where@net"),
    ]
    assert centre.calls()[0].attachments[0].content == b"<a/>"
    assert "not on the earth" in centre.said("location_problem")[0]


@pytest.mark.parametrize("within_a_call", [False, True])
@pytest.mark.parametrize(
    ("content", "status"),
    [
        (mixed(sdp(), msd(SECOND), part("a/b", b"x", "Content-Disposition: render;handling=required")), "415"),
        (mixed(sdp(), msd(SECOND), part("a/b", b"x", "Content-Disposition: render;handling=optional")), "200"),
        (part("a/b", b"x"), "415"),
    ],
)
def test_a_required_part_that_we_do_not_know_is_refused_and_kept(centre, far, content, status, within_a_call):
    if within_a_call:
        far.call()
    response = far.call(content)
    assert kind(response) == status
    assert "application/sdp" in header(response, "Accept")
    assert (SECOND in centre.payloads()) == (SECOND in content)
    assert centre.shown()["attachments"] == [{"type": "a/b", "name": "", "bytes": 1}]


@pytest.mark.parametrize("trusted", [True, False])
def test_the_ivs_sends_its_own_position_only_if_it_trusts_it(tmp_path, trusted):
    car = Car(tmp_path, call={"send_location": True})
    here = {"latitude_mas": 193_680_000, "longitude_mas": -5_400_000, "position_trusted": trusted}
    car.service._navigator.placed = lambda msd, now: replace(msd, **here)
    invite = car.invite()
    assert (b"<gml:pos>53.8000000 -1.5000000</gml:pos>" in invite) is trusted
    if trusted:
        assert f"Content-ID: <{header(invite, 'Geolocation').removeprefix('<cid:')}".encode() in invite
