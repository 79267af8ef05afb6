import httpx
import pytest

from psap.config import DeskConfig
from psap.store.database import Store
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
        assert reply.status_code == status and words in reply.json()["error"]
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
        DeskConfig(host="0.0.0.0")
