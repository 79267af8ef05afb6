"""The OpenAPI document says what the server does: each route, and each key of each answer."""

import re
from types import SimpleNamespace

import httpx
import jsonschema
from openapi_spec_validator import validate

from psap.config import PsapConfig
from psap.desk.api import Desk
from psap.desk.openapi import openapi_document
from psap.lines.orders import ORDERS
from tests.interop import peers
from tests.modem.telephone.sip.far_end import part
from tests.psap.desk.cars import Car, fresh_msd
from tests.psap.desk.test_page_with_sip import PIDF

DOCUMENT = openapi_document()
NOT_ASKED = ("/api/stream", "/api/calls/{id}/voice", "/api/drain", "/api/calls/{id}/clear-down")


def closed(schema):
    """So that a key which the document lacks is a failure."""
    if isinstance(schema, list):
        return [closed(each) for each in schema]
    if not isinstance(schema, dict):
        return schema
    more = {"additionalProperties": False} if schema.get("type") == "object" and "properties" in schema else {}
    return {key: closed(value) for key, value in schema.items()} | more


def check(operation, response):
    described = operation["responses"].get(str(response.status_code)) or operation["responses"]["default"]
    media_type = response.headers["content-type"].partition(";")[0]
    schema = described["content"][media_type]["schema"]
    if media_type == "application/json":
        jsonschema.validate(response.json(), closed({**schema, "components": DOCUMENT["components"]}))


def test_it_is_valid_and_has_every_route():
    validate(DOCUMENT)
    service = SimpleNamespace(config=PsapConfig(), journal=None)
    served = {route.path.replace(":int", "") for route in Desk(service, list).routes()}
    actions = {path for path, item in DOCUMENT["paths"].items() if "post" in item and "{id}" in path}
    assert set(DOCUMENT["paths"]) - actions == served - {"/api/calls/{id}/{action}"}
    assert {path.rpartition("/")[2] for path in actions} == {*ORDERS, "take", "notes", "handled", "split", "join"}


def test_every_answer_fits_it(tmp_path):
    with (
        peers.psap(tmp_path) as psap,
        httpx.Client(base_url=psap.wait_for("desk_ready")["url"], trust_env=False) as api,
    ):
        Car(psap.address).dial(b"\xff" * 40).hang_up()
        Car(psap.address).dial(fresh_msd(), part("application/pidf+xml", PIDF), part("text/plain", b"x")).hang_up()
        Car(psap.address).dial(None, part("text/plain", b"x"))
        psap.wait_for("answered")
        peers.until(lambda: len(psap.calls()) == 3)
        assert api.get("/api/openapi.json").json() == DOCUMENT
        ids = [call["id"] for call in api.get("/api/calls").json()["calls"]]
        examples = {"text": "a note", "handled": False, "held": True, "to": ids[1]}
        statuses = set()
        for method in ("post", "get"):
            for path, item in DOCUMENT["paths"].items():
                if path in NOT_ASKED or method not in item:
                    continue
                body = None
                if method == "post":
                    required = item[method]["requestBody"]["content"]["application/json"]["schema"]["required"]
                    body = {key: examples[key] for key in required}
                for call_id in (*ids, "none"):
                    response = api.request(method, re.sub("{number}", "0", path.replace("{id}", call_id)), json=body)
                    check(item[method], response)
                    statuses.add(response.status_code)
                    assert "no such action" not in response.text
        assert {200, 404, 409} <= statuses
