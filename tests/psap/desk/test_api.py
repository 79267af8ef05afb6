"""The desk's routes, as a program uses them."""

import socket
from urllib.parse import urlsplit

import httpx
import pytest

from psap.config import DeskConfig, PsapConfig
from psap.incidents.filing import entries_for
from psap.store.database import Store
from tests.psap.calls import START, ended_call, msd_of, refuse_writes, shown
from tests.support import EXAMPLE, call_record

TOKEN = "a-token-of-enough-length"


@pytest.fixture
def api(desk):
    Store(desk.psap.config.data).save([call_record("old", EXAMPLE, recording="../calls.sqlite", caller="112")])
    with httpx.Client(base_url=f"{desk.url}api/", trust_env=False) as client:
        yield client


def test_reading_and_annotating(api):
    assert api.get("health").json() == {"ok": True, "alarms": []}
    assert api.post("calls/old/notes", json={"text": " hello "}).is_success
    assert api.post("calls/old/handled", json={"handled": True}).is_success
    call = api.get("calls/old").json()
    assert (call["notes"][0]["text"], call["handled"], call["msds"][0]["occupants"]) == ("hello", True, 2)
    assert [len(api.get("calls", params={"vin": vin}).json()["calls"]) for vin in ("ECALL", "X")] == [1, 0]


def test_bad_requests_are_named(api, desk):
    json_type = {"Content-Type": "application/json"}
    replies = [
        (api.get("calls?limit=0"), 400, "limit"),
        (api.get("calls?since=soon"), 400, "no time"),
        (api.get("calls/none"), 404, "no such call"),
        (api.get("calls/old/recording"), 404, "no recording"),
        (api.post("calls/old/notes", json={"text": 7}), 400, "text"),
        (api.post("calls/old/notes", content="[" * 9000, headers=json_type), 400, "not JSON"),
        (api.post("calls/old/notes", json={"text": "x" * 40000}), 413, "bytes"),
        (api.post("calls/old/clear-down", json={}), 409, "has ended"),
        (api.post("calls/old/call-back", json={}), 409, "not dialled"),
    ]
    for reply, status, words in replies:
        assert reply.status_code == status
        assert words in reply.json()["error"]
    assert not any(command.startswith("ATD") for command in desk.network.psap.commands)


@pytest.mark.parametrize(
    "headers",
    [{"Host": "other.example"}, {"Origin": "http://localhost:1"}, {"Origin": "null"}, {"Sec-Fetch-Site": "cross-site"}],
)
def test_another_page_can_neither_read_nor_press(api, headers):
    assert api.get("calls", headers=headers).status_code == 403
    assert api.post("calls/old/handled", json={"handled": True}, headers=headers).status_code == 403
    assert api.post("calls/old/handled", content='{"handled": true}').status_code == 415
    assert not api.get("calls/old").json()["handled"]


@pytest.mark.parametrize("desk", [{"token": TOKEN}], indirect=True)
def test_the_token(api):
    assert api.get("calls").status_code == api.get("calls", headers={"Authorization": "Bearer no"}).status_code == 401
    assert api.post("session", json={}, headers={"Authorization": f"Bearer {TOKEN}"}).is_success
    assert api.get("calls").is_success
    with pytest.raises(Exception, match="token must be set"):
        PsapConfig(desk=DeskConfig(host="0.0.0.0"))


def test_a_client_that_hangs_up_in_mid_request_is_no_error(desk, capfd):
    with socket.create_connection(("127.0.0.1", urlsplit(desk.url).port)) as client:
        client.sendall(
            b"POST /api/calls/a/notes HTTP/1.1\r\nHost: localhost\r\n"
            b"Content-Type: application/json\r\nContent-Length: 99\r\n\r\n{"
        )
        httpx.get(f"{desk.url}api/state")
    assert httpx.get(f"{desk.url}api/calls").status_code == 200
    assert "Traceback" not in capfd.readouterr().err


OPERATORS = [
    {"name": "Ana", "token": "anas-token-of-enough-length"},
    {"name": "Ben", "token": "bens-token-of-enough-length"},
]


@pytest.mark.parametrize("desk", [{"token": TOKEN, "operators": OPERATORS}], indirect=True)
def test_each_action_has_its_operator_and_a_call_is_not_taken_twice(api):
    ana, ben, shared = (
        {"Authorization": f"Bearer {token}"} for token in (*(each["token"] for each in OPERATORS), TOKEN)
    )
    assert api.post("calls/old/take", json={}, headers=ana).is_success
    refused = api.post("calls/old/take", json={}, headers=ben)
    assert (refused.status_code, refused.json()["error"]) == (409, "Ana has taken this call")
    api.post("calls/old/take", json={"take_over": True}, headers=ben)
    api.post("calls/old/notes", json={"text": "seen"}, headers=shared)
    api.post("calls/old/clear-down", json={}, headers=ana)
    call = api.get("calls/old", headers=ana).json()
    assert [action["operator"] for action in call["actions"]] == ["Ana", "Ben"]
    assert (call["taken_by"], call["notes"][0]["operator"], call["orders"][0]["operator"]) == ("Ben", "desk", "Ana")


def test_what_is_done_to_an_unsaved_call_is_kept(api, desk):
    with desk.lock:
        refuse_writes(desk.psap.journal.store)
        desk.psap.journal.add(*entries_for(ended_call("new", msd_of()), None, "north"))
    for action, body in (("take", {}), ("notes", {"text": "two hurt"}), ("handled", {"handled": True})):
        assert api.post(f"calls/new/{action}", json=body).json() == {"stored": False}
    assert api.get("health").status_code == 503
    unsaved = api.get("calls/new").json()
    with desk.lock:
        refuse_writes(desk.psap.journal.store, False)
        desk.psap.journal.flush()
    saved = shown(Store(desk.psap.config.data), "new")
    for call in (unsaved, saved):
        assert (call["taken"], call["notes"][0]["text"], call["handled"]) == (True, "two hurt", True)


def test_a_note_that_is_sent_again_with_its_key_is_stored_once(api):
    for key in ("one", "one", "two"):
        api.post("calls/old/notes", json={"text": "again", "key": key})
    assert len(api.get("calls/old").json()["notes"]) == 2


def test_news_that_nobody_has_seen_is_not_marked_as_handled(api, desk):
    store = Store(desk.psap.config.data)
    store.save([ended_call("first", msd_of())])
    revision = api.get("calls/first").json()["incident_revision"]
    store.save([ended_call("redial", msd_of(), started=START + 60)])
    assert api.post("calls/first/handled", json={"handled": True, "revision": revision}).status_code == 409
    assert not api.get("incidents/redial").json()["handled"]


def test_every_call_alert_and_incident_is_reached_by_paging(api, desk):
    Store(desk.psap.config.data).save(ended_call(f"{number}", started=START + number // 2) for number in range(25))
    for kind in ("calls", "incidents"):
        page = api.get(f"{kind}?limit=7").json()
        found = page[kind]
        while page["next"]:
            page = api.get(f"{kind}?limit=7&before={page['next']}").json()
            found += page[kind]
        assert len(found) == len({each["id"] for each in found}) == 26
    pages = [api.get(f"alerts?offset={offset}").json()["alerts"] for offset in (0, 20)]
    assert len({each["id"] for page in pages for each in page}) == 26
